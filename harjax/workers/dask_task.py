"""What runs on a Dask worker. Its tasks pass their calls to one process, which keeps the data and the programs."""

import threading
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from harjax.workers.pool import Answer, Setup
from harjax.workers.subprocess_worker import SubprocessWorker

_IDLE_SECONDS = 300  # after which a process is stopped, since its sweep may have been killed


@dataclass
class _RunProcess:
    worker: SubprocessWorker
    calls: int = 0
    timer: threading.Timer | None = None


_processes: dict[tuple[str, str], _RunProcess] = {}  # by run and address
_lock = threading.Lock()


def dismiss(run: str, dask_worker: Any) -> None:
    """Stop the process of a run."""
    with _lock:
        process = _processes.pop((run, dask_worker.address), None)
    if process:
        process.worker.close()


def serve(dask_worker: Any, run: str, setup: bytes, version: str, message: bytes, work: str) -> Answer:
    """Answer one call."""
    if metadata.version("harjax") != version:
        raise ImportError(f"it has harjax {metadata.version('harjax')}, not {version}")
    with _lock:
        fresh = _RunProcess(SubprocessWorker(Setup(setup), {"HARJAX_THREADS": str(dask_worker.state.nthreads)}))
        process = _processes.setdefault((run, dask_worker.address), fresh)
        process.calls += 1
        if process.timer:
            process.timer.cancel()
    try:
        return process.worker.call(message, work)
    finally:
        with _lock:
            process.calls -= 1
            if not process.calls:
                process.timer = threading.Timer(_IDLE_SECONDS, dismiss, (run, dask_worker))
                process.timer.daemon = True
                process.timer.start()
