"""Which samples each step reads. Only indices are made here; the signal is gathered on the device."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harjax.config.sections import TrainConfig
from harjax.data.dataset import UNLABELLED
from harjax.data.windows import Windows

KEEP_STATE = 0.8  # the share of jumps that keep the state
_JUMPS_AT_ONCE = 256


class Batches(NamedTuple):
    """The leading axis is the step."""

    at: np.ndarray  # [step, batch] window starts, [step, batch, time] samples, or [step, batch, 8] crops
    target: np.ndarray  # [step, batch], or [step, batch, output]; UNLABELLED is masked
    keep: np.ndarray  # [step, batch]: whether a row's state carries in from the step before
    seeds: np.ndarray  # [step, batch, time or 1], for augmentation


def draw_seeds(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Give seeds for augmentation."""
    return rng.integers(2**32, size=shape, dtype=np.uint32)


def _chunks(rows: np.ndarray, chunk: int) -> np.ndarray:
    """Cut [batch, time] into [step, batch, chunk]."""
    return rows.reshape(len(rows), -1, chunk).swapaxes(0, 1)


def _samples(labels: np.ndarray, index: np.ndarray, keep: np.ndarray, seeds: np.ndarray) -> Batches:
    """Make batches of the samples at `index`.

    An index of -1 is padding. It reads a sample of this same part, and has no target.
    """
    index = np.ascontiguousarray(index, np.int32)
    target = labels.take(index).astype(np.int32, copy=False)
    padding = index < 0
    target[padding] = UNLABELLED
    index[padding] = index.max()
    return Batches(index, target, keep, seeds)


