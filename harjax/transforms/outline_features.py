"""The rich features of a window, of its outline, and of the outline's running sum.

The outline is the window smoothed to a few steps. It shows the slow part of a motion without the tremor and the impacts
that differ between people. Its running sum is like a velocity for acceleration, and like an angle for a rate of turn.
The same code runs on NumPy and JAX arrays.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel
from harjax.transforms.rich_features import rich_features

_MOST_STEPS = 32
_REACH = 1.5  # steps, at which the triangular filter falls to zero. This and the next are as in outline.c.
_SUM_GAIN = 4.0  # the running sum is added to the mean, and this makes it about as large as the motion was


def outline_steps(length: int) -> int:
    """Give the steps in the outline of a window that has so many samples."""
    return min(_MOST_STEPS, length // 2)


@functools.cache
def _smoothing(length: int) -> np.ndarray:
    """Give the [sample, step] that makes an outline."""
    steps = outline_steps(length)
    places = (np.arange(length) + 0.5) * steps / length - 0.5
    weights = np.maximum(_REACH - np.abs(places[:, None] - np.arange(steps)), 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def outline_features(windows: Any, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]."""
    xp = windows.__array_namespace__()
    count, length, width = windows.shape
    steps = outline_steps(length)
    series = xp.reshape(xp.permute_dims(windows, (0, 2, 1)), (count * width, length))
    outline = series @ _smoothing(length)

    mean = xp.mean(outline, axis=1, keepdims=True)
    summing = np.triu(np.full((steps, steps), _SUM_GAIN / steps, np.float32))
    running_sum = mean + (outline - mean) @ summing

    found = [rich_features(windows, channels)]
    for view in (outline, running_sum):
        as_windows = xp.permute_dims(xp.reshape(view, (count, width, steps)), (0, 2, 1))
        found.append(rich_features(as_windows, channels))
    return xp.concat(found, axis=1)
