"""What a sweep needs of its workers, wherever they run.

A worker holds a `Trainer`, and nothing of a trial: each call brings all that it needs, so any worker can take it.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pickle import PickleBuffer
from typing import Any, NamedTuple, Protocol, TypeVar

from harjax.errors import HarjaxError, SweepFailed

Value = TypeVar("Value")


class Setup(NamedTuple):
    """The arguments of a worker's `Trainer`."""

    pickled: bytes
    buffers: Sequence[PickleBuffer] = ()  # the arrays that were left out of it, so as not to be copied


class Pool(Protocol):
    """Workers to which calls can be submitted."""

    slice_seconds: float  # how long a lane trains before it reports

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        """Call `function(trainer, *arguments)` on a worker. A call that goes wrong raises `CallFailed`."""

    def workers(self) -> int:
        """Give how many workers there are now."""

    def width(self) -> int:
        """Give how many trials of one fold should be under way at once."""

    def close(self) -> None:
        """Stop whatever the workers are doing."""


class CallFailed(Exception):
    """A call went wrong because of what it asked for, and would do so again."""

    def __init__(self, reason: str, users_mistake: bool = False) -> None:
        super().__init__(reason)
        self.users_mistake = users_mistake


class Answer(NamedTuple):
    """What a call gave, or why it gave nothing."""

    value: Any = None
    reason: str = ""
    users_mistake: bool = False
    lacked_resources: bool = False  # memory, a disk or a library, which another machine may have

    def unwrapped(self) -> Any:
        """Give the value, or raise `CallFailed`."""
        if self.reason:
            raise CallFailed(self.reason, self.users_mistake)
        return self.value


def answer(function: Callable[..., Any], *arguments: Any) -> Answer:
    """Call a function, and put any error into words for the user."""
    try:
        return Answer(function(*arguments))
    except HarjaxError as error:
        return Answer(None, str(error), users_mistake=not isinstance(error, SweepFailed))
    except Exception as error:
        exhausted = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
        cause = "Out of memory; lower the model's size or train.batch_size" if exhausted else type(error).__name__
        reason = f"{cause}: {' '.join(str(error).split())[:500]}"
        return Answer(None, reason, lacked_resources=exhausted or isinstance(error, OSError | ImportError))


def settle(future: Future[Value], function: Callable[..., Value], *arguments: Any) -> None:
    """Give a future the outcome of a function, unless it has been cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)


def on_daemon(function: Callable[..., Value], *arguments: Any) -> Future[Value]:
    """Call a function on a daemon thread, so that it cannot keep the process alive."""
    future: Future[Value] = Future()
    threading.Thread(target=settle, args=(future, function, *arguments), daemon=True).start()
    return future
