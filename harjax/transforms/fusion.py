"""The derived channels of Qi et al.: linear and absolute acceleration, summed angular rate, and orientation."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harjax.data.channels import Channel, names_of, triad, triads
from harjax.errors import HarjaxError, listing

CUTOFF = 0.3  # Hz
ANGLES = {"chosen": slice(-2, None), "tilt": slice(-3, -1)}  # the two of roll, pitch and yaw that a set of nine keeps


class InertialUnit(NamedTuple):
    """Where one inertial unit's channels are. `mag` is empty without a magnetometer."""

    acc: tuple[int, ...]
    gyro: tuple[int, ...]
    mag: tuple[int, ...]


def find_unit(channels: Sequence[Channel]) -> InertialUnit:
    """Give the first accelerometer that has a gyroscope in the same place."""
    for acc in triads(channels, "acc"):
        beside = {channels[t[0]].kind: t for t in triads(channels) if channels[t[0]].place == channels[acc[0]].place}
        if "gyro" in beside:
            return InertialUnit(acc, beside["gyro"], beside.get("mag", ()))
    missing = "a gyroscope" if triads(channels, "acc") else "an accelerometer"
    raise HarjaxError(
        f"input.fusion needs {missing} with x, y and z axes, and the channels are {listing(names_of(channels))}. "
        "Set input.fusion=none, or name the channels like acc_x and gyro_x."
    )


def _angles(atan2: Any, asin: Any, least: Any, most: Any, w: Any, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    roll = atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    yaw = atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return roll, asin(least(most(2 * (w * y - z * x), -1), 1)), yaw


class Orientation:
    """Roll, pitch and yaw in radians from the causal VQF filter. One object follows one recording."""

    def __init__(self, channels: Sequence[Channel], rate: float) -> None:
        from vqf import BasicVQF  # the basic filter has no thresholds that depend on the accelerometer's unit

        self.unit = find_unit(channels)
        self.filter = BasicVQF(1 / rate)
        written = channels[self.unit.gyro[0]].unit.lower()
        self.to_radians = np.pi / 180 if any(sign in written for sign in ("deg", "°", "dps")) else 1.0

    def push(self, samples: np.ndarray) -> np.ndarray:
        wide = samples.astype(np.float64)
        acc = wide.take(self.unit.acc, axis=1)
        gyro = wide.take(self.unit.gyro, axis=1)
        mag = wide.take(self.unit.mag, axis=1) if self.unit.mag else None
        quaternions = self.filter.updateBatch(gyro * self.to_radians, acc, mag)["quat6D" if mag is None else "quat9D"]
        if len(samples) == 1:  # on one sample, Python is quicker than NumPy
            return np.array([_angles(math.atan2, math.asin, min, max, *quaternions[0].tolist())], np.float32)
        return np.stack(_angles(np.arctan2, np.arcsin, np.minimum, np.maximum, *quaternions.T), axis=1).astype(
            np.float32
        )


@functools.cache
def gravity_matrix(length: int, rate: float) -> np.ndarray:
    """Give the zero-phase elliptic low-pass inside one window.

    It is linear, so it is a matrix, which exports anywhere.
    """
    from scipy import signal

    if rate <= 2 * CUTOFF:
        raise HarjaxError(f"input.fusion needs a rate above {2 * CUTOFF} Hz; the data has {rate} Hz.")
    sections = signal.ellip(3, 0.01, 100, CUTOFF, fs=rate, output="sos")
    # The filter settles more slowly than a window lasts. Starting it at the window's mean avoids a long transient.
    centred = np.eye(length) - 1 / length
    padded = np.pad(centred, ((length, length), (0, 0)))
    return (signal.sosfiltfilt(sections, padded, axis=0, padlen=0)[length:-length] + 1 / length).astype(np.float32)


def fused_channels(channels: Sequence[Channel], mode: str) -> list[Channel]:
    """Give the channels that `fuse` makes in this mode."""
    orientation = [Channel(f"orientation_{axis}") for axis in "xyz"]
    derived = [*triad("linear_acc"), *(Channel(f"absolute_acc_{axis}") for axis in "xyz"), Channel("gyro_sum")]
    return [*channels, *derived, *orientation] if mode == "all" else derived + orientation[ANGLES[mode]]


def fuse(windows: Any, channels: Sequence[Channel], rate: float, mode: str) -> Any:
    """Map [window, time, the channels and then orientation] to the channels of `fused_channels`."""
    xp = windows.__array_namespace__()
    unit = find_unit(channels)
    acc = xp.stack([windows[:, :, i] for i in unit.acc], axis=1)
    gravity = xp.reshape(xp.reshape(acc, (-1, acc.shape[2])) @ gravity_matrix(acc.shape[2], rate).T, acc.shape)
    turning = sum(windows[:, :, i : i + 1] for i in unit.gyro)
    derived = [xp.permute_dims(acc - gravity, (0, 2, 1)), xp.permute_dims(xp.abs(acc), (0, 2, 1)), turning]
    if mode == "all":
        return xp.concat([windows[:, :, :-3], *derived, windows[:, :, -3:]], axis=2)
    return xp.concat([*derived, windows[:, :, ANGLES[mode]]], axis=2)
