"""What runs on a Dask worker. A task trains one trial, in a process that the next task takes over."""

import pickle
import threading
from concurrent.futures import CancelledError, Future, wait
from importlib import metadata
from typing import Any

from harjax.workers.messages import Hello, Lost, Ready, Trained
from harjax.workers.pool import on_daemon
from harjax.workers.processes import ProcessWorker

_IDLE_SECONDS = 300  # after which a process is stopped, since its sweep may have been killed

_idle: dict[tuple[str, str], tuple[ProcessWorker, threading.Timer]] = {}  # by run and worker
_turns: dict[tuple[str, str], threading.Lock] = {}


def dismiss(run: str, dask_worker: Any) -> None:
    if found := _idle.pop((run, dask_worker.address), None):
        found[1].cancel()
        found[0].close()


def _process(run: str, setup: bytes, worker: Any) -> ProcessWorker:
    if found := _idle.pop((run, worker.address), None):
        found[1].cancel()
        return found[0]
    process = ProcessWorker(setup, {"HARJAX_THREADS": str(worker.state.nthreads)})
    if isinstance(reply := process.exchange(Hello()), Lost):
        raise RuntimeError(f"harjax does not start there. {reply.reason} The Dask worker's log has the cause")
    return process


def serve(run: str, key: str, setup: bytes, version: str) -> None:
    """Pass requests and replies between the task's two queues and the process, until the trial ends."""
    import distributed

    if (own := metadata.version("harjax")) != version:
        raise RuntimeError(f"it has harjax {own}, not {version}")
    worker, client = distributed.get_worker(), distributed.get_client()
    requests, replies = (distributed.Queue(f"{key}-{name}", client) for name in ("requests", "replies"))

    def awaited(future: Future[Any]) -> Any:
        while not wait([future], 0.2).done:
            if getattr(worker.state.tasks.get(key), "state", None) != "executing":
                requests.put(None)  # frees the thread that waits for one
                raise CancelledError
        return future.result()

    with _turns.setdefault((run, worker.address), threading.Lock()):
        process = _process(run, setup, worker)
        try:
            while request := awaited(on_daemon(requests.get)):
                reply = awaited(on_daemon(process.exchange, pickle.loads(request)))
                replies.put(pickle.dumps(reply))
                if not isinstance(reply, Ready | Trained):
                    break
        except CancelledError:
            process.close()
        else:
            timer = threading.Timer(_IDLE_SECONDS, dismiss, (run, worker))
            _idle[run, worker.address], timer.daemon = (process, timer), True
            timer.start()
        finally:
            requests.close()
            replies.close()
