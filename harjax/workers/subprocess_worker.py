"""One worker in a process of its own, so that a crash costs at most the trial that caused it."""

import contextlib
import itertools
import logging
import pickle
import signal
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future

from harjax.workers.launch import launch
from harjax.workers.pool import Answer, Setup

log = logging.getLogger("harjax")

PROGRAMS_A_PROCESS = 100  # JAX keeps some memory for every shape it has seen; only a new process gives it back


class _Crashed(Exception):
    """The process ended before it answered."""


class _Process:
    """Any number of threads may call it at once."""

    def __init__(self, setup: Setup, environment: dict[str, str]) -> None:
        self.worn = False  # it should be replaced
        self.end: str | None = None  # how it ended
        self._popen = launch(environment)
        self._numbers = itertools.count()
        self._waiting: dict[int, Future[Answer]] = {}
        self._changing = threading.Lock()
        self._writing = threading.Lock()
        self._unsent: list[object] = [setup]
        threading.Thread(target=self._read, daemon=True).start()

    def call(self, message: bytes) -> Answer:
        future: Future[Answer] = Future()
        with self._changing:
            if self.end:
                raise _Crashed(self.end)
            number = next(self._numbers)
            self._waiting[number] = future

        assert self._popen.stdin
        with self._writing, contextlib.suppress(OSError, ValueError):  # the reader will see that it has ended
            self._unsent.append((number, message))
            while self._unsent:
                pickle.dump(self._unsent.pop(0), self._popen.stdin, protocol=5)
            self._popen.stdin.flush()
        return future.result()

    def _read(self) -> None:
        """Hand each reply to the call that waits for it. If the process ends, fail the calls that are left."""
        assert self._popen.stdin and self._popen.stdout
        with self._popen.stdout, contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                number, found, programs = pickle.load(self._popen.stdout)
                self.worn |= programs > PROGRAMS_A_PROCESS or found.lacked_resources
                self._waiting.pop(number).set_result(found)

        with contextlib.suppress(subprocess.TimeoutExpired):
            self._popen.wait(1)
        code = self.stop()
        with self._writing, contextlib.suppress(OSError):
            self._popen.stdin.close()
        how = f"signal {signal.Signals(-code).name}" if code < 0 else f"exit code {code}"
        if how == "signal SIGKILL":
            how += ", perhaps out of memory"
        with self._changing:
            self.end = f"The worker crashed with {how}."
        for future in self._waiting.values():
            future.set_exception(_Crashed(self.end))

    def stop(self) -> int:
        self._popen.kill()
        return self._popen.wait()


class SubprocessWorker:
    """It starts its process when that is first needed, and again after a crash."""

    def __init__(self, setup: Setup, environment: dict[str, str]) -> None:
        self._setup = setup
        self._environment = environment
        self._process: _Process | None = None
        self._closed = False
        self._fatal: dict[str, str] = {}  # how it crashed, by the work that made it
        self._entry_lock = threading.Lock()
        self._calls = 0
        self._left = threading.Condition()

    def _wait_until_idle(self) -> None:
        with self._left:
            self._left.wait_for(lambda: not self._calls)

    def _current(self) -> _Process:
        """Give the worker's process, and replace it if it is worn out. The caller holds the lock."""
        if self._process and self._process.worn:
            self._wait_until_idle()
            self._process.stop()
        with self._left:
            if self._closed:
                raise CancelledError
            if self._process is None or self._process.worn or self._process.end:
                self._process = _Process(self._setup, self._environment)
            return self._process

    @contextlib.contextmanager
    def _shared(self) -> Iterator[_Process]:
        """Lend the worker's process to a call that may run beside others."""
        with self._entry_lock:
            process = self._current()
            with self._left:
                self._calls += 1
        try:
            yield process
        finally:
            with self._left:
                self._calls -= 1
                self._left.notify_all()

    def call(self, message: bytes, work: str) -> Answer:
        """Answer a pickled call. `work` is the same for the calls of one trial.

        A crash takes all the calls that are under way, so each is then tried alone, to find the one that caused it.
        """
        if work not in self._fatal:
            with contextlib.suppress(_Crashed), self._shared() as process:
                return process.call(message)

        with self._entry_lock:
            self._wait_until_idle()
            if work not in self._fatal:
                if self._process and self._process.end and not self._closed:
                    log.warning("%s Its work runs again.", self._process.end)
                try:
                    return self._current().call(message)
                except _Crashed as crash:
                    self._fatal[work] = str(crash)
        return Answer(None, self._fatal[work], lacked_resources=True)

    def close(self) -> None:
        """Stop the process. The calls that are under way raise `CancelledError`."""
        with self._left:
            self._closed = True
        if self._process:
            self._process.stop()


def work_of(arguments: tuple[object, ...]) -> str:
    """Name the work of a call by its recipe, if it has one."""
    return repr([getattr(argument, "recipe", None) for argument in arguments[:1]])
