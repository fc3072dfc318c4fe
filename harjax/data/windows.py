"""Cutting spans of the signal into labelled windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data.channels import Channel
from harjax.data.dataset import UNLABELLED, Dataset

_EXCERPT_GRID = 8  # samples between those that are looked at for a label


class Windows(NamedTuple):
    """The first sample and the label of each window."""

    starts: np.ndarray
    labels: np.ndarray


def positions(spans: np.ndarray, length: int = 1, step: int = 1) -> np.ndarray:
    """Give the start of every window that fits inside a span; by default, every sample."""
    counts = np.maximum((spans[:, 1] - spans[:, 0] - length) // step + 1, 0)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return (np.repeat(spans[:, 0], counts) + within * step).astype(np.int32)


def cut(labels: np.ndarray, spans: np.ndarray, window: WindowConfig) -> Windows:
    """Give the windows that have a label under the window's rule."""
    starts = positions(spans, window.length, window.hop)
    ends = starts + window.length - 1
    found = labels[ends]
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    mixed = np.flatnonzero(np.searchsorted(changes, starts) != np.searchsorted(changes, ends))
    if window.label == "pure":
        found[mixed] = UNLABELLED
    elif window.label == "majority":
        for number in mixed:
            counts = np.bincount(labels[starts[number] : ends[number] + 1] + 1)  # unlabelled samples come first
            if counts[found[number] + 1] < counts.max():  # a tie goes to the last sample's label
                found[number] = counts.argmax() - 1
    return Windows(starts[found != UNLABELLED], found[found != UNLABELLED])


def commonest_labels(labels: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Give the commonest class of each span, or UNLABELLED if it has none."""
    counts = [np.bincount(labels[start:stop] + 1, minlength=2)[1:] for start, stop in spans]
    return np.array([count.argmax() if count.any() else UNLABELLED for count in counts], np.int32)


def gather(signal: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Cut out the windows that begin at `starts`, as [window, time, channel]."""
    return signal.take(starts[:, None] + np.arange(length), axis=0)


def excerpts(data: Dataset, channels: Sequence[Channel], length: int, count: int = 128) -> np.ndarray:
    """Give [excerpt, time, channel], spread over the labelled signal. A short recording's last sample repeats."""
    labelled = np.flatnonzero(data.labels[::_EXCERPT_GRID] != UNLABELLED) * _EXCERPT_GRID
    anchors = labelled[:: max(1, -(-len(labelled) // count))]
    first, stop = data.spans(data.recording_at(anchors)).T
    starts = np.maximum(np.minimum(anchors, stop - length), first)
    samples = np.minimum(starts[:, None] + np.arange(length), stop[:, None] - 1)
    return data.signal[samples][:, :, [data.channels.index(channel) for channel in channels]]
