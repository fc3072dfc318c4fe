"""Alarms at a chosen rate: the threshold as a change to a decoder, and how sure a measured rate is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.labelling.decoder import Decoder
from harjax.labelling.events import COUNTS
from harjax.labelling.parts import Truth

SHIFTS = np.arange(-8, 4.1, 0.5).tolist()  # of the log-odds of an alarm, from the strictest threshold on
_LEAST_EXPECTED = 3  # with fewer false alarms allowed in all, even none would not show the rate at 95%


class Alarms(NamedTuple):
    """Which classes raise an alarm, and how many false alarms are allowed."""

    an_hour: float  # the most false ones
    classes: tuple[int, ...]


def shifted(decoder: Decoder, alarming: Sequence[int], shift: float, classes: int) -> Decoder:
    """Give a decoder for which the odds of these classes are e to the power of `shift` times as high."""
    gains = np.array(decoder.gains or [1.0] * classes)
    gains[list(alarming)] *= np.exp(shift)
    return replace(decoder, gains=tuple(gains.tolist()))


def alarm_counts(counts: np.ndarray, alarming: Sequence[int]) -> np.ndarray:
    """From `event_counts`, give the events, those found and the false alarms of these classes."""
    return counts[list(alarming)].sum(axis=0)[[COUNTS.index(name) for name in ("events", "found", "false_alarms")]]


def typical_weights(truths: Sequence[Truth], alarming: Sequence[int]) -> np.ndarray:
    """Give how many events each tested one stands for, and how many hours each tested hour does.

    Both are 1 unless the data was thinned. They are Kish's (1965) ratio of a weighted count to its effective size.
    """
    amount = np.concatenate([truth.amount for truth in truths])
    weight = np.concatenate([truth.weight for truth in truths])
    in_event = np.isin(np.concatenate([truth.true for truth in truths]), alarming)
    of_events = np.average(weight[in_event], weights=amount[in_event]) if in_event.any() else 1.0
    return np.array([of_events, np.average(weight, weights=amount)])


def _share_interval(found: float, events: float) -> list[float]:
    """Give Clopper and Pearson's 95% interval of a share."""
    from scipy import special

    lowest = special.betaincinv(found, events - found + 1, 0.025) if found else 0.0
    highest = special.betaincinv(found + 1, events - found, 0.975) if found < events else 1.0
    return [float(lowest), float(highest)]


def rate_interval(count: float, hours: float) -> list[float]:
    """Give Garwood's exact 95% interval of a Poisson rate."""
    from scipy import special

    fewest = special.gammaincinv(count, 0.025) if count else 0.0
    return [float(fewest / hours), float(special.gammaincinv(count + 1, 0.975) / hours)]


def describe_alarms(
    counts: np.ndarray, curve: np.ndarray, hours: float, wanted: float, weights: Sequence[float] = (1.0, 1.0)
) -> dict[str, Any]:
    """Give what `alarm_counts` of so many hours show, with 95% intervals.

    `curve` has those counts for each threshold. `weights` is from `typical_weights`, and widens the intervals.
    """
    events, found, false_alarms = counts.tolist()
    event_weight, hour_weight = weights
    return {
        "wanted_an_hour": wanted,
        "hours": hours,
        "enough_hours": wanted * hours / hour_weight >= _LEAST_EXPECTED,
        "events": round(events),
        "found": round(found),
        "found_interval": _share_interval(found / event_weight, events / event_weight),
        "false_alarms": round(false_alarms),
        "an_hour": false_alarms / hours,
        "an_hour_interval": rate_interval(false_alarms / hour_weight, hours / hour_weight),
        "curve": [{"an_hour": wrong / hours, "found": round(right)} for _, right, wrong in curve.tolist()],
    }
