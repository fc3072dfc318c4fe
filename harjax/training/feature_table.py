"""The features of every window, and of a few augmented copies, worked out once for all folds and epochs.

A row depends on its own window alone, so sharing the table leaks nothing between the parts of a fold.
"""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.config.sections import Recipe
from harjax.cores import cores
from harjax.data import windows as windowing
from harjax.data.channels import Channel
from harjax.layers import implementation, kernels
from harjax.transforms.augment import apply_users, augment, warp
from harjax.transforms.pipeline import Pipeline
from harjax.units.arranged import Arranged, aligned

_COPIES = 3
_MOST_IN_A_COPY = 4000  # windows; larger data has variety enough, so only some of its windows are copied
_LANES = 16  # windows, that the widest vectors of a kernel hold
_CHUNK_VALUES = 2**16  # of the windows that are worked on together, so that they stay in cache


class FeatureTable(NamedTuple):
    """The features of windows, with a row for each window or augmented copy."""

    starts: np.ndarray
    values: np.ndarray  # [row, feature] of the windows as they are
    copies: np.ndarray  # the further rows. They lie apart, so that all augmentations share the others.
    copied: np.ndarray  # for each further row, the window that it is a copy of
    seconds_a_window: float

    def rows(self, starts: np.ndarray) -> np.ndarray:
        """Give the rows of these windows."""
        return np.searchsorted(self.starts, starts).astype(np.int32)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Give the features in these rows."""
        found = self.values.take(rows, axis=0, mode="clip")
        further = rows >= len(self.values)
        found[further] = self.copies[rows[further] - len(self.values)]
        return found

    def with_copies(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows of these windows and of their copies, and for each row its position in `starts`."""
        position = np.full(len(self.starts), -1)
        position[self.rows(starts)] = np.arange(len(starts))
        position = np.concatenate([position, position[self.copied]])
        rows = np.flatnonzero(position >= 0)
        return rows.astype(np.int32), position[rows]


@functools.partial(jax.jit, static_argnums=(4, 5))
def _augmented(
    windows: Any, seeds: Any, strengths: dict[str, Any], zeros: Any, channels: tuple[Channel, ...], function: Any
) -> Any:
    def one(window: Any, seed: Any, zero: Any) -> Any:
        return augment(window[None], seed[None], seed[0], strengths, channels, window.std(0), zero)[0]

    if "time_warp" in strengths:
        windows = warp(windows, seeds, strengths["time_warp"])
    windows = jax.vmap(one)(windows, seeds, zeros)
    return apply_users(function, windows, seeds[0, 0]) if function else windows


def chunk_size(pipeline: Pipeline) -> int:
    """Give how many windows are worked on together."""
    fitting = max(1, _CHUNK_VALUES // ((pipeline.length or 1) * pipeline.width))
    return -(-fitting // _LANES) * _LANES


def copy_strengths(recipe: Recipe) -> dict[str, float]:
    """Give the augmentations that make copies. Mixup blends the examples of a batch, and makes none."""
    return {name: value for name, value in recipe.augment.strengths().items() if name != "mixup"}


def copied_windows(count: int) -> np.ndarray:
    """Give the window, among so many, that each augmented copy is made of."""
    every = -(-count // _MOST_IN_A_COPY)
    return np.concatenate([np.arange(copy * every // _COPIES, count, every) for copy in range(_COPIES)])


@functools.partial(jax.jit, static_argnums=0)
def _by_kernels(pipeline: Pipeline, windows: Any) -> Any:
    return pipeline.summarise(windows)


def summarised(pipeline: Pipeline, windows: np.ndarray) -> np.ndarray:
    """Give the features of a chunk of windows. Without the kernels, NumPy is quicker than XLA."""
    if pipeline.has_kernel and implementation.current("features") == "native":
        with kernels.occupying():
            return np.asarray(_by_kernels(replace(pipeline, folded=False), windows))
    return pipeline.summarise(windows)


def _features(pipeline: Pipeline, windows: Callable[[np.ndarray], np.ndarray], found: np.ndarray) -> float:
    """Fill each row of `found` with the features of `windows(numbers)`, and give the seconds that one takes."""
    size = chunk_size(pipeline)

    def chunk(first: int) -> float:
        some = windows(np.arange(first, first + size) % len(found))  # one shape, so that augmenting compiles once
        began = time.perf_counter()
        found[first : first + size] = summarised(pipeline, some)[: len(found) - first]
        return (time.perf_counter() - began) / size

    with ThreadPoolExecutor(cores()) as pool:
        return min(pool.map(chunk, range(0, len(found), size)))


def plain_table(pipeline: Pipeline, arranged: Arranged) -> FeatureTable:
    """Give the features of all the windows of an arranged signal."""
    starts = np.unique(arranged.starts(arranged.spans))

    def windows(numbers: np.ndarray) -> np.ndarray:
        return windowing.gather(arranged.signal, starts[numbers], pipeline.length or 1)

    values = aligned(len(starts), pipeline.summarise(windows(np.arange(1))).shape[1])
    seconds = _features(pipeline, windows, values)
    return FeatureTable(starts, values, values[:0], np.zeros(0, int), seconds)


def augmented_copies(
    table: FeatureTable, pipeline: Pipeline, arranged: Arranged, zeros: np.ndarray, recipe: Recipe, function: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Give the `copies` and `copied` for a plain table.

    `zeros` has a row for each span. `function` is the user's own augmentation, or None.
    """
    strengths = {name: np.float32(value) for name, value in copy_strengths(recipe).items()}
    if not strengths and not function:
        return table.values[:1].copy(), table.copied  # XLA cannot index an empty array
    copied = copied_windows(len(table.starts))
    seeds = np.random.default_rng(recipe.seed).integers(2**32, size=(len(copied), 1), dtype=np.uint32)
    span = np.searchsorted(arranged.firsts, table.starts[copied], side="right") - 1

    def windows(numbers: np.ndarray) -> np.ndarray:
        plain = windowing.gather(arranged.signal, table.starts[copied[numbers]], pipeline.length or 1)
        return np.asarray(
            _augmented(plain, seeds[numbers], strengths, zeros[span[numbers]], pipeline.channels, function)
        )

    copies = aligned(len(copied), table.values.shape[1])
    _features(pipeline, windows, copies)
    return copies, copied
