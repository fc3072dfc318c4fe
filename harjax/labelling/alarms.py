"""Alarms at a chosen rate: the threshold as a change to a decoder, and how sure a measured rate is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.labelling.decoder import Decoder
from harjax.labelling.events import COUNTS

SHIFTS = np.arange(-8, 4.1, 0.5).tolist()  # of the log-odds of an alarm, from the strictest threshold on
_LEAST_EXPECTED = 3  # with fewer false alarms allowed in all, even none would not show the rate at 95%


class Alarms(NamedTuple):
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


def describe_alarms(counts: np.ndarray, curve: np.ndarray, hours: float, wanted: float) -> dict[str, Any]:
    """Give what `alarm_counts` of so many hours show, with exact 95% intervals. `curve` has them for each threshold."""
    from scipy import special

    events, found, false_alarms = counts.tolist()
    fewest = special.gammaincinv(false_alarms, 0.025) if false_alarms else 0.0
    lowest = special.betaincinv(found, events - found + 1, 0.025) if found else 0.0
    highest = special.betaincinv(found + 1, events - found, 0.975) if found < events else 1.0
    return {
        "wanted_an_hour": wanted,
        "hours": hours,
        "enough_hours": wanted * hours >= _LEAST_EXPECTED,
        "events": events,
        "found": found,
        "found_interval": [float(lowest), float(highest)],
        "false_alarms": false_alarms,
        "an_hour": false_alarms / hours,
        "an_hour_interval": [float(fewest / hours), float(special.gammaincinv(false_alarms + 1, 0.975) / hours)],
        "curve": [{"an_hour": wrong / hours, "found": right} for _, right, wrong in curve.tolist()],
    }
