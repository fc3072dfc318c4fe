"""Keeping a take of any length in a fixed number of rows, as `TakeLayout.as_window` does for a whole one."""

import numpy as np


class Pool:
    """Each row sums a power of two of samples. Whenever there are too many rows, their pairs are merged."""

    def __init__(self, most: int, channels: int) -> None:
        self._most = most
        self._sums = np.zeros((0, channels))
        self._size = 1  # the samples in a full row
        self._seen = 0

    def push(self, samples: np.ndarray) -> None:
        """Take [time, channel]."""
        numbers = self._seen + np.arange(len(samples))
        self._seen += len(samples)
        while self._seen > self._most * self._size:
            self._sums = np.add.reduceat(self._sums, np.arange(0, len(self._sums), 2))
            self._size *= 2
        self._sums = np.pad(self._sums, ((0, -(-self._seen // self._size) - len(self._sums)), (0, 0)))
        np.add.at(self._sums, numbers // self._size, samples)

    def means(self) -> np.ndarray:
        """Give [row, channel]."""
        sizes = np.diff(np.arange(0, self._seen, self._size), append=self._seen)
        return (self._sums / sizes[:, None]).astype(np.float32)
