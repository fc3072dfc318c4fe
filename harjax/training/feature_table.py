"""The rich features of every window, and of a few augmented copies, worked out once for all folds and epochs.

A row depends on its own window alone, so sharing the table leaks nothing between the parts of a fold.
"""

import functools
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.config.sections import Recipe
from harjax.cores import cores
from harjax.data import windows as windowing
from harjax.data.channels import Channel
from harjax.training.memo import Memo
from harjax.transforms import ranges
from harjax.transforms.augment import apply_own, augment, warp
from harjax.transforms.rich_features import rich_features
from harjax.user_code import Code

_COPIES = 3
_MOST_VALUES = 40_000_000  # beyond this the data has variety enough, and gets fewer copies
_CHUNK_VALUES = 2**16  # of the windows that are worked on together, so that they stay in cache


class FeatureTable(NamedTuple):
    starts: np.ndarray
    values: np.ndarray  # [copy and window, feature]; the first copy is not augmented
    seconds_a_window: float

    def rows(self, starts: np.ndarray) -> np.ndarray:
        """[copy, window]."""
        copies = np.arange(0, len(self.values), len(self.starts))[:, None]
        return (copies + np.searchsorted(self.starts, starts)).astype(np.int32)


@functools.partial(jax.jit, static_argnums=(4, 5))
def _augmented(
    x: Any, seeds: Any, strengths: dict[str, Any], zero: Any, channels: tuple[Channel, ...], own: Any
) -> Any:
    x = warp(x, seeds, strengths["time_warp"]) if "time_warp" in strengths else x
    x = jax.vmap(lambda w, s: augment(w[None], s[None], s[0], strengths, channels, w.std(0), zero)[0])(x, seeds)
    return apply_own(own, x, seeds[0, 0]) if own else x


def feature_table(
    recipe: Recipe, signal: np.ndarray, channels: tuple[Channel, ...], starts: np.ndarray, memo: Memo, code: Code
) -> FeatureTable:
    length, function = recipe.window.length, code.get(recipe.augment.function or "")
    size = max(1, _CHUNK_VALUES // (length * len(channels)))
    strengths = {name: np.float32(value) for name, value in recipe.augment.strengths().items()}
    zero = ranges.zeros(signal, channels)

    def piece(copy: int, first: int) -> tuple[np.ndarray, float]:
        own = np.resize(starts[first : first + size], size)  # one shape, so that augmenting compiles once
        windows = windowing.gather(signal, own, length)
        if copy:
            seeds = np.random.default_rng([recipe.seed, copy, first]).integers(2**32, size=(size, 1), dtype=np.uint32)
            windows = np.asarray(_augmented(windows, seeds, strengths, zero, channels, function))
        began = time.perf_counter()
        return rich_features(windows, channels), (time.perf_counter() - began) / size

    def one_copy(copy: int) -> tuple[np.ndarray, float]:
        with ThreadPoolExecutor(cores()) as pool:
            pieces, seconds = zip(*pool.map(functools.partial(piece, copy), range(0, len(starts), size)))
        return np.concatenate(pieces)[: len(starts)], min(seconds)

    def with_copies() -> FeatureTable:
        plain, seconds = memo.get(key, lambda: one_copy(0))
        copies = [
            one_copy(copy + 1)[0]
            for copy in range(min(_COPIES, _MOST_VALUES // plain.size - 1) * bool(strengths or function))
        ]
        return FeatureTable(starts, np.concatenate([plain, *copies]) if copies else plain, seconds)

    key = ("features", channels, length, starts.tobytes())
    return memo.get((*key, recipe.seed, recipe.augment), with_copies)
