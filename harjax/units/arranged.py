"""The signal, arranged so that each window of a layout is a plain slice of it."""

from typing import NamedTuple

import numpy as np

from harjax.labelling.parts import numbered

_ALIGNMENT = 64  # bytes


def is_aligned(array: np.ndarray) -> bool:
    """Say whether XLA can read an array in place."""
    return array.flags.c_contiguous and array.ctypes.data % _ALIGNMENT == 0


def aligned(rows: int, columns: int) -> np.ndarray:
    """Give an empty array of float32 that XLA can read in place."""
    room = np.empty(rows * columns + _ALIGNMENT // 4, np.float32)
    first = -room.ctypes.data % _ALIGNMENT // 4
    return room[first : first + rows * columns].reshape(rows, columns)


def _keys(spans: np.ndarray) -> np.ndarray:
    return spans[:, 0].astype(np.int64) * 2**31 + spans[:, 1]


class Arranged(NamedTuple):
    """No window reads beyond its own span, so the parts of a fold can share one of these."""

    signal: np.ndarray
    spans: np.ndarray  # of the dataset, in order
    places: np.ndarray  # [span, (start, stop)]: where its samples now lie
    firsts: np.ndarray  # where its first window starts
    counts: np.ndarray  # of its windows
    stride: int  # between its windows

    def find(self, spans: np.ndarray) -> np.ndarray:
        """Give the position of each span among those that were arranged."""
        return np.searchsorted(_keys(self.spans), _keys(spans))

    def starts(self, spans: np.ndarray) -> np.ndarray:
        """Give the start of each window of these spans, in order."""
        found = self.find(spans)
        span, place = numbered(self.counts[found])
        return (self.firsts[found][span] + place * self.stride).astype(np.int32)
