"""How often, and when, each of some random kernels beats the others of its group, as in Hydra (Dempster et al. 2023).

A kernel's score is its lead over most of the winner's response. That is continuous in the samples, unlike a count of
wins, so runtimes that round differently still agree. The same code runs on NumPy and JAX arrays.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.data.channels import Channel, sensors
from harjax.transforms.invariants import invariant_channels, invariant_table, invariants
from harjax.transforms.native_features import by_kernel, is_native
from harjax.transforms.rich_features import rich_features

GROUPS = 16  # for each dilation
RIVALS = 8  # kernels in a group
TAPS = 9
SERIES_READ = 3  # by each group
TAP_SCALE = 127  # the taps are whole numbers over this, so that a device stores each in a byte
_DILATIONS = 4
COUNT = 4 * _DILATIONS * GROUPS * RIVALS  # of features: for each kernel and sign, early and late
_MOST_STEPS = 64
_BAR = 0.7  # the share of the winner's response that a kernel must reach


class Kernels(NamedTuple):
    """Those of one dilation."""

    series: np.ndarray  # [group, SERIES_READ]: what each group reads
    taps: np.ndarray  # [group, rival, tap, SERIES_READ], as whole numbers


@functools.cache
def kernels(series: int, number: int) -> Kernels:
    """Give the kernels of the dilation with this number, for a window that has so many series."""
    rng = np.random.RandomState(number)  # its stream is frozen, and stored models depend on it
    read = np.array([np.resize(rng.permutation(series), SERIES_READ) for _ in range(GROUPS)])
    taps = rng.normal(size=(GROUPS, RIVALS, TAPS, SERIES_READ))
    taps[::2] = taps[::2].cumsum(axis=2)  # half of the groups are smooth
    taps -= taps.mean(axis=2, keepdims=True)
    taps /= np.sqrt(np.square(taps).sum(axis=(2, 3), keepdims=True))
    return Kernels(read, np.rint(TAP_SCALE * taps))


@functools.cache
def _matrix(series: int, number: int) -> np.ndarray:
    """Give those kernels as [rival and group, tap and series]."""
    read, taps = kernels(series, number)
    matrix = np.einsum("grtk,gks->rgts", taps, np.eye(series)[read]) / TAP_SCALE
    return matrix.reshape(RIVALS * GROUPS, -1).astype(np.float32)


def stride(length: int) -> int:
    """Give how many samples of a window are averaged into one step."""
    return -(-length // _MOST_STEPS)


def dilations(steps: int) -> list[int]:
    """Give the dilations for so many steps, up to one at which a kernel spans two thirds of them."""
    return np.geomspace(1, max((steps - 1) / 12, 1), _DILATIONS).round().astype(int).tolist()


def sensor_numbers(channels: Sequence[Channel]) -> np.ndarray:
    """Give the sensor that each series belongs to. Each invariant is one by itself."""
    series = [*channels, *invariant_channels(channels)]
    numbers = np.zeros(len(series), int)
    for number, sensor in enumerate(sensors(series)):
        numbers[sensor] = number
    return numbers


def _steps(windows: Any, channels: Sequence[Channel]) -> Any:
    """Give [window, series, step]. Each sensor and each invariant is centred, and has a spread of 1."""
    xp = windows.__array_namespace__()
    count, length, _ = windows.shape
    raw = [windows[:, :, i] for i in range(len(channels))]
    series = xp.stack([*raw, *invariants(raw, channels).values()], axis=1)

    numbers = sensor_numbers(channels)
    same_sensor = numbers[:, None] == numbers
    together = (same_sensor / same_sensor.sum(axis=0)).astype(np.float32)
    centred = series - xp.mean(series, axis=2, keepdims=True)
    floor = 1e-3 * xp.max(xp.abs(series), axis=2) @ together + 1e-12  # or a flat series would magnify its rounding
    spread = xp.sqrt(xp.mean(centred * centred, axis=2) @ together) + floor

    size = stride(length)
    pieces = xp.reshape(centred[:, :, length % size :], (count, series.shape[1], -1, size))
    return xp.mean(pieces, axis=3) / spread[:, :, None]


def _plain(windows: Any, channels: Sequence[Channel]) -> Any:
    """Work out the features in NumPy or JAX, without the native kernel."""
    xp = windows.__array_namespace__()
    x = _steps(windows, channels)
    count, series, steps = x.shape
    late = np.linspace(0, 2 / steps, steps, dtype=np.float32)
    early_and_late = np.column_stack([late[::-1], late])

    found = []
    for number, dilation in enumerate(dilations(steps)):
        edges = [xp.repeat(end, dilation * (TAPS // 2), axis=2) for end in (x[:, :, :1], x[:, :, -1:])]
        padded = xp.concat([edges[0], x, edges[1]], axis=2)
        taps = xp.concat([padded[:, :, tap * dilation : tap * dilation + steps] for tap in range(TAPS)], axis=1)
        response = xp.reshape(_matrix(series, number)[None] @ taps, (count, RIVALS, GROUPS * steps))
        for signed in (response, -response):
            bar = _BAR * xp.maximum(xp.max(signed, axis=1, keepdims=True), 0.0)
            lead = xp.reshape(xp.maximum(signed - bar, 0.0), (-1, steps))
            found.append(xp.reshape(xp.sqrt(lead @ early_and_late + 1e-3), (count, -1)))
    return xp.concat(found, axis=1)


def _native(windows: Any, channels: Sequence[Channel]) -> Any:
    length = windows.shape[1]
    numbers = sensor_numbers(channels)
    read, taps = map(np.array, zip(*(kernels(len(numbers), number) for number in range(_DILATIONS))))
    by_tap = taps.reshape(_DILATIONS, GROUPS, RIVALS, -1).swapaxes(2, 3) / TAP_SCALE
    tables = numbers, dilations(length // stride(length)), read, by_tap, [stride(length), _BAR]
    plain = functools.partial(_plain, channels=channels)
    return by_kernel("competing", plain, windows, COUNT, invariant_table(channels), *tables)


def competing_features(windows: Any, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]. The rich features come first, since these ignore all sizes."""
    found = (_native if is_native(windows) else _plain)(windows, channels)
    return windows.__array_namespace__().concat([rich_features(windows, channels), found], axis=1)
