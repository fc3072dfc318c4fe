"""Workers on a Dask cluster. Each call is a Dask task, which the scheduler places, and moves if its worker is lost."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from importlib import metadata
from typing import Any

from harjax.errors import HarjaxError, SweepFailed, listing, require
from harjax.workers.pool import Answer, Value, on_daemon
from harjax.workers.subprocess_worker import work_of

log = logging.getLogger("harjax")

_FETCH_SECONDS = 120  # for a result that is ready
_UNUSABLE_SECONDS = 15  # to wait for another worker, when all that are there were set aside
_POLL_SECONDS = 0.5


def _remote_functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Give the functions that run on the cluster.

    Closures are sent as code, so neither the scheduler nor a worker needs harjax to load them.
    """

    def harjax_call(*arguments: Any) -> tuple[str, Any]:
        import distributed

        worker = distributed.get_worker()
        try:
            from harjax.workers import dask_task

            return worker.address, tuple(dask_task.serve(worker, *arguments))
        except ImportError as error:
            return worker.address, f"{error}. Install this harjax there."

    def dismiss(run: str, dask_worker: Any) -> None:
        from harjax.workers import dask_task

        dask_task.dismiss(run, dask_worker)

    return harjax_call, dismiss


class DaskPool:
    """Sends calls to a Dask scheduler."""

    slice_seconds = 5.0  # an adaptive cluster grows by a thread for each five seconds of waiting work

    def __init__(self, setup: bytes, scheduler: str) -> None:
        self._distributed = require("distributed", "dask")
        try:
            self._client = self._distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            message = f"sweep.scheduler: no Dask scheduler answers at {scheduler} ({error})."
            if scheduler.startswith("tls"):
                message += " Name the certificates in Dask's own config, under distributed.comm.tls."
            raise HarjaxError(message) from None

        self._call, self._dismiss = _remote_functions()
        self._run = uuid.uuid4().hex
        self._setup = setup
        self._sent: Any = None
        self._lock = threading.Lock()
        self._aside: dict[str, str] = {}  # the reason, by address
        self._proven: set[str] = set()  # the workers that have answered a call
        self._seen: tuple[float, list[str]] = (-_POLL_SECONDS, [])
        if not self._present():
            log.info("Waiting for a Dask worker to join.")

    def _present(self) -> list[str]:
        if time.monotonic() - self._seen[0] > _POLL_SECONDS:
            try:
                self._seen = time.monotonic(), list(self._client.nthreads())
            except Exception as error:
                raise OSError(f"The Dask scheduler was lost ({error})") from None
        return self._seen[1]

    def _data(self) -> Any:
        """Send the data to the cluster.

        As a task, the data outlives its workers. A restart of the cluster forgets it, and it is sent again.
        """
        with self._lock, warnings.catch_warnings(action="ignore"):  # of its size
            if self._sent is None or self._sent.status in ("cancelled", "error"):
                self._sent = self._client.submit(bytes, self._setup, key=f"harjax-data-{uuid.uuid4().hex}")
            return self._sent

    def _allowed(self) -> list[str] | None:
        """Give the workers that a task may go to, or None for any."""
        deadline = time.monotonic() + _UNUSABLE_SECONDS
        while True:
            present = self._present()
            usable = [address for address in present if address not in self._aside]
            if len(usable) == len(present):
                return None
            if usable:
                return usable
            if time.monotonic() > deadline:
                raise SweepFailed(
                    f"No Dask worker can run trials ({listing(present, 5)}): {self._aside[present[0]]} "
                    "No trial is lost; mend that and run the same command."
                )
            time.sleep(_POLL_SECONDS)

    def _attempt(self, message: bytes, work: str) -> tuple[str, Any] | None:
        """Give the address of the worker that took a call and what it said, or None if the call must be sent again."""
        allowed = self._allowed()
        arguments = (self._run, self._data(), metadata.version("harjax"), message, work)
        with warnings.catch_warnings(action="ignore"):
            task = self._client.submit(self._call, *arguments, key=f"harjax-{uuid.uuid4().hex}", workers=allowed)
        ended = threading.Event()
        task.add_done_callback(lambda _: ended.set())
        while allowed is None or set(allowed) & set(self._present()):
            try:
                if ended.wait(4 * _POLL_SECONDS):
                    return task.result(_FETCH_SECONDS)
                self._present()
            except self._distributed.KilledWorker:
                raise SweepFailed(
                    "Several Dask workers in a row were lost under one trial. They may need more memory or time. "
                    "Finished trials are kept; run the same command to go on."
                ) from None
            except (CancelledError, TimeoutError, UnboundLocalError, self._distributed.scheduler.NoWorkerError):
                # Dask raises UnboundLocalError when a fetch is cut off, as by a worker that retires.
                time.sleep(_POLL_SECONDS)
                return None
        return None

    def _set_aside(self, address: str, reason: str) -> None:
        with self._lock:
            if address not in self._aside:
                log.warning("The Dask worker %s is set aside: %s", address, reason)
            self._aside[address] = reason

    def _answer(self, message: bytes, work: str) -> Any:
        """Wait for the answer to a call.

        A failure is the machine's fault if that has never answered a call, unless the call fails elsewhere too.
        """
        suspect = None
        while self._client.status == "running":
            attempt = self._attempt(message, work)
            if attempt is None:
                continue
            address, said = attempt
            if isinstance(said, str):
                self._set_aside(address, said)
                continue

            found = Answer(*said)
            others = set(self._present()) - set(self._aside) - {address}
            if not found.lacked_resources:
                self._proven.add(address)
            elif suspect:
                self._aside.pop(suspect, None)
            elif others and address not in self._proven:
                suspect = address
                self._set_aside(address, found.reason)
                continue
            return pickle.loads(found.unwrapped())
        raise OSError("The Dask scheduler was lost")

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return on_daemon(self._answer, pickle.dumps((function, arguments)), work_of(arguments))

    def workers(self) -> int:
        return len(set(self._present()) - set(self._aside))

    def width(self) -> int:
        return self.workers() + 1  # the work that waits is what makes an adaptive cluster grow

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self._client.run(self._dismiss, self._run, on_error="ignore", callback_timeout=10)
        self._client.close()
