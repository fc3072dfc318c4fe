"""Cutting spans of the signal into labelled windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data.channels import Channel
from harjax.data.dataset import UNLABELLED, Dataset


class Windows(NamedTuple):
    starts: np.ndarray
    labels: np.ndarray


def positions(spans: np.ndarray, length: int = 1, step: int = 1) -> np.ndarray:
    """The start of every window that fits inside a span; by default, every sample."""
    counts = np.maximum((spans[:, 1] - spans[:, 0] - length) // step + 1, 0)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return (np.repeat(spans[:, 0], counts) + within * step).astype(np.int32)


def cut(labels: np.ndarray, spans: np.ndarray, window: WindowConfig) -> Windows:
    """The windows that have a label under the window's rule."""
    starts = positions(spans, window.length, window.hop)
    ends = starts + window.length - 1
    found = labels[ends]
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    mixed = np.flatnonzero(np.searchsorted(changes, starts) != np.searchsorted(changes, ends))
    if window.label == "pure":
        found[mixed] = UNLABELLED
    elif window.label == "majority":
        for i in mixed:
            counts = np.bincount(labels[starts[i] : ends[i] + 1] + 1)
            if counts[found[i] + 1] < counts.max():  # a tie goes to the last sample's label
                found[i] = counts.argmax() - 1
    return Windows(starts[found != UNLABELLED], found[found != UNLABELLED])


def gather(signal: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """[window, time, channel]."""
    return signal[starts[:, None] + np.arange(length)]


def excerpts(data: Dataset, channels: Sequence[Channel], length: int, count: int = 128) -> np.ndarray:
    """[excerpt, time, channel]: short stretches of labelled signal, evenly spread over the data."""
    starts = cut(data.labels, data.spans(), WindowConfig(length=length, step=length, label="last")).starts
    starts = starts[:: max(1, -(-len(starts) // count))]
    return gather(data.signal, starts, length)[:, :, [data.channels.index(channel) for channel in channels]]
