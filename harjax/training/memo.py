"""Work that the trials of one worker would otherwise repeat."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

Value = TypeVar("Value")


class Memo:
    """Keeps the most recently used values, up to a size in bytes. Threads that want the same one make it once."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.lock = most_bytes, threading.Lock()
        self.values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.making: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self.lock:
            making = self.making.setdefault(key, threading.Lock())
        with making:
            if (found := self.values.get(key)) is None:
                value = make()
                found = value, sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(value))
            with self.lock:
                self.values[key] = found
                self.values.move_to_end(key)
                while len(self.values) > 1 and sum(size for _, size in self.values.values()) > self.most_bytes:
                    self.making.pop(self.values.popitem(last=False)[0], None)
        return found[0]
