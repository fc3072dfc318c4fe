"""Noticing motion unlike any that was taught, and a sensor that is frozen.

A piece of signal is described by how much each sensor moves and how fast, which no turn of the device changes. Each
class has a box of the descriptions that it was taught with. A label becomes unknown when the signal lies outside the
box of its class: for a take as a whole, for a window in each of its quarters, and by sample for two seconds on end.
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
_BLOCK_SECONDS = 0.5
_PATIENCE = 4  # blocks
_QUARTERS = 4
_TAILS = 0.01  # of a class's pieces, that lie beyond each side of its box
_FEW = 2.0  # a box is widened by this over the root of its number of pieces
FROZEN = 2e-6  # of a channel's size; resampling leaves a constant signal this rough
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

    def excess(self, sums: Sums, labels: np.ndarray) -> np.ndarray:
        """Give how far each piece lies outside the box of its label."""
        _, low, high, may_freeze = self._arrays
        described, frozen = self.describe(sums)
        outside = np.maximum(low[labels] - described, described - high[labels]).max(axis=1)
        return np.where(frozen & ~may_freeze[labels], np.inf, outside)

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
    everything = np.outer([-99, 99], np.ones(described.shape[1]))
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
    return Novelty(sensors, [], block, [], [], [])


def held_for(excess: np.ndarray, place: np.ndarray, patience: int) -> np.ndarray:
    """Give each step's least excess over itself and the steps before it. `place` counts the steps of its recording."""
    least = np.where(place >= patience - 1, excess, -np.inf)
    for back in range(1, min(patience, len(excess))):
        least[back:] = np.minimum(least[back:], excess[:-back])
    return least


def latest_block(ends: np.ndarray, novelty: Novelty) -> np.ndarray:
    """Give the block by which a step is judged, from the samples of the recording up to its end. It is -1 if none."""
    return ends // novelty.block - 1


def excess_of(
    novelty: Novelty, signal: np.ndarray, spans: np.ndarray, layout: Layout, part: Part, labels: np.ndarray
) -> np.ndarray:
    """Give, for each output of a part, the margin from which its label would no longer be unknown."""
    first, stop = spans[np.searchsorted(spans[:, 0], part.at, side="right") - 1].T
    if layout.unit == "take":
        return novelty.excess(_whole(signal, np.column_stack([first, stop])), labels)
    if layout.unit == "window":
        fits = np.flatnonzero(part.at + layout.length <= stop)
        pieces = [sums_at(signal, part.at[fits] + offset, novelty.block) for offset in novelty.quarters(layout)]
        excess = np.full(len(labels), -np.inf)
        excess[fits] = np.min([novelty.excess(sums, labels[fits]) for sums in pieces], axis=0)
        return excess

    block = latest_block(np.minimum(part.at + layout.reach, stop) - first, novelty)
    judged = np.flatnonzero(block >= 0)
    pairs, which = np.unique((first + block * novelty.block)[judged] * len(novelty.low) + labels[judged], False, True)
    starts, own = np.divmod(pairs, len(novelty.low))
    excess = np.full(len(labels), np.inf)
    excess[judged] = novelty.excess(sums_at(signal, starts, novelty.block), own)[which]
    return held_for(excess, numbered(part.sizes)[1], novelty.patience(layout))
