"""Scores by event. An event is an unbroken stretch of one class other than Null."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.labelling.parts import Truth

TOLERANCE_SECONDS = 0.5  # how far a predicted event may lie from a true one, and still find it
OVERLAP = 0.25  # the least intersection over union of two segments that match, as in Lea et al. (2017)
COUNTS = ("events", "found", "predicted", "false_alarms", "matched", "onset_samples")


class Events(NamedTuple):
    start: np.ndarray
    stop: np.ndarray
    label: np.ndarray
    stretch: np.ndarray  # of unbroken, labelled samples


def events_of(truth: Truth, labels: np.ndarray, null: int | None) -> Events:
    """Merge the rows of a part into events, by these labels of the rows."""
    stops = truth.at + truth.size
    breaks = np.ones(len(labels), bool)
    breaks[1:] = (truth.at[1:] != stops[:-1]) | (truth.span[1:] != truth.span[:-1])
    opens = breaks.copy()
    opens[1:] |= labels[1:] != labels[:-1]
    first = np.flatnonzero(opens)
    last = np.append(first[1:], len(labels))[: len(first)] - 1
    events = Events(truth.at[first], stops[last], labels[first], np.cumsum(breaks)[first])
    return Events(*(column[events.label != null] for column in events))


def _near(true: Events, predicted: Events, tolerance: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the pairs of a predicted and a true event of one class that overlap, within the tolerance."""
    low = np.searchsorted(true.stop + tolerance, predicted.start, side="right")
    high = np.searchsorted(true.start - tolerance, predicted.stop, side="left")
    counts = np.maximum(high - low, 0)
    ours = np.repeat(np.arange(len(counts)), counts)
    theirs = low[ours] + np.arange(len(ours)) - (np.cumsum(counts) - counts)[ours]
    alike = (predicted.label[ours] == true.label[theirs]) & (predicted.stretch[ours] == true.stretch[theirs])
    return ours[alike], theirs[alike]


def _matched(true: Events, predicted: Events, ours: np.ndarray, theirs: np.ndarray) -> list[int]:
    """Give the true events that match a predicted one. Each predicted event in turn takes the best that is left."""
    starts = np.stack([true.start[theirs], predicted.start[ours]])
    stops = np.stack([true.stop[theirs], predicted.stop[ours]])
    overlap = (stops.min(axis=0) - starts.max(axis=0)) / (stops.max(axis=0) - starts.min(axis=0))
    order = np.lexsort((-overlap, ours))
    order = order[overlap[order] >= OVERLAP]
    taken: dict[int, None] = {}
    latest = -1
    for guess, event in zip(ours[order].tolist(), theirs[order].tolist()):
        if guess != latest and event not in taken:
            taken[event] = None
            latest = guess
    return list(taken)


def event_counts(truth: Truth, labels: np.ndarray, classes: int, null: int | None, rate: float) -> np.ndarray:
    """Count a part's events, as [class, COUNTS].

    A true event is found if a predicted one of its class is near, and a predicted event that is near none is a false
    alarm. `matched` pairs them one to one, so splitting or merging lowers it. `onset_samples` sums, over the events
    that were found, how far their start lies from the nearest predicted start.
    """
    true = events_of(truth, truth.true, null)
    predicted = events_of(truth, labels, null)
    predicted = Events(*(column[predicted.label < classes] for column in predicted))  # unknown is no event
    ours, theirs = _near(true, predicted, round(TOLERANCE_SECONDS * rate))

    onset = np.full(len(true.start), np.inf)
    np.minimum.at(onset, theirs, np.abs(predicted.start[ours] - true.start[theirs]))
    found = np.isfinite(onset)
    columns = [
        np.bincount(true.label, minlength=classes),
        np.bincount(true.label[found], minlength=classes),
        np.bincount(predicted.label, minlength=classes),
        np.bincount(np.delete(predicted.label, ours), minlength=classes),
        np.bincount(true.label[_matched(true, predicted, ours, theirs)], minlength=classes),
        np.bincount(true.label[found], onset[found], minlength=classes),
    ]
    return np.stack(columns, axis=1).astype(np.int64)


def event_scores(counts: np.ndarray) -> dict[str, float]:
    """Give the segmental F1 and the event F1 of counts from `event_counts`, over all classes together."""
    events, found, predicted, false_alarms, matched, _ = counts.sum(axis=0).tolist()
    if not events and not predicted:
        return {"segment_f1": 1.0, "event_f1": 1.0}
    return {
        "segment_f1": 2 * matched / (events + predicted),
        "event_f1": 2 * found / (events + found + false_alarms),
    }


def describe_events(
    counts: np.ndarray, classes: Sequence[str], null: int | None, rate: float, samples: int
) -> dict[str, Any]:
    """Give the scores by event, in all and for each class, from the `event_counts` of so many samples."""
    hours = samples / rate / 3600

    def described(rows: np.ndarray) -> dict[str, Any]:
        events, found, _, false_alarms, _, onset = rows.sum(axis=0).tolist()
        return {
            "events": events,
            "found": found,
            "missed": events - found,
            "false_alarms": false_alarms,
            "false_alarms_an_hour": false_alarms / hours,
            "onset_error_seconds": onset / found / rate if found else None,
        } | event_scores(rows)

    by_class = {name: described(counts[[label]]) for label, name in enumerate(classes) if label != null}
    return described(counts) | {"hours": hours, "tolerance_seconds": TOLERANCE_SECONDS, "classes": by_class}
