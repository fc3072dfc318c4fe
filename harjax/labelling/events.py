"""Scores by event. An event is an unbroken stretch of one class other than Null."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset, label_runs
from harjax.labelling.parts import Truth

TOLERANCE_SECONDS = 0.5  # how far a predicted event may lie from a true one, and still find it
OVERLAP = 0.25  # the least intersection over union of two segments that match, as in Lea et al. (2017)
COUNTS = ("events", "found", "predicted", "false_alarms", "matched", "onset_samples", "onsets")

_SNIPPET_SECONDS = 30  # a labelled stretch in unlabelled time that is shorter was picked out, and is no stretch of life
_BORDER_SECONDS = 1  # of unlabelled time, that set a stretch apart


class Events(NamedTuple):
    """Events as parallel arrays, with one entry for each."""

    start: np.ndarray
    stop: np.ndarray
    label: np.ndarray
    stretch: np.ndarray  # of unbroken, labelled samples
    weight: np.ndarray
    start_is_seen: np.ndarray  # labelled time comes before it, so its start is not just that of its stretch


def events_of(truth: Truth, labels: np.ndarray, null: int | None) -> Events:
    """Merge the rows of a part into events, by these labels of the rows."""
    stops = truth.at + truth.size
    breaks = np.ones(len(labels), bool)
    breaks[1:] = (truth.at[1:] != stops[:-1]) | (truth.span[1:] != truth.span[:-1])
    opens = breaks.copy()
    opens[1:] |= labels[1:] != labels[:-1]
    first = np.flatnonzero(opens)
    last = np.append(first[1:], len(labels))[: len(first)] - 1
    stretch = np.cumsum(breaks)
    events = Events(truth.at[first], stops[last], labels[first], stretch[first], truth.weight[first], ~breaks[first])
    return Events(*(column[events.label != null] for column in events))


def _near(true: Events, predicted: Events, tolerance: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the pairs of a predicted and a true event of one class that overlap, within the tolerance.

    They are two arrays of positions: the `guesses` among the predicted events, and their `targets` among the true ones.
    """
    low = np.searchsorted(true.stop + tolerance, predicted.start, side="right")
    high = np.searchsorted(true.start - tolerance, predicted.stop, side="left")
    counts = np.maximum(high - low, 0)
    guesses = np.repeat(np.arange(len(counts)), counts)
    targets = low[guesses] + np.arange(len(guesses)) - (np.cumsum(counts) - counts)[guesses]
    alike = (predicted.label[guesses] == true.label[targets]) & (predicted.stretch[guesses] == true.stretch[targets])
    return guesses[alike], targets[alike]


