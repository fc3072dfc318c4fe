"""Work that the trials of one worker would otherwise repeat."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import cachetools
import jax

from harjax.cores import available_memory, return_freed_memory

Value = TypeVar("Value")

MEMO_BYTES = 2**30
_LONG_SIGNAL = 2**26  # bytes, from which its layouts and tables of features no longer fit into MEMO_BYTES together
_ROOM_FOR_MORE = 2**33  # bytes of free memory, which hold eight tables of the largest size
_LARGE = 2**23  # bytes, from which making a value leaves much freed memory behind


def _share(value: Any) -> int:
    """Give the bytes that a value counts for.

    Even a huge one leaves room for a few others, since a trial needs several.
    """
    size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(value))
    return min(size + 2**16, MEMO_BYTES // 4)


def _made(make: Callable[[], Value]) -> Value:
    value = make()
    if _share(value) >= _LARGE:
        return_freed_memory()
    return value


def bytes_for(signal_bytes: int) -> int:
    """Give the size of the memo for a dataset.

    A long signal gets twice the room if memory allows. Its families would otherwise push out each other's tables, and
    making them again takes time that no budget foresees.
    """
    needs_more = signal_bytes >= _LONG_SIGNAL and available_memory() >= _ROOM_FOR_MORE
    return 2 * MEMO_BYTES if needs_more else MEMO_BYTES


class Memo:
    """Keeps the most recently used values. Threads that want the same one make it once."""

    def __init__(self, most: int = MEMO_BYTES, size: Callable[[Any], int] = _share) -> None:
        cache: cachetools.LRUCache[Any, Any] = cachetools.LRUCache(most, size)
        remembering = cachetools.cached(cache, key=lambda key, _: key, condition=threading.Condition(), info=True)
        self._get = remembering(lambda _, make: _made(make))

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Give the value that is kept under `key`, or else what `make` gives."""
        return self._get(key, make)

    @property
    def made(self) -> int:
        """How many values it has had to make."""
        return self._get.cache_info().misses
