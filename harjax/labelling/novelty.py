"""Noticing motion unlike any that was taught, and a sensor that is frozen.

A piece of signal is described by how much each sensor moves and how fast, which no turn of the device changes. Each
class has a box of the descriptions that it was taught with. A label becomes unknown when the signal lies outside the
box of its class: for a take as a whole, for a window in each of its quarters, and by sample for two seconds on end.
`allowances.py` opens the sides of the boxes beyond which a label must stay.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harjax.data.windows import gather, positions
from harjax.labelling.layout import Layout
from harjax.labelling.parts import Part, numbered
from harjax.text import caseless

MARGINS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 8.0)  # by which a box is widened, as the logarithm of a ratio of sizes
OPEN = 99.0  # a side of a box that no description passes
_BLOCK_SECONDS = 0.5
_PATIENCE = 4  # blocks
_QUARTERS = 4
_TAILS = 0.01  # of a class's pieces, that lie beyond each side of its box
_FEW = 2.0  # a box is widened by this over the root of its number of pieces
FROZEN = 2e-6  # of a channel's size; resampling leaves a constant signal this rough
_FLICKER_SECONDS = 60  # for which a sensor that has stood still and moved again is known to be alive
_MOST_PIECES = 20_000  # of a class, that its box is fitted to
_CHUNK = 2**18  # samples that are described at once


def label_names(classes: Sequence[str]) -> list[str]:
    """Give the names of the classes, and then that of the unknown label, which no class of the user's may have."""
    name = "unknown"
    while caseless(name) in map(caseless, classes):
        name += " (untaught)"
    return [*classes, name]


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
        size, change = (
            np.log(np.sqrt(np.stack([own[:, sensor].sum(axis=1) for sensor in self.sensors], 1) / sums.size) + floors)
            for own in (sums.squares, sums.changes)
        )
        frozen = (sums.changes <= sums.size * (FROZEN * sums.mean) ** 2).all(axis=1) & (sums.size[:, 0] > 2)
        return np.hstack([size, 2 * (change - size)]), frozen

    def judge(self, sums: Sums, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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

    def quarters(self, layout: Layout) -> np.ndarray:
        """Give where the pieces of a window start."""
        return np.linspace(0, layout.length - self.block, _QUARTERS).astype(int)

    def patience(self, layout: Layout) -> int:
        """Give the steps on end for which a label must lie outside its box."""
        return -(-_PATIENCE * self.block // layout.hop)

    def grace(self, layout: Layout) -> int:
        """Give the steps for which a frozen signal is excused after a flicker."""
        return -(-round(_FLICKER_SECONDS * self.rate) // layout.hop)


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
    return Sums(*map(np.concatenate, zip(*(sums_of(gather(signal, own, length)) for own in chunks))))


def _whole(signal: np.ndarray, spans: np.ndarray) -> Sums:
    return Sums(*map(np.concatenate, zip(*(sums_of(signal[None, start:stop]) for start, stop in spans))))


def fit_novelty(
    signal: np.ndarray, labels: np.ndarray, spans: np.ndarray, layout: Layout, like: Novelty, classes: int
) -> Novelty:
    """Give the boxes of the classes in these spans, with no margin. `like` has the sensors, the block and any floors.

    A class that has no piece there gets a box that holds everything.
    """
    starts = spans[:, 0] if layout.unit == "take" else positions(spans, like.block, like.block)
    true = labels[starts if layout.unit == "take" else starts + like.block // 2]
    chosen = [np.flatnonzero(true == label) for label in range(classes)]
    chosen = [own[:: len(own) // _MOST_PIECES + 1] for own in chosen]
    kept = np.concatenate(chosen)
    sums = _whole(signal, spans[kept]) if layout.unit == "take" else sums_at(signal, starts[kept], like.block)

    if not like.floors:
        sizes = [np.sqrt(sums.squares[:, sensor].sum(axis=1) / sums.size[:, 0]) for sensor in like.sensors]
        like = replace(like, floors=[1e-3 * float(np.quantile(own, 0.9) if len(own) else 0) + 1e-20 for own in sizes])
    described, frozen = like.describe(sums)
    everything = np.outer([-OPEN, OPEN], np.ones(described.shape[1]))
    own = [true[kept] == label for label in range(classes)]
    boxes = np.array(
        [np.quantile(described[rows], [_TAILS, 1 - _TAILS], 0) if rows.any() else everything for rows in own]
    )
    doubt = _FEW / np.sqrt([[max(rows.sum(), 1)] for rows in own])
    may_freeze = [bool(frozen[rows].sum() > _TAILS * rows.sum()) for rows in own]
    return replace(like, low=(boxes[:, 0] - doubt).tolist(), high=(boxes[:, 1] + doubt).tolist(), may_freeze=may_freeze)


def blank_novelty(sensors: list[list[int]], layout: Layout, rate: float) -> Novelty:
    """Give what `fit_novelty` starts from."""
    block = max(round(_BLOCK_SECONDS * rate), 8)
    if layout.unit == "window":
        block = min(max(layout.length // _QUARTERS, 8), layout.length)
    return Novelty(sensors, [], block, [], [], [], rate)


def held_for(excess: np.ndarray, place: np.ndarray, patience: int) -> np.ndarray:
    """Give each step's least excess over itself and the steps before it. `place` counts the steps of its recording."""
    least = np.where(place >= patience - 1, excess, -np.inf)
    for back in range(1, min(patience, len(excess))):
        least[back:] = np.minimum(least[back:], excess[:-back])
    return least


def latest_block(ends: np.ndarray, novelty: Novelty) -> np.ndarray:
    """Give the block by which a step is judged, from the samples of the recording up to its end. It is -1 if none."""
    return ends // novelty.block - 1


def judge_windows(
    novelty: Novelty, signal: np.ndarray, starts: np.ndarray, layout: Layout, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give how far each window's most ordinary quarter lies outside its box, and whether all quarters are frozen."""
    quarters = starts[:, None] + novelty.quarters(layout)
    outside, frozen = novelty.judge(sums_at(signal, quarters.ravel(), novelty.block), np.repeat(labels, _QUARTERS))
    return outside.reshape(quarters.shape).min(axis=1), frozen.reshape(quarters.shape).min(axis=1)


def judge_steps(
    novelty: Novelty, signal: np.ndarray, starts: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Judge each step by the block that begins at its entry of `starts`. That is negative if no block has ended yet."""
    judged = np.flatnonzero(starts >= 0)
    classes = len(novelty.low)
    pairs, which = np.unique(starts[judged] * classes + labels[judged], return_inverse=True)
    distinct_starts, distinct_labels = np.divmod(pairs, classes)
    found = novelty.judge(sums_at(signal, distinct_starts, novelty.block), distinct_labels)

    outside = np.full(len(labels), np.inf)
    frozen = np.zeros(len(labels), bool)
    outside[judged] = found[0][which]
    frozen[judged] = found[1][which]
    return outside, frozen


def excess_of(
    novelty: Novelty, signal: np.ndarray, spans: np.ndarray, layout: Layout, part: Part, labels: np.ndarray
) -> np.ndarray:
    """Give, for each output of a part, the margin from which its label would no longer be unknown."""
    first, stop = spans[np.searchsorted(spans[:, 0], part.at, side="right") - 1].T
    if layout.unit == "take":
        return novelty.excess(*novelty.judge(_whole(signal, np.column_stack([first, stop])), labels), labels)

    if layout.unit == "window":
        fits = np.flatnonzero(part.at + layout.length <= stop)
        outside = np.full(len(labels), -np.inf)
        frozen = np.zeros(len(labels), bool)
        outside[fits], frozen[fits] = judge_windows(novelty, signal, part.at[fits], layout, labels[fits])
    else:
        block = latest_block(np.minimum(part.at + layout.reach, stop) - first, novelty)
        outside, frozen = judge_steps(novelty, signal, np.where(block < 0, -1, first + block * novelty.block), labels)

    by_stretch = np.split(frozen, np.cumsum(part.sizes)[:-1])
    dead = np.concatenate([Flicker(novelty.grace(layout)).dead(steps) for steps in by_stretch])
    excess = novelty.excess(outside, dead, labels)
    if layout.unit == "window":
        return excess
    return held_for(excess, numbered(part.sizes)[1], novelty.patience(layout))
