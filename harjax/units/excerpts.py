"""Cutting labelled pieces out of a dataset, for a run to keep."""

from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Dataset

EXAMPLE_SECONDS = 4  # of an example, beyond the model's window


class Example(NamedTuple):
    """A piece of signal with a label for each sample."""

    signal: np.ndarray  # [time, channel]
    labels: np.ndarray  # [time]


def spread(items: np.ndarray, count: int) -> np.ndarray:
    """Give at most so many of the items, evenly spaced."""
    if not len(items):
        return items
    return items[np.unique(((np.arange(count) + 0.5) * len(items) / count).astype(int))]


def around(data: Dataset, centres: np.ndarray, length: int) -> list[Example]:
    """Give the pieces of so many samples around some moments, each within its recording."""
    first, stop = data.spans(data.recording_at(centres)).T
    starts = np.maximum(np.minimum(centres - length // 2, stop - length), first)
    spans = np.unique(np.column_stack([starts, np.minimum(starts + length, stop)]), axis=0)
    return [Example(data.signal[start:stop], data.labels[start:stop]) for start, stop in spans]
