"""Worker processes on this machine."""

import os
import pickle
import queue
import shutil
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from harjax.cores import allowed_cores, cores
from harjax.workers.pool import Setup, Value, settle
from harjax.workers.subprocess_worker import SubprocessWorker, work_of


def _gpus() -> list[str]:
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name for name in visible.split(",") if name]
    if not shutil.which("nvidia-smi"):
        return []
    listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    return [str(i) for i in range(sum(line.startswith("GPU") for line in listed.splitlines()))]


def shares(count: int) -> list[dict[str, str]]:
    """Give the environment of each of `count` workers: its cores and its GPUs."""
    if count == 1:
        return [{}]
    allowed = allowed_cores()
    gpus = _gpus()
    environments = []
    for i in range(count):
        share = allowed[i % len(allowed) :: count]
        threads = max(len(range(i, cores(), count)), 1)
        environments.append({"HARJAX_CORES": ",".join(map(str, share)), "HARJAX_THREADS": str(threads)})
        if gpus:
            environments[-1]["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[i % len(gpus) :: count])
    return environments


def _call(worker: SubprocessWorker, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return pickle.loads(worker.call(pickle.dumps((function, arguments)), work_of(arguments)).unwrapped())


class LocalPool:
    """Calls are taken in the order in which they were submitted, by whichever worker has room."""

    slice_seconds = 0.5

    def __init__(self, setup: Setup, count: int) -> None:
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._workers = []
        for environment in shares(count):
            worker = SubprocessWorker(setup, environment)
            self._workers.append(worker)
            room = max(int(environment.get("HARJAX_THREADS", cores())), len(_gpus()) // count)
            for _ in range(room + 1):  # one more waits in the worker, so that no core waits for the pipe
                threading.Thread(target=self._feed, args=(worker,), daemon=True).start()

    def _feed(self, worker: SubprocessWorker) -> None:
        for future, function, arguments in iter(self._queue.get, None):
            settle(future, _call, worker, function, arguments)
        self._queue.put(None)

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        future: Future[Value] = Future()
        self._queue.put((future, function, arguments))
        return future

    def workers(self) -> int:
        return len(self._workers)

    def width(self) -> int:
        return len(self._workers)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._queue.put(None)
