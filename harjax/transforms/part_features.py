"""Statistics of the halves, quarters and eighths of a window, which keep the order of a gesture's phases.

The intervals are those of QUANT (Dempster et al. 2024). The same code runs on NumPy and JAX arrays.
"""

import functools
from collections.abc import Sequence
from typing import Any

from harjax.data.channels import Channel
from harjax.transforms.invariants import invariant_table, invariants
from harjax.transforms.native_features import by_kernel, is_native
from harjax.transforms.rich_features import rich_features

OF_A_SERIES = 125  # features: five for each of 15 eighths, 7 quarters and 3 halves
_LEVELS = 3
_SMALLEST = 2 ** (_LEVELS + 1)  # the window is cut into so many pieces, and each interval is a run of them


def _pairs(values: Any, combine: Any) -> Any:
    """Join each piece on the last axis to the next."""
    return combine(values[..., :-1], values[..., 1:])


def _plain(windows: Any, channels: Sequence[Channel]) -> Any:
    """Work out the features in NumPy or JAX, without the native kernel."""
    xp = windows.__array_namespace__()
    count, length, _ = windows.shape
    raw = [windows[:, :, i] for i in range(len(channels))]
    series = xp.stack([*raw, *invariants(raw, channels).values()], axis=1)
    floor = 1e-3 * xp.max(xp.abs(series), axis=2, keepdims=True) + 1e-12

    size = length // _SMALLEST
    change = xp.abs(series[:, :, 1:] - series[:, :, :-1])
    change = xp.concat([change[:, :, :1], change], axis=2)
    shape = (count, series.shape[1], _SMALLEST, size)
    pieces = xp.reshape(series[:, :, : _SMALLEST * size], shape)
    mean = xp.mean(pieces, axis=3)
    low = xp.min(pieces, axis=3)
    high = xp.max(pieces, axis=3)
    motion = xp.mean(xp.reshape(change[:, :, : _SMALLEST * size], shape), axis=3)

    found = []
    for _ in range(_LEVELS):  # intervals of one size overlap by half
        mean = _pairs(mean, xp.add) / 2
        low = _pairs(low, xp.minimum)
        high = _pairs(high, xp.maximum)
        motion = _pairs(motion, xp.add) / 2
        found += [mean, low, high, xp.log(high - low + floor), xp.log(motion + floor)]
        mean, low, high, motion = (each[..., ::2] for each in (mean, low, high, motion))
    return xp.reshape(xp.concat(found, axis=2), (count, -1))


def part_features(windows: Any, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]. The rich features of the whole window come first."""
    plain = functools.partial(_plain, channels=channels)
    if is_native(windows):
        table = invariant_table(channels)
        found = by_kernel("parts", plain, windows, OF_A_SERIES * (len(channels) + len(table)), table)
    else:
        found = plain(windows)
    return windows.__array_namespace__().concat([rich_features(windows, channels), found], axis=1)
