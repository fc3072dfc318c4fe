"""The signal, arranged so that each window of a layout is a plain slice of it."""

from typing import NamedTuple

import numpy as np

from harjax.labelling.layout import Layout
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
        own = self.find(spans)
        span, place = numbered(self.counts[own])
        return (self.firsts[own][span] + place * self.stride).astype(np.int32)


def _padded(signal: np.ndarray, spans: np.ndarray, layout: Layout, counts: np.ndarray) -> Arranged:
    sizes = spans[:, 1] - spans[:, 0]
    before = max(layout.lead, 0)
    needed = before + np.maximum((counts - 1) * layout.hop + layout.length - layout.lead, sizes)
    totals = -(-needed // layout.hop) * layout.hop  # so that the steps of all spans lie on one grid
    bases = np.cumsum(totals) - totals

    padded = aligned(totals.sum(), signal.shape[1])
    for (start, stop), base, total in zip(spans, bases, totals):
        end = base + before + stop - start
        padded[base : base + before] = signal[start]
        padded[base + before : end] = signal[start:stop]
        padded[end : base + total] = signal[stop - 1]
    places = np.column_stack([bases + before, bases + before + sizes])
    return Arranged(padded, spans, places, bases + before - layout.lead, counts, layout.hop)


def _stretched(signal: np.ndarray, spans: np.ndarray, layout: Layout, counts: np.ndarray) -> Arranged:
    pieces = []
    for start, stop in spans:
        for piece in np.split(signal[start:stop], layout.piece_edges(stop - start)[1:-1]):
            pieces.append(layout.as_window(piece))
    stops = np.cumsum(counts) * layout.length
    firsts = stops - counts * layout.length
    return Arranged(np.concatenate(pieces), spans, np.column_stack([firsts, stops]), firsts, counts, layout.length)


def arrange(signal: np.ndarray, spans: np.ndarray, layout: Layout) -> Arranged:
    """Arrange these spans of a signal, which are distinct and in order."""
    counts = layout.counts(spans[:, 1] - spans[:, 0])
    if layout.unit == "window" or not layout.length:
        return Arranged(signal, spans, spans, spans[:, 0], counts, layout.hop)
    if layout.unit == "sample":
        return _padded(signal, spans, layout, counts)
    return _stretched(signal, spans, layout, counts)
