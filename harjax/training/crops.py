"""Training a model of moments on crops: stretches of a recording that begin anywhere, and are read at any speed.

The host plans each crop as eight numbers, and the device reads the samples.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from harjax.data.dataset import UNLABELLED
from harjax.labelling.parts import Truth
from harjax.training.batches import Batches, draw_seeds
from harjax.units.base import Layout

_SPEED = 4096  # a speed of one sample a sample
_CLASS_POWER = 0.5  # a class is drawn in proportion to its samples to this power, so that a rare one is met


class Source(NamedTuple):
    """What crops are drawn from."""

    truth: Truth
    spans: np.ndarray
    shifts: np.ndarray  # from each span's samples to their place in the arranged signal
    chances: np.ndarray  # cumulative, of each row of the truth
    splices: bool  # its labels never change inside a span, so changes are made by joining two crops


def source_of(truth: Truth, spans: np.ndarray, shifts: np.ndarray, splices: bool, evens_out: bool = True) -> Source:
    """Prepare a train part for drawing crops. With `evens_out`, rare classes are drawn more often."""
    samples = np.bincount(truth.true, truth.amount)
    chances = np.cumsum(truth.amount * samples[truth.true] ** (_CLASS_POWER - 1 if evens_out else 0))
    return Source(truth, spans, shifts, chances / chances[-1], splices)


def _positions(plan: Any, times: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
    """For [..., 8] and [..., time], give each sample's whole position, its fraction, and the bounds of its span."""
    cut = plan[..., 6:7]
    late = times >= cut
    start, low, high = (xp.where(late, plan[..., 3 + i : 4 + i], plan[..., i : i + 1]) for i in range(3))
    way = xp.where(late, times - cut, times) * plan[..., 7:8]
    return start + way // _SPEED, way % _SPEED, low, high


def read(signal: Any, plan: Any, length: int) -> Any:
    """Give [crop, time, channel] for a plan [crop, 8]. Beyond a span's ends, its first and last samples repeat."""
    position, fraction, low, high = _positions(plan, jnp.arange(length, dtype=jnp.int32)[None], jnp)
    left = signal[jnp.clip(position, low, high - 1)]
    right = signal[jnp.clip(position + 1, low, high - 1)]
    return left + (right - left) * (fraction.astype(jnp.float32) / _SPEED)[..., None]


def _draw(source: Source, reach: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give the first sample and the span of stretches of `reach` samples, each of which holds a labelled sample."""
    truth = source.truth
    row = np.minimum(np.searchsorted(source.chances, rng.random(reach.shape)), len(truth.at) - 1)
    anchor = truth.at[row] + rng.integers(truth.size[row])
    span = truth.span[row]
    low = source.spans[span, 0]
    last = source.spans[span, 1] - reach
    first = anchor - rng.integers(reach)
    return np.clip(first, np.minimum(low, last), np.maximum(low, last)), span


def random_crops(
    labels: np.ndarray,
    source: Source,
    layout: Layout,
    shape: tuple[int, int, int],
    warp: float,
    rng: np.random.Generator,
) -> Batches:
    """Plan an epoch. `shape` is its steps, the crops of a step, and the outputs of a crop."""
    size = shape[:2]
    outputs = shape[2]
    centres = layout.length - layout.after + layout.hop * np.arange(outputs)
    length = layout.extent(outputs)
    speed = 1 + warp * rng.uniform(-1, 1, size)

    def samples(count: Any) -> np.ndarray:
        return (count * speed).astype(int)

    reach = samples(centres[-1] - centres[0]) + 1
    first, span = _draw(source, reach, rng)
    second, other = _draw(source, reach, rng)
    spliced_share = 0.5 if outputs > 1 else 0.15
    spliced = (rng.random(size) < spliced_share) & source.splices
    cut = np.where(spliced, rng.integers(length, size=size), length)
    start = first - samples(centres[0])
    resume = second + samples(cut - centres[0])
    columns = [start, *source.spans[span].transpose(2, 0, 1), resume, *source.spans[other].transpose(2, 0, 1)]
    plan = np.stack([*columns, cut, np.rint(speed * _SPEED)], axis=-1).astype(np.int32)

    position, _, low, high = _positions(plan, centres.astype(np.int32), np)
    inside = (position >= low) & (position < high)
    target = np.where(inside, labels[np.clip(position, low, high - 1)], UNLABELLED).astype(np.int32)
    plan[..., 0:3] += source.shifts[span][..., None]
    plan[..., 3:6] += source.shifts[other][..., None]
    return Batches(plan, target if outputs > 1 else target[..., 0], np.zeros(size, bool), draw_seeds(rng, (*size, 1)))
