"""A worker in the calling process, for a sweep that is too short to repay starting another."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from harjax.training.placement import capacity
from harjax.training.workbench import Workbench
from harjax.workers.pool import Value, answer


class ThreadPool:
    leg_seconds = 0.5

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._threads = ThreadPoolExecutor(capacity().threads)

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return self._threads.submit(lambda: answer(function, self._bench, *arguments).unwrapped())

    def workers(self) -> int:
        return 1

    def width(self) -> int:
        return 1

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
