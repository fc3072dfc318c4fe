"""Noticing motion unlike any that was taught, and a sensor that is frozen.

A piece of signal is described by how much each sensor moves and how fast, which no turn of the device changes. Each
class has a box of the descriptions that it was taught with. A label becomes unknown when the signal lies outside the
box of its class, and each unit's watcher says for how long.
`allowances.py` opens the sides of the boxes beyond which a label must stay.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harjax.data.windows import gather

MARGINS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 8.0)  # by which a box is widened, as the logarithm of a ratio of sizes
OPEN = 99.0  # a side of a box that no description passes
_TAILS = 0.01  # of a class's pieces, that lie beyond each side of its box
_FEW = 2.0  # a box is widened by this over the root of its number of pieces
FROZEN = 2e-6  # of a channel's size; resampling leaves a constant signal this rough
_MOST_PIECES = 20_000  # of a class, that its box is fitted to
_CHUNK = 2**18  # samples that are described at once


class Sums(NamedTuple):
    """What is kept of pieces of signal. Each but `size` is [piece, channel]."""

    size: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # about the mean
    changes: np.ndarray  # the squares of the differences between neighbours


def sums_of(pieces: np.ndarray) -> Sums:
    """Sum up [piece, time, channel]."""
    series = np.ascontiguousarray(pieces.swapaxes(1, 2), np.float64)  # NumPy is quickest along the last axis
    mean = series.mean(axis=2)
    centred = series - mean[..., None]
    squares, changes = (np.einsum("pct,pct->pc", values, values) for values in (centred, np.diff(series)))
    return Sums(np.full((len(pieces), 1), pieces.shape[1]), mean, squares, changes)


@dataclass(frozen=True)
class Novelty:
    """A box for each class, around the descriptions of the motion that it was taught with."""

    sensors: list[list[int]]  # the channels of each
    floors: list[float]  # for each sensor, a movement that is as good as none
    block: int  # samples
    low: list[list[float]]  # [class, description]
    high: list[list[float]]
    may_freeze: list[bool]  # for each class, whether it was taught with a frozen signal
    rate: float

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.array, (self.floors, self.low, self.high, self.may_freeze)))

    def describe(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Give each piece's description, and whether it is frozen.

        For each sensor there is the logarithm of its movement, and twice that of its pace.
        """
        floors = self._arrays[0]

        def log_size(squares: np.ndarray) -> np.ndarray:
            by_sensor = np.stack([squares[:, sensor].sum(axis=1) for sensor in self.sensors], axis=1)
            return np.log(np.sqrt(by_sensor / sums.size) + floors)

        size = log_size(sums.squares)
        change = log_size(sums.changes)
        frozen = (sums.changes <= sums.size * (FROZEN * sums.mean) ** 2).all(axis=1) & (sums.size[:, 0] > 2)
        return np.hstack([size, 2 * (change - size)]), frozen

    def check(self, sums: Sums, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give how far each piece lies outside the box of its label, and whether it is frozen."""
        _, low, high, _ = self._arrays
        described, frozen = self.describe(sums)
        return np.maximum(low[labels] - described, described - high[labels]).max(axis=1), frozen

    def excess(self, outside: np.ndarray, dead: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give the margin from which each label would be known. None helps where the sensor is dead."""
        may_freeze = self._arrays[3]
        return np.where(dead & ~may_freeze[labels], np.inf, outside)

    def widened(self, margin: float) -> "Novelty":
        """Give it with larger boxes."""
        _, low, high, _ = self._arrays
        return replace(self, low=(low - margin).round(3).tolist(), high=(high + margin).round(3).tolist())


class Flicker:
    """Tells a dead sensor from a coarse one at rest, whose values stand still too, but now and then change again."""

    def __init__(self, grace: int) -> None:
        self._grace = grace
        self._was_frozen = False
        self._since_flicker = grace  # steps

    def dead(self, frozen: np.ndarray) -> np.ndarray:
        """Take whether each of a recording's next steps is frozen, and say which are so with no recent flicker."""
        if not (self._was_frozen or frozen.any()):
            self._since_flicker += len(frozen)
            return frozen
        steps = np.arange(1, len(frozen) + 1)
        flickers = np.append(self._was_frozen, frozen[:-1]) & ~frozen
        since_flicker = steps - np.maximum.accumulate(np.where(flickers, steps, -self._since_flicker))
        self._was_frozen = bool(frozen[-1])
        self._since_flicker = int(since_flicker[-1])
        return frozen & (since_flicker >= self._grace)


def sums_at(signal: np.ndarray, starts: np.ndarray, length: int) -> Sums:
    """Sum up the pieces of a signal that have these starts."""
    chunks = np.array_split(starts, len(starts) * length // _CHUNK + 1)
    of_chunks = [sums_of(gather(signal, chunk, length)) for chunk in chunks]
    return Sums(*map(np.concatenate, zip(*of_chunks)))


def some_of_each_class(true: np.ndarray, classes: int) -> np.ndarray:
    """Give the positions of evenly spaced pieces of each class, which are enough to fit its box."""
    by_class = [np.flatnonzero(true == label) for label in range(classes)]
    return np.concatenate([pieces[:: len(pieces) // _MOST_PIECES + 1] for pieces in by_class])


def _floor(sums: Sums, sensor: list[int]) -> float:
    """Give a movement that is as good as none for a sensor: a thousandth of a large one."""
    movements = np.sqrt(sums.squares[:, sensor].sum(axis=1) / sums.size[:, 0])
    large = float(np.quantile(movements, 0.9)) if len(movements) else 0.0
    return 1e-3 * large + 1e-20


def fitted_boxes(like: Novelty, sums: Sums, true: np.ndarray, classes: int) -> Novelty:
    """Give the boxes of some labelled pieces, with no margin. `like` has the sensors, the block and any floors.

    A class that has no piece gets a box that holds everything.
    """
    if not like.floors:
        like = replace(like, floors=[_floor(sums, sensor) for sensor in like.sensors])
    described, frozen = like.describe(sums)

    low = np.full((classes, described.shape[1]), -OPEN)
    high = np.full((classes, described.shape[1]), OPEN)
    may_freeze = []
    for label in range(classes):
        rows = true == label
        if rows.any():
            low[label], high[label] = np.quantile(described[rows], [_TAILS, 1 - _TAILS], 0)
        doubt = _FEW / np.sqrt(max(rows.sum(), 1))
        low[label] -= doubt
        high[label] += doubt
        may_freeze.append(bool(frozen[rows].sum() > _TAILS * rows.sum()))
    return replace(like, low=low.tolist(), high=high.tolist(), may_freeze=may_freeze)
