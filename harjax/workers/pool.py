"""What a sweep needs of its workers, wherever they run."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from harjax.workers.messages import Reply, Request

Value = TypeVar("Value")

ATTEMPTS = 2  # a trial that loses its worker this often without finishing an epoch is taken to be the cause


class Worker(Protocol):
    def exchange(self, request: Request) -> Reply: ...


class Pool(Protocol):
    def workers(self, wanted: float) -> list[Worker]:
        """Those that are there now. `wanted` is how many there is work for, which a cluster may adapt to."""

    def close(self) -> None: ...

    def abandon(self) -> None:
        """Stop whatever the workers are doing. They stay for later requests."""


def on_daemon(function: Callable[..., Value], *arguments: Any) -> Future[Value]:
    """Call it on a daemon thread, so that it cannot keep the process alive."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
