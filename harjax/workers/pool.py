"""What a sweep needs of its workers, wherever they run."""

import threading
from concurrent.futures import Future
from typing import Protocol

from harjax.workers.messages import Reply, Request

ATTEMPTS = 2  # a trial that loses its worker this often without finishing an epoch is taken to be the cause


class Worker(Protocol):
    def exchange(self, request: Request) -> Reply: ...


class Pool(Protocol):
    def workers(self) -> list[Worker]:
        """Those that are there now."""

    def close(self) -> None: ...


def in_background(worker: Worker, request: Request) -> Future[Reply]:
    """On a daemon thread, so that a stuck worker cannot keep the process alive."""
    future: Future[Reply] = Future()

    def run() -> None:
        try:
            future.set_result(worker.exchange(request))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
