"""Workers on a Dask cluster. Each trial is a Dask task, and a worker trains one at a time on all its threads."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import wait
from importlib import metadata
from typing import Any

from harjax.errors import HarjaxError, SweepFailed, listing, require
from harjax.workers.messages import Continue, Failed, Fit, Fits, Lost, Ready, Reply, Request, Start, Trained
from harjax.workers.pool import Worker, on_daemon

log = logging.getLogger("harjax")

_MOST_VANISHED = 5  # workers that may vanish under one trial before it gains an epoch
_UNUSABLE_SECONDS = 15  # to wait for another worker, when all that are there were set aside
_FIRST_DEMAND, _DEMAND_GROWTH = 8, 4  # an adaptive cluster is asked for at most so many, or so many times its size


def _remote(name: str) -> Callable[..., None]:
    """A function of `dask_task`, as a closure. That is sent as code, so the scheduler needs no harjax."""

    def call(*arguments: Any, dask_worker: Any = None) -> None:
        from harjax.workers import dask_task

        getattr(dask_task, name)(*arguments, *filter(None, [dask_worker]))

    return call


def _key() -> str:
    return f"harjax-trial-{uuid.uuid4().hex}"


class _Task:
    def __init__(self, pool: "DaskPool", address: str) -> None:
        key, queue, self.ended = _key(), pool.distributed.Queue, False
        self.requests, self.replies = (queue(f"{key}-{name}", pool.client) for name in ("requests", "replies"))
        arguments = (pool.run, key, pool.setup, metadata.version("harjax"))
        self.future = pool.client.submit(_remote("serve"), *arguments, key=key, workers=[address])

    def end(self, cancel: bool) -> None:
        if not self.ended:
            self.ended = True
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self.requests.put(None)
                self.replies.put(None)
                self.future.cancel() if cancel else self.future.exception(10)
                self.requests.close()
                self.replies.close()


class _DaskWorker:
    def __init__(self, pool: "DaskPool", address: str) -> None:
        self.pool, self.address, self.proven, self.work = pool, address, False, ""
        self.task: _Task | None = None

    def _answer(self, request: Request) -> Reply:
        if not isinstance(request, Continue):
            self.end(cancel=False)
            self.task = _Task(self.pool, self.address)
            tasks = request.tasks if isinstance(request, Fit) else [request.task] if isinstance(request, Start) else []
            self.work = repr([task.recipe for task in tasks])
        task = self.task
        assert task is not None
        task.requests.put(pickle.dumps(request))
        answer = on_daemon(task.replies.get)
        while not wait([answer], 0.2).done and task.future.status in ("pending", "finished"):
            if self.address not in self.pool.threads():
                break
        if answer.done() and answer.result():
            return pickle.loads(answer.result())
        error = task.future.exception() if task.future.status == "error" else None
        task.end(cancel=True)
        if error is None or isinstance(error, self.pool.distributed.KilledWorker):
            return self.pool.vanished(self)
        hint = " Install this harjax there." * isinstance(error, ImportError)
        return self.pool.set_aside(self, f"{error}.{hint}")

    def exchange(self, request: Request) -> Reply:
        try:
            reply = self._answer(request)
        except HarjaxError:
            raise
        except Exception as error:
            raise OSError(f"The Dask scheduler was lost ({error!r})") from None
        if not isinstance(reply, Ready | Trained):
            self.end(cancel=False)
        if isinstance(reply, Trained | Fits):
            self.proven, self.pool.losses[self.work] = True, 0
        crashed = isinstance(reply, Lost) and not reply.machines_fault
        if isinstance(reply, Lost | Failed) and (crashed or getattr(reply, "resources", False)):
            return self.pool.blame(self, reply)
        return reply

    def end(self, cancel: bool) -> None:
        if self.task:
            self.task.end(cancel)


class DaskPool:
    def __init__(self, setup: bytes, scheduler: str, run: str) -> None:
        self.distributed = require("distributed", "dask")
        try:
            self.client = self.distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HarjaxError(f"sweep.scheduler: no Dask scheduler answers at {scheduler} ({error}).") from None
        self.run = f"{run}-{uuid.uuid4().hex[:8]}"
        with warnings.catch_warnings(action="ignore"):  # of its size. As a task, the data outlives its workers.
            self.setup = self.client.submit(bytes, setup, key=f"harjax-data-{uuid.uuid4().hex}")
        self.known: dict[str, _DaskWorker] = {}
        self.aside: dict[str, str] = {}  # the reason, by address
        self.blamed: dict[str, str] = {}  # the worker that was set aside, by the work that it failed at
        self.losses, self.waiting = Counter[str](), list[Any]()
        self.lock, self.present, self.checked = threading.Lock(), dict[str, int](), -1.0
        self.usable_at, self.announced = time.monotonic(), False

    def threads(self) -> dict[str, int]:
        """Of each worker that is there."""
        with self.lock:
            if time.monotonic() - self.checked > 0.5:
                try:
                    self.present, self.checked = self.client.nthreads(), time.monotonic()
                except Exception as error:
                    raise OSError(f"The Dask scheduler was lost ({error})") from None
            return self.present

    def vanished(self, worker: _DaskWorker) -> Lost:
        self.losses[worker.work] += 1
        self.checked = -1.0
        if self.losses[worker.work] == _MOST_VANISHED:
            raise SweepFailed(
                f"{_MOST_VANISHED} Dask workers in a row were lost under one trial. They may need more memory or time. "
                "Finished trials are kept; run the same command to go on."
            )
        return Lost(f"The Dask worker {worker.address} was lost.", machines_fault=True)

    def set_aside(self, worker: _DaskWorker, reason: str) -> Lost:
        self.aside[worker.address] = reason
        return Lost(f"The Dask worker {worker.address} is set aside: {reason}", machines_fault=True)

    def blame(self, worker: _DaskWorker, reply: Lost | Failed) -> Reply:
        """A crash is the machine's fault if it has never trained anything, until the trial crashes elsewhere too."""
        if worker.work in self.blamed:
            if self.aside.pop(cleared := self.blamed[worker.work], None):
                log.info("The trial fails elsewhere too, so the Dask worker %s is used again.", cleared)
            return reply
        if worker.proven or not self.threads().keys() - self.aside.keys() - {worker.address}:
            return reply
        self.blamed[worker.work] = worker.address
        return self.set_aside(worker, reply.reason)

    def _show_demand(self, wanted: float, present: dict[str, int]) -> None:
        """Trials that wait for a worker stand in the scheduler as tasks that no worker can take.

        Dask counts threads, so there is one for each thread that they would use.
        """
        wanted = min(wanted, max(_FIRST_DEMAND, _DEMAND_GROWTH * len(present))) + len(self.aside.keys() & present)
        running = sum(bool(worker.task and not worker.task.ended) for worker in self.known.values())
        count = max(int(wanted) * max(present.values(), default=1) - running, 0)
        del self.waiting[count:]
        while len(self.waiting) < count:
            self.waiting.append(self.client.submit(int, key=_key(), resources={"harjax-waiting": 1}))

    def workers(self, wanted: float) -> list[Worker]:
        present = self.threads()
        self.known = {address: self.known.get(address) or _DaskWorker(self, address) for address in present}
        self._show_demand(wanted, present)
        usable: list[Worker] = [worker for address, worker in self.known.items() if address not in self.aside]
        if not usable and not self.announced:
            log.info("Waiting for a Dask worker to join.")
        self.announced = not usable
        if usable or not present:
            self.usable_at = time.monotonic()
        elif time.monotonic() - self.usable_at > _UNUSABLE_SECONDS:
            raise SweepFailed(
                f"No Dask worker can run trials ({listing(present, 5)}): {self.aside[next(iter(present))]} "
                "No trial is lost; mend that and run the same command."
            )
        return usable

    def abandon(self) -> None:
        for worker in self.known.values():
            worker.end(cancel=True)
        self.known = {}

    def close(self) -> None:
        if self.client.status == "running":
            self.abandon()
            self.waiting.clear()
            with contextlib.suppress(Exception):
                self.client.run(_remote("dismiss"), self.run, on_error="ignore", callback_timeout=10)
        self.client.close()
