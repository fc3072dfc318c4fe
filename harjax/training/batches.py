"""Which samples each step reads. Only indices are made here; the signal is gathered on the device."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np

from harjax.config.sections import TrainConfig
from harjax.data.dataset import UNLABELLED
from harjax.data.windows import Windows

KEEP_STATE = 0.8  # the share of jumps that keep the state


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
    index = np.array(index, np.int32, order="C")
    target = labels.take(index).astype(np.int32, copy=False)
    padding = index < 0
    target[padding], index[padding] = UNLABELLED, index.max()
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
    total = steps * chunk
    keep = np.ones((steps, train.batch_size), bool)
    firsts = spans[:, 0].tolist()
    bounds = spans.tolist()
    draws = (row for _ in itertools.count() for row in rng.random((256, 6)).tolist())
    index = np.full((train.batch_size, total), -1, np.int32)
    seeds = np.zeros((train.batch_size, total), np.uint32)
    for row in range(train.batch_size):
        at = 0
        reset = True
        while at < total:
            if reset:
                keep[at // chunk, row] = False
            size, place, offset, speed, fate, seed = next(draws)
            length = 1 + int(train.jump_every * (0.25 + 1.5 * size))
            anchor = int(samples[int(place * len(samples))])
            if reset := fate > KEEP_STATE:  # the state can only be cleared between chunks
                length += -(at + length) % chunk
            first, stop = bounds[bisect.bisect(firsts, anchor) - 1]
            start = max(first, anchor - int(offset * length))
            speed = 1 + warp * (2 * speed - 1)
            piece = _walk(start, stop, min(length, total - at), speed)
            index[row, at : at + len(piece)], seeds[row, at : at + len(piece)] = piece, int(seed * 2**32)
            at += len(piece)
            at += -at % chunk if reset else 0
    return _samples(labels, _chunks(index, chunk), keep, _chunks(seeds, chunk))
