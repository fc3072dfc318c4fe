"""The calendar of a clock, in the local time that its file was written in."""

from time import localtime
from typing import NamedTuple

import numpy as np
import pandas as pd

DAY = 86_400.0
_HOUR = 3600.0
_QUARTER_HOUR = 900.0
_EARLIEST = 1e8  # 1973; a clock below this counts from some other start
_LATEST = 1e10  # 2286
_DAYS_TO_1970 = {"spreadsheet": 25_569, "matlab": 719_529}  # from the day 0 of each
_SLACK = 1.5  # seconds, since a coarse clock may be a tick off
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_LONGEST_PAUSE = 12 * _HOUR  # after a longer one, a logger's clock may have been set anew


def is_date(seconds: float) -> bool:
    """Say whether a clock's reading is a date."""
    return bool(_EARLIEST < seconds < _LATEST)


def from_days(days: np.ndarray) -> np.ndarray | None:
    """Give seconds since 1970 if these are dates of this era, in the days that a spreadsheet or MATLAB counts."""
    for epoch in _DAYS_TO_1970.values():
        if is_date((float(np.nanmedian(days)) - epoch) * DAY):
            return (days - epoch) * DAY
    return None


class Zone(NamedTuple):
    """How far local time is ahead of the clock. For a clock that counts from a known start, that is the start."""

    since: tuple[float, ...] = (0.0,)  # the clock's readings from which each offset holds
    offsets: tuple[float, ...] = (0.0,)
    utc: bool = False  # the clock counts from 1970 in UTC, and is not just local time as a number

    def offset(self, time: np.ndarray) -> np.ndarray:
        """Give the offset at each reading."""
        return np.array(self.offsets)[np.maximum(np.searchsorted(self.since, time, side="right") - 1, 0)]

    def knows_dates(self, time: float) -> bool:
        """Say whether a reading stands for a date."""
        return is_date(time + self.offset(np.array(time)))

    def dates(self, time: np.ndarray) -> np.ndarray:
        """Give the local date and time of each reading, to the millisecond."""
        return np.rint(1000 * (time + self.offset(time))).astype(np.int64).astype("datetime64[ms]")

    def readings(self, local: np.ndarray) -> np.ndarray:
        """Give the clock's readings at these local times, which are in seconds too."""
        return local - self.offset(local - self.offset(local))

    def midnights(self, first: float, last: float) -> np.ndarray:
        """Give the readings between two others at which a day begins."""
        found = self.readings(DAY * np.arange(first // DAY - 1, last // DAY + 2))
        return found[(found > first) & (found < last)]


def zone_of(time: np.ndarray, offsets: np.ndarray, utc: bool = True) -> Zone:
    """Give the zone of readings that were written with these offsets. Either may have NaN."""
    known = np.flatnonzero(np.isfinite(time + offsets))
    if not len(known):
        return Zone()
    known = known[np.argsort(time[known], kind="stable")]
    changes = known[np.diff(offsets[known], prepend=np.inf) != 0]
    return Zone(tuple(time[changes].tolist()), tuple(offsets[changes].tolist()), utc)


def _quarter_hours(first: float, last: float) -> np.ndarray:
    """Give the readings at which a zone may change its offset, for up to ten years."""
    return np.arange(first // _QUARTER_HOUR, min(last, first + 3650 * DAY) // _QUARTER_HOUR + 1) * _QUARTER_HOUR


def named_zone(name: str, first: float, last: float) -> Zone:
    """Give a zone such as Europe/Paris, between two readings in UTC."""
    time = _quarter_hours(first, last)
    local = pd.to_datetime(time, unit="s", utc=True).tz_convert(name).tz_localize(None)
    return zone_of(time, (local - pd.Timestamp(0)).total_seconds().to_numpy() - time)


def running_on(stretches: np.ndarray, name: str) -> Zone:
    """Give the zone of a logger that was set to local time, and whose clock ignores changes of summer time.

    Args:
        stretches: [stretch, (first, last)], the readings between which it recorded.
        name: the zone in which it was worn, such as Europe/Paris.
    """
    first = stretches.min()
    last = stretches.max()
    wall = named_zone(name, first - DAY, last + DAY)
    stretches = stretches[np.argsort(stretches[:, 0])]
    pauses = np.flatnonzero(stretches[1:, 0] - stretches[:-1, 1] > _LONGEST_PAUSE)
    since = []
    offsets = []
    for session in np.split(stretches, pauses + 1):
        start = session.min()
        when_set = float(start - wall.readings(start))
        changes = [change + when_set for change in wall.since if start < change + when_set <= session.max()]
        for reading in (float(start), *changes):
            since.append(reading)
            offsets.append(float(wall.offset(np.array(reading - when_set))) - when_set)
    return zone_of(np.array(since), np.array(offsets), utc=False)


def local_zone(first: float, last: float) -> Zone:
    """Give this computer's zone, between two readings in UTC."""
    time = _quarter_hours(first, last)
    return zone_of(time, np.array([localtime(reading).tm_gmtoff for reading in time], float))


def without_summer_time(time: np.ndarray) -> tuple[np.ndarray, Zone]:
    """Take the jumps out of a local clock that is put forward or back by an hour, on a night in spring or autumn."""
    steps = np.diff(time)
    jumps = np.flatnonzero(np.abs(np.abs(steps) - _HOUR) <= _SLACK)
    hours = np.rint(time[jumps] / _HOUR)
    months = (hours * _HOUR).astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    is_on_the_hour = np.abs(time[jumps] - hours * _HOUR) <= _SLACK
    is_at_night = hours % 24 <= 4
    jumps = jumps[is_on_the_hour & is_at_night & np.isin(months, _MONTHS_OF_CHANGE)]
    if not len(jumps):
        return time, Zone()
    offsets = np.zeros(len(time))
    offsets[jumps + 1] = _HOUR * np.sign(steps[jumps])
    offsets = offsets.cumsum()
    return time - offsets, zone_of(time - offsets, offsets, utc=False)
