"""What a model is asked about in a validation or test part, and how its outputs become scored labels."""

from typing import NamedTuple

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data import windows as windowing
from harjax.data.dataset import UNLABELLED
from harjax.training.results import Predictions


class ScoredPart(NamedTuple):
    spans: np.ndarray
    starts: np.ndarray  # the windows, or samples, that the model gives an output for, in order
    at: np.ndarray  # the samples that are scored
    true: np.ndarray
    source: np.ndarray  # the output that labels each of them; -1 where there is none

    def predictions(self, outputs: np.ndarray, shares: np.ndarray) -> Predictions:
        """`outputs` is [start, class]. Where no window fits, the classes' `shares` of the train part stand in."""
        outputs = np.concatenate([outputs, shares[None]], dtype=np.float32)
        return Predictions(self.at, self.true, outputs.argmax(1)[self.source], outputs, self.source)


def labelled_samples(labels: np.ndarray, spans: np.ndarray) -> np.ndarray:
    samples = windowing.positions(spans)
    return samples[labels[samples] != UNLABELLED]


def each_sample(labels: np.ndarray, spans: np.ndarray) -> ScoredPart:
    samples = labelled_samples(labels, spans)
    return ScoredPart(spans, samples, samples, labels[samples], np.arange(len(samples), dtype=np.int32))


def each_window(labels: np.ndarray, spans: np.ndarray, window: WindowConfig) -> ScoredPart:
    starts, true = windowing.cut(labels, spans, window)
    return ScoredPart(spans, starts, starts + window.length - 1, true, np.arange(len(starts), dtype=np.int32))


def windows_by_sample(labels: np.ndarray, spans: np.ndarray, window: WindowConfig) -> ScoredPart:
    """Each sample takes the label of the latest window that has ended, or of the first window before that."""
    samples = labelled_samples(labels, spans)
    first, stop = spans[np.searchsorted(spans[:, 0], samples, side="right") - 1].T
    starts = first + np.maximum(samples - first - window.length + 1, 0) // window.hop * window.hop
    fits, source = stop - first >= window.length, np.full(len(samples), -1, np.int32)
    starts, source[fits] = np.unique(starts[fits], return_inverse=True)
    return ScoredPart(spans, starts.astype(np.int32), samples, labels[samples], source)
