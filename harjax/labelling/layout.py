"""Which samples each output of a model reads, and which it describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harjax.config.sections import Recipe, Unit

_WINDOW_SHARE = 0.8  # of max_delay, that a window may look ahead. The decoder has the rest.
_WINDOW_HOP_SECONDS = 0.5


@dataclass(frozen=True)
class Layout:
    """Where a model's outputs lie in a recording. All sizes are in samples.

    By window, output `j` reads and describes the window that starts at `j * hop`.
    By sample, it describes the `hop` samples from `j * hop` on, which are called a step, and reads a window around the
    step's centre. Beyond the ends of the recording, the first and the last sample repeat.
    By take, the recording is cut into pieces of about `hop` samples, each is stretched to `length`, and their outputs
    are averaged. A `pooled` take is not cut: its neighbouring samples are averaged until at most `hop` are left.

    A model that carries a state from sample to sample has a `length` of 0, and an output for each sample.
    """

    unit: Unit
    length: int
    hop: int
    after: int = 1  # by sample, how much of the window lies from the step's centre on
    pooled: bool = False

    @property
    def lead(self) -> int:
        """How far a window begins before the first sample of its step."""
        if self.unit != "sample" or not self.length:
            return 0
        return self.length - self.after - self.hop // 2

    @property
    def delay(self) -> int:
        """The furthest that an output looks beyond a sample that it describes."""
        return self.hop // 2 + self.after - 1

    @property
    def reach(self) -> int:
        """How many of a step's own samples have surely arrived when its output is known."""
        return min(self.hop, self.delay + 1)

    def counts(self, sizes: np.ndarray) -> np.ndarray:
        """Give the number of windows in recordings of these sizes."""
        if not self.length:
            return sizes
        if self.unit == "window":
            return np.maximum((sizes - self.length) // self.hop + 1, 0)
        if self.unit == "sample":
            return -(-sizes // self.hop)
        return np.ones_like(sizes) if self.pooled else np.maximum((sizes + self.hop // 2) // self.hop, 1)

    def extent(self, count: int) -> int:
        """Give the samples that so many windows in a row cover."""
        return (count - 1) * self.hop + self.length

    def piece_edges(self, size: int) -> np.ndarray:
        """Give the edges of a take's pieces. The last piece is between a half and one and a half of the others."""
        count = int(self.counts(np.array(size)))
        return np.append(np.arange(count) * self.hop, size)

    def as_window(self, piece: np.ndarray) -> np.ndarray:
        """Give a piece of a take as the model sees it."""
        if self.pooled:
            firsts = np.arange(0, len(piece), 2 ** ((len(piece) - 1) // self.hop).bit_length())
            sums = np.add.reduceat(piece, firsts, dtype=np.float64)
            piece = (sums / np.diff(firsts, append=len(piece))[:, None]).astype(np.float32)
        return stretched(piece, self.length)

    def decoder_steps(self, max_delay: int) -> int:
        """Give the steps that a decoder may look ahead, if the labels may be `max_delay` samples late in all."""
        return max((max_delay - self.delay) // self.hop, 0)


def stretched(piece: np.ndarray, length: int) -> np.ndarray:
    """Resample [time, channel] to `length` samples, by linear interpolation from its first sample to its last."""
    at = np.linspace(0, len(piece) - 1, length)
    left = at.astype(int)
    right = np.minimum(left + 1, len(piece) - 1)
    weight = (at - left).astype(np.float32)[:, None]
    return piece[left] * (1 - weight) + piece[right] * weight


def delay_in_samples(seconds: float, rate: float) -> int:
    """Round a delay down to whole samples."""
    return math.floor(seconds * rate + 1e-6)


def _dense_layout(recipe: Recipe, rate: float) -> Layout:
    model = dict(recipe.model)
    hop = max(1, round(rate / model["steps_a_second"]))
    each_side = 1 + sum(model["dilations"])
    allowed = delay_in_samples(model["ahead"] * recipe.max_delay, rate)
    centred = hop - hop // 2 + each_side * hop
    return Layout("sample", (2 * each_side + 1) * hop, hop, min(centred, allowed - hop // 2 + 1))


def layout_of(recipe: Recipe, rate: float) -> Layout:
    """Give the layout of a recipe's model on data of this rate."""
    window = recipe.window
    if recipe.model.kind == "sample":
        return Layout("take" if recipe.unit == "take" else "sample", 0, 1)
    if recipe.unit == "take":
        most = window.length * window.stretch
        return Layout("take", window.length, most + most % 2 * window.pooled, pooled=window.pooled)
    if recipe.unit != "sample":
        return Layout("window", window.length, window.hop)
    if recipe.model.kind == "dense":
        return _dense_layout(recipe, rate)

    hop = window.step or min(window.hop, max(1, round(_WINDOW_HOP_SECONDS * rate)))
    allowed = delay_in_samples(_WINDOW_SHARE * recipe.max_delay, rate)
    centred = (window.length + 1) // 2
    return Layout("sample", window.length, hop, min(centred, allowed - hop // 2 + 1))


def joint_layout(members: Sequence[Layout]) -> Layout:
    """Give the layout of an ensemble: the longest of the members' steps, and a window that holds all of theirs."""
    if members[0].unit != "sample" or not members[0].length:
        return members[0]
    before = max(member.length - member.after for member in members)
    after = max(member.after for member in members)
    return Layout("sample", before + after, max(member.hop for member in members), after)
