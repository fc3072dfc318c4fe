"""Workers on a Dask cluster. Each Dask worker hosts one worker process, so a crash never takes it down."""

import asyncio
import contextlib
import logging
import time
from typing import Any

from harjax.errors import HarjaxError, require
from harjax.workers.messages import Failed, Lost, Reply, Request
from harjax.workers.pool import Worker
from harjax.workers.processes import ProcessWorker

log = logging.getLogger("harjax")

_hosted: dict[tuple[str, str], ProcessWorker] = {}  # on a Dask worker, by run and address


def _open(run: str, setup: bytes, dask_worker: Any) -> None:
    _close(run, dask_worker)
    _hosted[run, dask_worker.address] = ProcessWorker(setup, {"HARJAX_THREADS": str(dask_worker.state.nthreads)})


async def _exchange(run: str, request: Request, dask_worker: Any) -> Reply:
    return await asyncio.to_thread(_hosted[run, dask_worker.address].exchange, request)


def _close(run: str, dask_worker: Any) -> None:
    if worker := _hosted.pop((run, dask_worker.address), None):
        worker.close()


class _DaskWorker:
    def __init__(self, pool: "DaskPool", address: str) -> None:
        self.pool, self.address, self.opened, self.lost = pool, address, False, False

    def _run(self, function: Any, *arguments: Any) -> Any:
        return self.pool.client.run(function, self.pool.run, *arguments, workers=[self.address])[self.address]

    def exchange(self, request: Request) -> Reply:
        try:
            if not self.opened:
                self._run(_open, self.pool.setup)  # the only time the data is sent
                self.opened = True
            return self._run(_exchange, request)
        except (OSError, KeyError):
            self.lost = True
            return Lost(f"The Dask worker {self.address} was lost.")
        except Exception as error:
            return Failed(
                f"The Dask worker {self.address} cannot run trials. Is this harjax installed there? {error!r}"
            )


class DaskPool:
    def __init__(self, setup: bytes, scheduler: str, run: str) -> None:
        distributed = require("distributed", "dask")
        try:
            self.client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HarjaxError(f"sweep.scheduler: no Dask scheduler answers at {scheduler} ({error}).") from None
        self.setup, self.run, self.checked = setup, run, -1.0
        self.known: dict[str, _DaskWorker] = {}

    def workers(self) -> list[Worker]:
        if time.monotonic() - self.checked > 1:
            try:
                addresses = self.client.nthreads()
            except Exception as error:
                raise OSError(f"The Dask scheduler was lost ({error})") from None
            if not addresses and (self.known or self.checked < 0):
                log.info("Waiting for a Dask worker to join.")
            alive = {address: worker for address, worker in self.known.items() if not worker.lost}
            self.known = {address: alive.get(address) or _DaskWorker(self, address) for address in addresses}
            self.checked = time.monotonic()
        return [worker for worker in self.known.values() if not worker.lost]

    def abandon(self) -> None:
        self.known, self.checked = {}, -1.0  # opening a worker anew stops its former process

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self.client.run(_close, self.run, on_error="ignore", callback_timeout=10)
        self.client.close()
