"""Putting live rows in the order of their clock, as `clock_repair.in_order` does for a whole file.

A row that follows the one before is used at once. Only after a hole do rows wait, for the one that may fill it.
"""

from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

from harjax.data.tabular.clock_repair import FURTHEST_BACK

_LEAST_PATIENCE = 0.1  # seconds, for a source whose holes are losses
_VAIN_WAITS = 3  # after which the holes are taken for losses


class Move(NamedTuple):
    """What to do with one of the waiting rows."""

    action: Literal["use", "skip", "restart", "wait"]
    row: int = 0


class Reordering:
    """Decides which waiting row comes next, and learns how late this source's rows can be. Times are in seconds."""

    def __init__(self) -> None:
        self._vain_waits = 0
        self._latest_seen = 0.0  # the most by which a row has been late
        self._holes: deque[tuple[float, float]] = deque(maxlen=64)  # the latest that were given up on

    @property
    def _patience(self) -> float:
        if self._vain_waits < _VAIN_WAITS:
            return FURTHEST_BACK
        return min(max(2 * self._latest_seen, _LEAST_PATIENCE), FURTHEST_BACK)

    def _behind(self, times: Sequence[float], last: float, ending: bool) -> Move:
        """Decide on a row that is earlier than the last one used. It is too late, a stray, or a clock that restarts."""
        if last - times[0] <= FURTHEST_BACK and any(start < times[0] < stop for start, stop in self._holes):
            self._latest_seen = max(self._latest_seen, last - times[0])
            return Move("skip")
        if len(times) == 1:
            return Move("skip" if ending else "wait")
        if 0 <= times[1] - last <= FURTHEST_BACK:
            return Move("skip")
        self._holes.clear()
        return Move("restart")

    def _after_hole(self, times: Sequence[float], last: float, step: float, ending: bool) -> Move:
        """Take the earliest row, once it fills the hole or there is no hope of one that does."""
        if times[0] - last > FURTHEST_BACK:  # a long gap, unless the next row shows this one to be a stray
            if len(times) == 1:
                return Move("use" if ending else "wait")
            return Move("skip" if 0 <= times[1] - last <= 5 * step else "use")

        count = next((row for row, time in enumerate(times) if time < last), len(times))  # before the clock goes back
        earliest = min(range(count), key=times.__getitem__)
        newest = max(times[:count])
        if times[earliest] - last <= step:
            self._latest_seen = max(self._latest_seen, max(times[:earliest]) - times[earliest])
        elif ending or count < len(times) - 1 or newest - last > self._patience:
            self._vain_waits += 1
            self._holes.append((last, times[earliest]))
        else:
            return Move("wait")
        return Move("use", earliest)

    def next_move(self, times: Sequence[float], last: float, step: float, ending: bool) -> Move:
        """Decide on the rows that wait, which have these times in the order of their arrival.

        Args:
            times: at least one.
            last: the time of the latest row that was used.
            step: the longest step of the clock that leaves no hole.
            ending: whether no more rows will come.
        """
        if times[0] < last:
            return self._behind(times, last, ending)
        if times[0] - last <= step:
            return Move("use")
        return self._after_hole(times, last, step, ending)
