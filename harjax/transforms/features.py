"""The statistical features of Peppas et al., on NumPy or JAX arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel, triads

BINS = 10


def _histogram(windows: Any) -> Any:
    """Give the share of each channel's samples in each bin of the window's own range."""
    xp = windows.__array_namespace__()
    low = xp.min(windows, axis=1, keepdims=True)
    height = (windows - low) * BINS
    extent = xp.max(windows, axis=1, keepdims=True) - low
    # Comparing two products needs no division, so every runtime puts a sample on an edge in the same bin.
    edges = extent[:, None] * np.arange(1, BINS, dtype=np.float32)[None, :, None, None]
    reached = xp.mean(xp.astype(height[:, None] >= edges, xp.float32), axis=2)
    ends = xp.zeros_like(low)
    shares = xp.concat([ends + 1, reached], axis=1) - xp.concat([reached, ends], axis=1)
    return xp.reshape(xp.permute_dims(shares, (0, 2, 1)), (len(windows), -1))


def window_features(windows: Any, groups: Sequence[str], channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]. The magnitude is one number a sensor."""
    xp = windows.__array_namespace__()
    centred = windows - xp.mean(windows, axis=1, keepdims=True)

    def magnitude() -> Any:
        sensors = triads(channels) or [tuple(range(len(channels)))]
        lengths = [xp.sqrt(sum(windows[:, :, i] * windows[:, :, i] for i in sensor)) for sensor in sensors]
        return xp.mean(xp.stack(lengths, axis=-1), axis=1)

    compute = {
        "mean": lambda: xp.mean(windows, axis=1),
        "std": lambda: xp.sqrt(xp.mean(centred * centred, axis=1)),
        "deviation": lambda: xp.mean(xp.abs(centred), axis=1),
        "magnitude": magnitude,
        "histogram": lambda: _histogram(windows),
    }
    return xp.concat([compute[group]() for group in groups], axis=1)
