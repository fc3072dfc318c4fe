"""The responses of a window to fixed random convolutions, as in ROCKET (Dempster et al. 2020).

Nothing is fitted, so all folds can share them. The same code runs on NumPy and JAX arrays.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel, triads

_TAPS = 9
KERNELS = 96  # for each dilation
_DILATIONS = 7
_MOST_POSITIONS = 128  # at which a kernel is applied


@functools.cache
def kernels(channels: tuple[Channel, ...], number: int) -> np.ndarray:
    """Give [tap and channel, kernel]. A kernel reads one channel or one sensor, so it never mixes units."""
    rng = np.random.RandomState(number)  # its stream is frozen, and stored models depend on it
    groups = [[i] for i in range(len(channels))] + 3 * [list(sensor) for sensor in triads(channels)]
    taps = np.zeros((_TAPS, len(channels), KERNELS), np.float32)
    for kernel in range(KERNELS):
        group = groups[(number * KERNELS + kernel) % len(groups)]
        weights = rng.normal(size=(_TAPS, len(group)))
        if kernel % 2:  # a smooth one
            weights = weights.cumsum(axis=0)
        taps[:, group, kernel] = weights - weights.mean(axis=0)
    return taps.reshape(-1, KERNELS)


def dilations(length: int) -> list[int]:
    """Give the dilations for a window, up to one at which a kernel spans it."""
    return np.geomspace(1, max((length - 1) // (_TAPS - 1), 1), _DILATIONS).round().astype(int).tolist()


def stride(length: int) -> int:
    """Give the samples between the positions at which a kernel is applied."""
    return -(-length // _MOST_POSITIONS)


def random_features(windows: Any, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]."""
    xp = windows.__array_namespace__()
    length = windows.shape[1]
    step = stride(length)
    floor = 1e-4 * xp.max(xp.abs(windows), axis=(1, 2))[:, None] + 1e-12
    positions = math.ceil(length / step)
    moments = np.stack([np.ones(positions), np.linspace(-1, 1, positions)]).astype(np.float32) / positions

    found = []
    for number, dilation in enumerate(dilations(length)):
        reach = dilation * (_TAPS // 2)
        edges = [xp.repeat(end, reach, axis=1) for end in (windows[:, :1], windows[:, -1:])]
        padded = xp.concat([edges[0], windows, edges[1]], axis=1)
        taps = [padded[:, tap * dilation : tap * dilation + length : step] for tap in range(_TAPS)]
        response = xp.concat(taps, axis=2) @ kernels(tuple(channels), number)

        size = xp.sqrt(xp.mean(response * response, axis=1)) + floor
        scaled = response / size[:, None]
        found.append(xp.log(size))
        for level in (0.0, 1.0):  # how much of the response is above the level, and when
            above = xp.minimum(xp.maximum(4 * (scaled - level), -1.0), 1.0)
            found.append(xp.reshape(moments[None] @ above, (len(windows), -1)))
    return xp.concat(found, axis=1)