def shuffled_windows(
    windows: Windows, batch: int, rng: np.random.Generator, steps: int | None = None, chances: np.ndarray | None = None
) -> Batches:
    """Plan one pass, or so many steps. With `chances`, each window is drawn in proportion to its own.

    The last batch is filled with real windows, so batch norm never sees padding.
    """
    count = len(windows.starts)
    passes = -(-steps * batch // count) if steps else 1
    shape = (steps or -(-count // batch), batch)
    if chances is None:
        order = np.resize(np.concatenate([rng.permutation(count) for _ in range(passes)]), shape)
    else:
        order = rng.choice(count, shape, p=chances / chances.sum())
    return Batches(windows.starts[order], windows.labels[order], np.zeros(shape, bool), draw_seeds(rng, (*shape, 1)))


def _walk(start: int, stop: int, length: int, speed: float) -> np.ndarray:
    index = start + (np.arange(float(length)) * speed).astype(np.int32)
    return index if index[-1] < stop else index[index < stop]


def random_spans(
    labels: np.ndarray, spans: np.ndarray, train: TrainConfig, warp: float, rng: np.random.Generator
) -> Batches:
    """Draw batches by Inoue et al.'s schedule: a row reads `span` samples of one recording, from a random offset.

    The state is cleared before each span, or if the spans are chained, before the epoch's first.
    """
    chunk = train.truncation
    lengths = spans[:, 1] - spans[:, 0]
    span = min(train.span, lengths.max())
    visits = np.repeat(np.arange(len(spans)), np.maximum(lengths // span, 1))  # a long recording comes up more often
    steps = -(-span // chunk)
    rounds = -(-train.epoch_steps // steps) if train.epoch_steps else -(-len(visits) // train.batch_size)
    index = np.full((train.batch_size, rounds, steps * chunk), -1)
    for (row, turn), visit in np.ndenumerate(np.resize(rng.permutation(visits), (rounds, train.batch_size)).T):
        start = spans[visit, 0] + rng.integers(max(lengths[visit] - span, 0) + 1)
        piece = _walk(start, spans[visit, 1], span, 1 + warp * rng.uniform(-1, 1))
        index[row, turn, : len(piece)] = piece
    between_clearings = rounds * steps if train.batching == "chained" else steps
    keep = np.tile(np.arange(rounds * steps)[:, None] % between_clearings > 0, train.batch_size)
    seeds = np.repeat(draw_seeds(rng, (rounds, train.batch_size, 1)), steps, axis=0)
    return _samples(labels, _chunks(index.reshape(train.batch_size, -1), chunk), keep, seeds)


class _Jump(NamedTuple):
    """A stretch of one recording that a row reads."""

    anchor: int  # a sample that it passes through
    first: int  # this and the next are the bounds of the anchor's span
    stop: int
    length: int
    offset: float  # the share of its length that lies before the anchor
    speed: float
    seed: int
    clears: bool  # whether the state is cleared after it


class _Pieces(NamedTuple):
    """Stretches of recordings that lie end to end in a row. Each array has one entry for each."""

    start: np.ndarray  # its first sample, or -1 for padding
    size: np.ndarray  # the places that it fills in the row
    speed: np.ndarray
    last: np.ndarray  # the sample that it may not pass
    seed: np.ndarray


def _walked(pieces: _Pieces) -> tuple[np.ndarray, np.ndarray]:
    """Give the sample and the seed at each place of a row."""
    start, size, speed, last, seed = pieces
    sizes = size.astype(int)
    places = np.arange(sizes.sum(), dtype=float) - np.repeat(np.cumsum(size) - size, sizes)
    index = (places * np.repeat(speed, sizes)).astype(np.int32) + np.repeat(start.astype(np.int32), sizes)
    return np.minimum(index, np.repeat(last.astype(np.int32), sizes)), np.repeat(seed.astype(np.uint32), sizes)


def _jumps(
    spans: np.ndarray, samples: np.ndarray, train: TrainConfig, warp: float, rng: np.random.Generator
) -> Iterator[_Jump]:
    """Draw jumps without end."""
    while True:
        size, place, offset, speed, fate, seed = rng.random((_JUMPS_AT_ONCE, 6)).T
        lengths = 1 + (train.jump_every * (0.25 + 1.5 * size)).astype(int)
        anchors = samples[(place * len(samples)).astype(int)]
        firsts, stops = spans[np.searchsorted(spans[:, 0], anchors, side="right") - 1].T
        columns = anchors, firsts, stops, lengths, offset, 1 + warp * (2 * speed - 1), (seed * 2**32).astype(np.uint32)
        yield from map(_Jump._make, zip(*(column.tolist() for column in (*columns, fate > KEEP_STATE))))


def _row_of_jumps(jumps: Iterator[_Jump], keep: np.ndarray, chunk: int) -> _Pieces:
    """Fill a row of `len(keep)` chunks with jumps, and mark in `keep` the chunks that begin with a blank state."""
    total = len(keep) * chunk
    pieces = []
    at = 0
    keep[0] = False
    while at < total:
        jump = next(jumps)
        length = jump.length
        if jump.clears:  # the state can only be cleared between chunks
            length += -(at + length) % chunk
        start = max(jump.first, jump.anchor - int(jump.offset * length))
        size = min(length, total - at, math.ceil((jump.stop - start) / jump.speed))
        pieces.append((start, size, jump.speed, jump.stop - 1, jump.seed))
        at += size
        if jump.clears:
            pieces.append((-1, -at % chunk, 0.0, -1, 0))
            at += -at % chunk
            keep[at // chunk : at // chunk + 1] = False
    return _Pieces(*np.array(pieces).T)


def jumping_streams(
    labels: np.ndarray,
    spans: np.ndarray,
    samples: np.ndarray,
    train: TrainConfig,
    warp: float,
    rng: np.random.Generator,
) -> Batches:
    """Draw batches whose rows jump between recordings at random times, so the model trains on changes of activity."""
    chunk = train.truncation
    steps = train.epoch_steps or -(-len(samples) // (train.batch_size * train.truncation))
    keep = np.ones((steps, train.batch_size), bool)
    index = np.empty((steps, train.batch_size, chunk), np.int32)
    seeds = np.empty(index.shape, np.uint32)
    jumps = _jumps(spans, samples, train, warp, rng)
    for row in range(train.batch_size):
        row_index, row_seeds = _walked(_row_of_jumps(jumps, keep[:, row], chunk))
        index[:, row] = row_index.reshape(steps, chunk)
        seeds[:, row] = row_seeds.reshape(steps, chunk)
    return _samples(labels, index, keep, seeds)
