"""Following the clock of live rows, so that a stream sees the even samples that `predict` would read from a file."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from harjax.data.resampling import same_rate
from harjax.data.tabular.clock_repair import evenly_spread, in_order
from harjax.data.tabular.even_sampling import estimate_rate
from harjax.deploy.reordering import Move, Reordering
from harjax.deploy.stream import Label, Stream

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_ROWS_FOR_A_RATE = 32
_MOST_HELD = 5000
_NEAR = 0.05  # a rate this close to the expected one is taken to be it, since a few rows tell no better
_DRIFT = 0.02  # the share of a row's lateness that is put down to the clock's drift


def _unit(readings: np.ndarray, rate: float) -> float:
    """Give the seconds in one unit of a clock, for rows that are expected at about `rate`."""
    steps = np.diff(readings)
    step = float(np.median(steps[steps > 0]) * np.mean(steps > 0)) if (steps > 0).any() else math.nan
    epochs = [unit for unit in _UNITS if 1e9 < readings[0] * unit < 3e9 and not step * unit > 10]
    if epochs or math.isnan(step):
        return next(iter(epochs), 1.0)
    if step == 1:  # it counts samples
        return 1 / rate
    return min(_UNITS, key=lambda unit: abs(math.log(step * unit * rate)))


class ClockedStream:
    """Takes rows with the readings of their clock.

    It finds their rate, puts them in order, fills short gaps and restarts at long ones.
    """

    def __init__(self, open_stream: Callable[[float], Stream], rate: float, max_gap: float) -> None:
        """`open_stream` gives a stream for samples at some rate, and `rate` is the one that is expected."""
        self._open_stream = open_stream
        self._expected = rate
        self._max_gap = max_gap
        self._stream = open_stream(rate)
        self._unit: float | None = None
        self._held: list[tuple[float, Sequence[float]]] = []  # rows that wait for their rate, or for a late row
        self._last: tuple[float, Sequence[float]] | None = None  # the latest row that was used, in seconds
        self._rate = rate
        self._tick = 0.0  # the step of a clock that is coarser than the sampling
        self._due = 0.0  # when the next sample is due
        self._reordering = Reordering()
        self.skipped = 0  # rows that came too late, or whose time was far from their neighbours'

    def push(self, reading: float, sample: Sequence[float]) -> list[Label]:
        """Take one row, and give any new labels."""
        self._held.append((reading, sample))
        return self._drain(ending=False)

    def flush(self) -> list[Label]:
        """End the recording, and give its last labels."""
        labels = self._drain(ending=True)
        self._last = None
        return labels + self._stream.flush()

    def _rate_is_known(self) -> bool:
        readings = np.array([reading for reading, _ in self._held])
        if len(readings) >= 2:
            step = (readings[1] - readings[0]) * (self._unit or _unit(readings[:2], self._expected))
            if step > 0 and same_rate(1 / step, self._expected):
                return True
        return len(readings) >= _MOST_HELD or (len(readings) >= _ROWS_FOR_A_RATE and len(np.unique(readings)) > 3)

    def _begin(self) -> None:
        """Find the rate of the rows that wait, and put the earliest of their recording first."""
        readings = np.array([reading for reading, _ in self._held])
        self._unit = self._unit or _unit(readings, self._expected)
        order = np.arange(len(readings))[in_order(readings * self._unit)]
        times = readings[order] * self._unit
        self._held.insert(0, self._held.pop(order[0]))
        spaced = evenly_spread(times)
        steps = np.diff(times)
        self._tick = 0.0 if spaced is times else float(np.median(steps[steps > 0]))
        if len(steps) and not steps.any():  # a clock that stands still
            self._tick = math.inf

        rate = estimate_rate([spaced]) or self._expected
        rate = self._expected if abs(rate / self._expected - 1) < _NEAR else rate
        if rate != self._rate:
            self._stream = self._open_stream(rate)
        self._rate = rate
        self._due = spaced[0]

    def _drain(self, ending: bool) -> list[Label]:
        """Pass on the rows that need wait no longer, and give their labels."""
        labels = []
        while self._held:
            if self._last is None:
                if not ending and not self._rate_is_known():
                    break
                self._begin()
            move = self._next_move(ending)
            if move.action == "wait":
                break
            if move.action == "skip":
                labels += self._skip()
                continue

            reading, sample = self._held[move.row]
            time = reading * (self._unit or 1.0)
            longest = max(self._max_gap, 2.5 / self._rate, 1.5 * self._tick)
            if self._last and (move.action == "restart" or time - self._last[0] > longest):
                labels += self._stream.flush()
                self._last = None
                continue
            del self._held[move.row]
            labels += self._take(time, sample)
        return labels

    def _next_move(self, ending: bool) -> Move:
        if self._last is None:
            return Move("use")
        times = [reading * (self._unit or 1.0) for reading, _ in self._held]
        step = 1.5 * max(1 / self._rate, self._tick)
        return self._reordering.next_move(times, self._last[0], step, ending or len(times) >= _MOST_HELD)

    def _skip(self) -> list[Label]:
        """Drop the first row. A coarse clock places rows by their count, so there one that is a tick late is used."""
        assert self._last is not None
        reading, sample = self._held.pop(0)
        if abs(reading * (self._unit or 1.0) - self._last[0]) <= 1.5 * self._tick:
            return self._take(self._last[0], sample)
        self.skipped += 1
        return []

    def _take(self, time: float, sample: Sequence[float]) -> list[Label]:
        """Push one row, with interpolated samples for any short gap before it."""
        before = self._last
        self._last = time, sample
        period = 1 / self._rate
        if self._tick:
            self._due += period
            return self._stream.push(sample, self._due - period)

        count = round((time - self._due) / period) + 1
        if before is None or count == 1:
            self._due += period + _DRIFT * (time - self._due)
            return self._stream.push(sample, time)
        if count < 1 or time == before[0]:
            return []

        grid = self._due + period * np.arange(count)
        self._due = grid[-1] + period
        shares = np.clip((grid - before[0]) / (time - before[0]), 0, 1)[:, None]
        return self._stream.push((1 - shares) * np.array([before[1]]) + shares * np.array([sample]), grid[-1])