def _paired(guesses: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Give the true events that get a predicted one to themselves, from possible pairs in the order of preference."""
    taken: dict[int, None] = {}
    latest = -1
    for guess, event in zip(guesses.tolist(), events.tolist()):
        if guess != latest and event not in taken:
            taken[event] = None
            latest = guess
    return np.array(list(taken), int)


def _matched(true: Events, predicted: Events, guesses: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Give the true events that match a predicted one. Each predicted event in turn takes the best that is left."""
    starts = np.stack([true.start[targets], predicted.start[guesses]])
    stops = np.stack([true.stop[targets], predicted.stop[guesses]])
    overlap = (stops.min(axis=0) - starts.max(axis=0)) / (stops.max(axis=0) - starts.min(axis=0))
    order = np.lexsort((-overlap, guesses))
    order = order[overlap[order] >= OVERLAP]
    return _paired(guesses[order], targets[order])


def event_counts(truth: Truth, labels: np.ndarray, classes: int, null: int | None, rate: float) -> np.ndarray:
    """Count a part's events, as [class, COUNTS]. Each counts for its weight.

    A predicted event finds at most one true event of its class: the earliest that is near it and not yet found, which
    finds the most in all. One that is near none is a false alarm. `matched` pairs them by their overlap instead.
    `onset_samples` sums how far a found event's start lies from the nearest predicted start, over the `onsets` events
    that begin inside labelled time.
    """
    true = events_of(truth, truth.true, null)
    predicted = events_of(truth, labels, null)
    predicted = Events(*(column[predicted.label < classes] for column in predicted))  # unknown is no event
    guesses, targets = _near(true, predicted, round(TOLERANCE_SECONDS * rate))

    found = _paired(guesses, targets)
    timed = found[true.start_is_seen[found]]
    onset_error = np.full(len(true.start), np.inf)
    np.minimum.at(onset_error, targets, np.abs(predicted.start[guesses] - true.start[targets]))

    def by_class(events: Events, chosen: np.ndarray | slice, values: np.ndarray | float = 1.0) -> np.ndarray:
        return np.bincount(events.label[chosen], events.weight[chosen] * values, classes)

    columns = [
        by_class(true, slice(None)),
        by_class(true, found),
        by_class(predicted, slice(None)),
        by_class(predicted, np.delete(np.arange(len(predicted.start)), guesses)),
        by_class(true, _matched(true, predicted, guesses, targets)),
        by_class(true, timed, onset_error[timed]),
        by_class(true, timed),
    ]
    return np.stack(columns, axis=1, dtype=float)


def mistaken_events(truth: Truth, labels: np.ndarray, classes: int, null: int | None, rate: float) -> list[Events]:
    """Give the events that `event_counts` counts as missed, and those that it counts as false alarms."""
    true = events_of(truth, truth.true, null)
    predicted = events_of(truth, labels, null)
    predicted = Events(*(column[predicted.label < classes] for column in predicted))
    guesses, targets = _near(true, predicted, round(TOLERANCE_SECONDS * rate))
    missed = Events(*(np.delete(column, _paired(guesses, targets)) for column in true))
    return [missed, Events(*(np.delete(column, guesses) for column in predicted))]


def are_snippets(data: Dataset, spans: np.ndarray) -> bool:
    """Say whether most of the labelled time lies in short stretches amid unlabelled time, and so can show no rate."""
    runs = label_runs(data.labels != UNLABELLED, spans)
    seconds = (runs[:, 1] - runs[:, 0]) / data.rate
    labelled = runs[:, 2] == 1
    border = ~labelled & (seconds >= _BORDER_SECONDS)
    joined = np.diff(np.searchsorted(spans[:, 0], runs[:, 0], side="right")) == 0  # to the next run, in one span
    bordered = np.append(border[1:] & joined, False) | np.append(False, border[:-1] & joined)
    in_snippets = seconds[labelled & bordered & (seconds < _SNIPPET_SECONDS)].sum()
    return bool(in_snippets > seconds[labelled].sum() / 2)


def event_scores(counts: np.ndarray) -> dict[str, float]:
    """Give the segmental F1 and the event F1 of counts from `event_counts`, over all classes together."""
    events, found, predicted, false_alarms, matched, *_ = counts.sum(axis=0).tolist()
    if not events and not predicted:
        return {"segment_f1": 1.0, "event_f1": 1.0}
    return {
        "segment_f1": 2 * matched / (events + predicted),
        "event_f1": 2 * found / (events + found + false_alarms),
    }


def describe_events(
    counts: np.ndarray, classes: Sequence[str], null: int | None, rate: float, samples: int, snippets: bool = False
) -> dict[str, Any]:
    """Give the scores by event, in all and for each class, from the `event_counts` of so many labelled samples.

    Where the labels are `snippets`, the rate of false alarms and the error of onset are None.
    """
    hours = samples / rate / 3600

    def described(rows: np.ndarray) -> dict[str, Any]:
        events, found, _, false_alarms, _, onset_samples, onsets = rows.sum(axis=0).tolist()
        return {
            "events": round(events),
            "found": round(found),
            "missed": round(events) - round(found),
            "false_alarms": round(false_alarms),
            "false_alarms_an_hour": None if snippets else false_alarms / hours,
            "onset_error_seconds": onset_samples / onsets / rate if onsets and not snippets else None,
        } | event_scores(rows)

    by_class = {name: described(counts[[label]]) for label, name in enumerate(classes) if label != null}
    return described(counts) | {"hours": hours, "tolerance_seconds": TOLERANCE_SECONDS, "classes": by_class}
