"""Taking a validation part out of a fold's training data, where no people or recordings can be spared for it."""

import numpy as np

from harjax.data import episodes
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.windows import commonest_labels
from harjax.errors import HarjaxError

VALIDATION_SHARE = 0.2

Parts = tuple[np.ndarray, np.ndarray]  # the spans to train on, and those to validate on


def hold_out(items: np.ndarray, strata: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Give an evenly spread share of the items, at least one and never all."""
    if len(items) < 2:
        raise HarjaxError("Too little is left to train and validate on. Set split.validation=none.")
    count = min(max(1, round(share * len(items))), len(items) - 1)
    ordered = items[np.lexsort((rng.random(len(items)), strata[items]))]
    return ordered[((np.arange(count) + 0.5) * len(items) / count).astype(int)]


def has_activity(data: Dataset, spans: np.ndarray) -> bool:
    """Say whether some spans hold a class other than Null."""
    return any(not data.is_background(data.labels[start:stop]).all() for start, stop in spans)


def some_takes(data: Dataset, spans: np.ndarray, rng: np.random.Generator) -> Parts:
    """Hold out some whole takes, but never the only one of a class. If each is so, they both train and validate."""
    labels = commonest_labels(data.labels, spans)
    spare = np.flatnonzero(np.bincount(labels + 1)[labels + 1] > 1)
    if not len(spare):
        return spans, spans
    held = np.isin(np.arange(len(spans)), hold_out(spare, labels, VALIDATION_SHARE, rng))
    return spans[~held], spans[held]


def latest_episodes(data: Dataset, spans: np.ndarray) -> Parts:
    """Hold out the last fifth of each class's events, with the time around them."""
    groups = round(1 / VALIDATION_SHARE)
    pieces, group = episodes.by_time(data, spans, groups)
    return pieces[group < groups - 1], pieces[group == groups - 1]


def ends_of_activities(data: Dataset, spans: np.ndarray, window: int, needs_whole_windows: bool) -> Parts:
    """Hold out the end of each stretch of one activity. Only a model of samples can use less than a window of it."""
    train = []
    held = []
    every_stretch = data.stretches(spans)
    for start, stop in spans.tolist():
        stretches = every_stretch[slice(*np.searchsorted(every_stretch[:, 0], [start, stop]))].tolist()
        for first, last, label in stretches:
            size = last - first
            is_steady = len(stretches) == 1 or size >= episodes.BRIEF_SECONDS * data.rate
            held_size = 0
            if size >= 2 * window:
                held_size = max(window, round(VALIDATION_SHARE * size))
            elif is_steady and not needs_whole_windows:
                held_size = size // 3
            if held_size and label != UNLABELLED:
                train.append((start, last - held_size))
                held.append((last - held_size, last))
                start = last
        if start < stop:
            train.append((start, stop))
    if not held:
        raise HarjaxError("Too little is left to validate on. Lower window.length, or set split.validation=none.")
    return np.array(train), np.array(held)
