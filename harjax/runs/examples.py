"""The labelled examples that a run keeps of its data, so that fine-tuning forgets none of its classes."""

from collections.abc import Sequence

import numpy as np

from harjax.data.channels import Channel
from harjax.data.dataset import Dataset
from harjax.labelling.layout import Layout

_MOST_VALUES = 1_500_000
_MOST_OF_A_CLASS = 60
_SECONDS = 4  # of an example, beyond the model's window


def _spread(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.unique(((np.arange(count) + 0.5) * len(items) / count).astype(int))] if len(items) else items


def _take(data: Dataset, start: int, stop: int, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """A take's middle piece, as the model sees it."""
    edges = start + layout.piece_edges(stop - start) if layout.length else np.array([start, stop])
    middle = (len(edges) - 1) // 2
    piece = data.signal[edges[middle] : edges[middle + 1]]
    signal = layout.as_window(piece) if layout.length else piece[: round(10 * _SECONDS * data.rate)]
    return signal, np.full(len(signal), data.labels[start])


def examples_of(data: Dataset, channels: Sequence[Channel], layout: Layout) -> dict[str, np.ndarray]:
    """Give some recordings of each class end to end: `examples`, with `example_labels` and `example_bounds`."""
    length = layout.length + round(_SECONDS * data.rate) * (layout.unit != "take" or not layout.length)
    count = int(np.clip(_MOST_VALUES / (length * len(channels) * len(data.classes)), 4, _MOST_OF_A_CLASS))
    pieces = []
    for label in range(len(data.classes)):
        if layout.unit == "take":
            spans = _spread(data.spans()[data.labels[data.bounds[:-1]] == label], count)
            pieces += [_take(data, start, stop, layout) for start, stop in spans]
            continue
        centres = _spread(np.flatnonzero(data.labels == label), count)
        first, stop = data.spans(data.recording_at(centres)).T
        starts = np.maximum(np.minimum(centres - length // 2, stop - length), first)
        spans = np.unique(np.column_stack([starts, np.minimum(starts + length, stop)]), axis=0)
        pieces += [(data.signal[start:stop], data.labels[start:stop]) for start, stop in spans]

    signals, labels = zip(*pieces)
    return {
        "examples": np.concatenate(signals)[:, [data.channels.index(channel) for channel in channels]],
        "example_labels": np.concatenate(labels),
        "example_bounds": np.cumsum([0, *map(len, signals)]),
    }
