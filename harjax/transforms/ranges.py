"""The range of ordinary values, which neither a glitch nor a sensor's own scale and offset can move."""

import math
from collections.abc import Sequence

import numpy as np

from harjax.data.channels import Channel, triads

_MOST_ROWS = 100_000  # that quantiles are taken from
_ROWS_FOR_A_FENCE = 256  # a fence lies so far out that rough quantiles will do
# A value is wild if it lies so many widths outside the range that leaves out such a share at each end.
_FENCES = ((0.001, 30), (0.01, 1000))
_HEADROOM = 3  # how far beyond the ordinary values another person, or augmentation, may go


def _quantile_range(values: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the lowest and the highest value once that share is left out at each end.

    Sorting is quicker than `quantile`.
    """
    ordered = np.sort(values[:: -(-len(values) // _MOST_ROWS)], axis=0)
    last = len(ordered) - 1
    return ordered[math.ceil(share * last)], ordered[math.floor((1 - share) * last)]


def without_glitches(values: np.ndarray) -> np.ndarray:
    """Give [sample, channel] with each wild value replaced by its channel's median."""
    floor = -np.inf
    ceiling = np.inf
    for share, widths in _FENCES:
        low, high = _quantile_range(values, share)
        reach = np.where(high > low, widths * (high - low), np.inf)
        floor = np.maximum(floor, low - reach)
        ceiling = np.minimum(ceiling, high + reach)
    if (values.min(0) >= floor).all() and (values.max(0) <= ceiling).all():
        return values
    return np.where((values < floor) | (values > ceiling), np.median(values, axis=0), values)


def limits(low: np.ndarray, high: np.ndarray, channels: Sequence[Channel]) -> tuple[np.ndarray, np.ndarray]:
    """Give the floor and the ceiling at which input is clipped, from each channel's lowest and highest ordinary value.

    A sensor may be turned, so its three axes share theirs.
    """
    floor = low.copy()
    ceiling = high.copy()
    for sensor in map(list, triads(channels)):
        ceiling[sensor] = np.abs([low[sensor], high[sensor]]).max()
        floor[sensor] = -ceiling[sensor]
    room = (_HEADROOM - 1) / 2 * (ceiling - floor)
    return floor - room, ceiling + room


def zeros(values: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """Give the reading of each channel that augmentation turns and scales about.

    It is 0, unless the sensor has an offset, as raw counts and air pressure have. Then it is the median.
    """
    low, high = _quantile_range(values, 0.001)
    shifted = (low > 0) | (high < 0)
    median = _quantile_range(values, 0.5)[0]
    for sensor in map(list, triads(channels)):
        if channels[sensor[0]].kind in ("gyro", "linear_acc"):
            shifted[sensor] = shifted[sensor].any()
        else:  # an offset is about the same on every axis, and gravity on a still sensor seldom is
            shifted[sensor] = shifted[sensor].all() and np.ptp(median[sensor]) < np.abs(median[sensor]).min()
    return np.where(shifted, median, 0).astype(np.float32)


def spread(values: np.ndarray) -> np.ndarray:
    """Give each column's standard deviation, or 1 where the column is constant up to its rounding."""
    deviation = values.std(0, dtype=np.float64)
    return np.where(deviation > 3e-7 * np.abs(values).max(0) + 1e-30, deviation, 1.0)


def winsorised(features: np.ndarray) -> np.ndarray:
    """Give [window, feature] with far outliers drawn in. One glitch reaches several windows, so these are many."""
    low, high = _quantile_range(features[:: -(-len(features) // _ROWS_FOR_A_FENCE)], 0.1)
    reach = np.where(high > low, 30 * (high - low), np.inf)
    return np.clip(features, low - reach, high + reach)
