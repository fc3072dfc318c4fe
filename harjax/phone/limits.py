"""What the server takes and what it refuses. docs/phone.md states these numbers."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

from harjax.errors import HarjaxError

BODY_BYTES = 2**21
BODY_SECONDS = 10
BATCH_SAMPLES = 3000
SAMPLE_RATE = 1000  # Hz
REQUEST_RATE = 50  # a second, from one phone
REQUEST_BURST = 1000
PHONES = 32
IDLE_SECONDS = 30
NAME_LENGTH = 80
TAKE_SAMPLES = 1_000_000
TAKES = 10_000
FOLDER_BYTES = 2 * 2**30
FREE_BYTES = 200 * 2**20  # that are left on the disk

State = TypeVar("State")


class Refusal(HarjaxError):
    """An answer other than success. If it is `passing`, the same request can succeed later, so the page keeps it."""

    def __init__(self, status: int, message: str, passing: bool = False) -> None:
        super().__init__(message)
        self.status = status
        self.passing = passing or status in (408, 429)


class Phones(Generic[State]):
    """Each phone's own state. A silent phone keeps it until another needs its place."""

    def __init__(self, begin: Callable[[], State]) -> None:
        self._begin = begin
        self._known = dict[str, tuple[State, float, float]]()  # the longest silent first

    def admit(self, name: str) -> State:
        """Give a phone's state, or refuse the request if there are too many phones or requests."""
        now = time.monotonic()
        if name not in self._known and len(self._known) >= PHONES:
            oldest, (_, last_heard, _) = next(iter(self._known.items()))
            if now - last_heard < IDLE_SECONDS:
                raise Refusal(429, f"The server already has {PHONES} phones. Try again when one has stopped.")
            del self._known[oldest]
        state, seen, tokens = self._known.pop(name, None) or (self._begin(), now, REQUEST_BURST)
        tokens = min(tokens + (now - seen) * REQUEST_RATE, REQUEST_BURST)  # a token bucket: each request takes one
        self._known[name] = state, now, tokens - 1 if tokens >= 1 else tokens
        if tokens < 1:
            raise Refusal(429, f"A phone may send {REQUEST_RATE} requests a second. Send fewer, larger ones.")
        return state
