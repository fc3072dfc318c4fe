"""The calendar of a clock that counts seconds since 1970, in the local time that the file was written in."""

from typing import NamedTuple

import numpy as np

DAY = 86_400.0
_EARLIEST = 1e8  # 1973; a clock below this counts from some other start
_LATEST = 1e10


def is_date(seconds: float) -> bool:
    """Say whether a clock's reading is a date."""
    return bool(_EARLIEST < seconds < _LATEST)


class Zone(NamedTuple):
    """How far local time is ahead of the clock. Where a file names no zone, its clock is local time already."""

    since: tuple[float, ...] = (0.0,)  # the clock's readings from which each offset holds
    offsets: tuple[float, ...] = (0.0,)

    def offset(self, time: np.ndarray) -> np.ndarray:
        """Give the offset at each reading."""
        return np.array(self.offsets)[np.maximum(np.searchsorted(self.since, time, side="right") - 1, 0)]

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


def zone_of(time: np.ndarray, offsets: np.ndarray) -> Zone:
    """Give the zone of readings that were written with these offsets. Either may have NaN."""
    known = np.flatnonzero(np.isfinite(time + offsets))
    if not len(known):
        return Zone()
    known = known[np.argsort(time[known], kind="stable")]
    changes = known[np.diff(offsets[known], prepend=np.inf) != 0]
    return Zone(tuple(time[changes].tolist()), tuple(offsets[changes].tolist()))
