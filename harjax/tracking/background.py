"""Jobs that run on threads beside a sweep, so that a slow or broken service never costs a trial."""

import queue
import threading
import time
from collections.abc import Callable

Job = Callable[[], None]


class Background:
    """Jobs with the same number run in order. The threads end with the process, even if a job is stuck."""

    def __init__(self, on_failure: Callable[[Exception], None]) -> None:
        self._on_failure = on_failure
        self._queues: dict[int, queue.SimpleQueue[Job | None]] = {}
        self._changed = threading.Condition()
        self._unfinished = 0
        self._last_progress = time.monotonic()

    def _work(self, jobs: "queue.SimpleQueue[Job | None]") -> None:
        while job := jobs.get():
            try:
                job()
            except Exception as error:
                self._on_failure(error)
            with self._changed:
                self._unfinished -= 1
                self._last_progress = time.monotonic()
                self._changed.notify_all()

    def put(self, number: int, job: Job) -> None:
        """Run a job on the thread with this number."""
        if number not in self._queues:
            self._queues[number] = queue.SimpleQueue()
            threading.Thread(target=self._work, args=(self._queues[number],), daemon=True).start()
        with self._changed:
            self._unfinished += 1
        self._queues[number].put(job)

    def wait(self, seconds: float) -> bool:
        """Wait at most so long, and say whether all jobs are done."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._unfinished, seconds)

    def wait_while_moving(self, patience: float) -> bool:
        """Wait until all jobs are done, or none has ended for `patience` seconds. Say whether they are done."""
        began = time.monotonic()
        while not self.wait(1):
            if time.monotonic() - max(began, self._last_progress) > patience:
                return False
        return True

    def close(self) -> None:
        """Let each thread end after its last job."""
        for jobs in self._queues.values():
            jobs.put(None)
