"""A worker in the calling process, for a sweep that is too short to repay starting another."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from harjax.training.placement import capacity
from harjax.training.trainer import Trainer
from harjax.workers.pool import Value, answer


class ThreadPool:
    """Runs calls on threads of this process."""

    slice_seconds = 0.5

    def __init__(self, trainer: Trainer) -> None:
        self._trainer = trainer
        self._threads = ThreadPoolExecutor(capacity().threads)

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return self._threads.submit(lambda: answer(function, self._trainer, *arguments).unwrapped())

    def workers(self) -> int:
        return 1

    def width(self) -> int:
        return 1

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
