"""The features of every window, and of a few augmented copies, worked out once for all folds and epochs.

A row depends on its own window alone, so sharing the table leaks nothing between the parts of a fold.
"""

import functools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.config.sections import Recipe
from harjax.cores import cores
from harjax.data import windows as windowing
from harjax.data.channels import Channel
from harjax.training.arranged import Arranged
from harjax.transforms import ranges
from harjax.transforms.augment import apply_own, augment, warp
from harjax.transforms.pipeline import Pipeline

_COPIES = 3
_MOST_IN_A_COPY = 4000  # windows; larger data has variety enough, so only some of its windows are copied
_CHUNK_VALUES = 2**16  # of the windows that are worked on together, so that they stay in cache


class FeatureTable(NamedTuple):
    starts: np.ndarray
    values: np.ndarray  # [row, feature]; the first rows are the windows as they are
    copied: np.ndarray  # for each further row, the window that it is a copy of
    seconds_a_window: float

    def rows(self, starts: np.ndarray) -> np.ndarray:
        """Give the rows of these windows."""
        return np.searchsorted(self.starts, starts).astype(np.int32)

    def with_copies(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows of these windows and of their copies, and for each row its position in `starts`."""
        position = np.full(len(self.starts), -1)
        position[self.rows(starts)] = np.arange(len(starts))
        position = np.concatenate([position, position[self.copied]])
        rows = np.flatnonzero(position >= 0)
        return rows.astype(np.int32), position[rows]


@functools.partial(jax.jit, static_argnums=(4, 5))
def _augmented(
    windows: Any, seeds: Any, strengths: dict[str, Any], zeros: Any, channels: tuple[Channel, ...], own: Any
) -> Any:
    def one(window: Any, seed: Any, zero: Any) -> Any:
        return augment(window[None], seed[None], seed[0], strengths, channels, window.std(0), zero)[0]

    if "time_warp" in strengths:
        windows = warp(windows, seeds, strengths["time_warp"])
    windows = jax.vmap(one)(windows, seeds, zeros)
    return apply_own(own, windows, seeds[0, 0]) if own else windows


def _aligned(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Join rows in memory that XLA can read in place."""
    size = sum(piece.size for piece in pieces)
    room = np.empty(size + 16, np.float32)
    first = -room.ctypes.data % 64 // 4
    return np.concatenate(pieces, out=room[first : first + size].reshape(-1, pieces[0].shape[1]))


def _features(pipeline: Pipeline, count: int, windows: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, float]:
    """Give the features of `windows(numbers)` for the numbers up to `count`, and the seconds that one takes."""
    size = max(1, _CHUNK_VALUES // ((pipeline.length or 1) * pipeline.width))

    def chunk(first: int) -> tuple[np.ndarray, float]:
        some = windows(np.arange(first, first + size) % count)  # one shape, so that augmenting compiles once
        began = time.perf_counter()
        return pipeline.summarise(some), (time.perf_counter() - began) / size

    with ThreadPoolExecutor(cores()) as pool:
        chunks, seconds = zip(*pool.map(chunk, range(0, count, size)))
    return _aligned(chunks)[:count], min(seconds)


def plain_table(pipeline: Pipeline, arranged: Arranged) -> FeatureTable:
    """Give the features of all the windows of an arranged signal."""
    starts = np.unique(arranged.starts(arranged.spans))

    def windows(numbers: np.ndarray) -> np.ndarray:
        return windowing.gather(arranged.signal, starts[numbers], pipeline.length or 1)

    values, seconds = _features(pipeline, len(starts), windows)
    return FeatureTable(starts, values, np.zeros(0, int), seconds)


def with_augmented_copies(
    table: FeatureTable, pipeline: Pipeline, arranged: Arranged, recipe: Recipe, function: Any
) -> FeatureTable:
    """Add augmented copies to a plain table. `function` is the user's own augmentation, or None."""
    strengths = {name: np.float32(value) for name, value in recipe.augment.strengths().items()}
    if not strengths and not function:
        return table
    count = len(table.starts)
    every = -(-count // _MOST_IN_A_COPY)
    copied = np.concatenate([np.arange(copy * every // _COPIES, count, every) for copy in range(_COPIES)])
    seeds = np.random.default_rng(recipe.seed).integers(2**32, size=(len(copied), 1), dtype=np.uint32)
    zeros = np.array([ranges.zeros(arranged.signal[start:stop], pipeline.channels) for start, stop in arranged.places])
    span = np.searchsorted(arranged.firsts, table.starts[copied], side="right") - 1

    def windows(numbers: np.ndarray) -> np.ndarray:
        plain = windowing.gather(arranged.signal, table.starts[copied[numbers]], pipeline.length or 1)
        return np.asarray(
            _augmented(plain, seeds[numbers], strengths, zeros[span[numbers]], pipeline.channels, function)
        )

    values, _ = _features(pipeline, len(copied), windows)
    return table._replace(values=_aligned([table.values, values]), copied=copied)
