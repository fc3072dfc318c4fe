"""Sharing the devices and the working memory among the groups of lanes that run at once."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from harjax.cores import available_memory, cores
from harjax.layers import implementation, kernels


class Capacity(NamedTuple):
    """How much a worker can run at once."""

    threads: int  # how many groups can run at once
    on_cpu: bool


def capacity() -> Capacity:
    """Give what this process can train on."""
    devices = jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    return Capacity(max(len(devices), cores() if on_cpu else 1), on_cpu)


class Placement:
    """Lends devices and memory to groups of lanes."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._groups = Counter[Any]()  # by device
        self._bytes = Counter[Any]()

    @contextmanager
    def device(self) -> Iterator[Any]:
        """Lend the device that is least busy."""
        with self._changed:
            implementation.current()  # looks for a compiler once, before the threads do
            device = min(jax.local_devices(), key=self._groups.__getitem__)
            self._groups[device] += 1
        try:
            with kernels.occupying():
                yield device
        finally:
            with self._changed:
                self._groups[device] -= 1

    @staticmethod
    def budget(device: Any, gigabytes: float | None) -> float:
        """Give the bytes of working memory that the groups on a device may use together."""
        if gigabytes:
            return gigabytes * 2**30
        return ((device.memory_stats() or {}).get("bytes_limit") or available_memory()) / 2

    @contextmanager
    def memory(self, device: Any, size: int, budget: float) -> Iterator[None]:
        """Wait until there is room for `size` bytes, or until nothing else runs on the device."""
        with self._changed:
            self._changed.wait_for(lambda: not self._bytes[device] or self._bytes[device] + size <= budget)
            self._bytes[device] += size
        try:
            yield
        finally:
            with self._changed:
                self._bytes[device] -= size
                self._changed.notify_all()
