"""Noticing input that is unlike the training data, which a model would label confidently and wrongly."""

import math

import numpy as np

from harjax.data.channels import sensors, triads
from harjax.data.gravity import steadiness
from harjax.data.shown_units import GRAVITIES, sensors_of, steady_lengths
from harjax.deploy.converting import WITH_GRAVITY
from harjax.errors import listing
from harjax.runs.model_files import StoredModel

_RANGE_FACTOR = 4  # g against m/s² is a factor of 9.8
_WITHOUT_GRAVITY = 0.25  # in steadiness
_AT_REST = 0.25  # the share of a signal in which steady gravity shows that it is there
_TOO_LITTLE_TURNING = 1 / 20  # of the training data's; degrees against radians is a factor of 57


def _turns_over(signal: np.ndarray, gravity: float) -> bool:
    """Say whether one sensor's [time, axis] keeps the length of gravity. `gravity` is a rough size, in its unit."""
    low, length, high = np.quantile(np.linalg.norm(signal, axis=1), [0.25, 0.5, 0.75])
    sizes = [gravity, *(size for size in GRAVITIES.values() if gravity / 2 < size < 2 * gravity)]
    return bool(high - low < 0.3 * length) and any(abs(length - size) < 0.2 * size for size in sizes)


def _gravity_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    """Warn if the input lacks the gravity that the model was trained with."""
    fitted = stored.fitted
    found = steadiness(signal, stored.channels, stored.rate) if len(signal) >= stored.rate else []
    for sensor, trained, now in zip(map(list, triads(stored.channels)), stored.steadiness, found):
        if stored.channels[sensor[0]].kind in ("acc", "") and trained > WITH_GRAVITY and now < _WITHOUT_GRAVITY:
            gravity = trained * math.hypot(*fitted["rms"][sensor])
            rests = np.mean(steady_lengths(signal[:, sensor], stored.rate) > gravity / 2) > _AT_REST
            if rests or _turns_over(signal[:, sensor], gravity):
                continue
            return (
                f"{listing(stored.channels[i].name for i in sensor)}: the input seems to lack gravity, "
                "and the model was trained with it, so its labels cannot be trusted. "
                "Give the total acceleration, not the linear one."
            )
    return None


def _range_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    """Warn of values far outside those of training.

    Any sensor may be too large. Only an accelerometer can be too small, because gravity never rests.
    """
    channels = stored.channels
    fitted = stored.fitted
    mean_squares = np.square(signal, dtype=np.float64).mean(0)
    for sensor in sensors(channels):
        ratio = math.sqrt(mean_squares[sensor].sum() / max(np.square(fitted["rms"][sensor]).sum(), 1e-12))
        beyond = mean_squares[sensor].max() > np.square([fitted["low"][sensor], fitted["high"][sensor]]).max() / 4
        gravity = len(sensor) == 3 and channels[sensor[0]].kind == "acc"
        if (ratio > _RANGE_FACTOR and (beyond or gravity)) or (gravity and ratio < 1 / _RANGE_FACTOR):
            names = listing(channels[i].name for i in sensor)
            unit = channels[sensor[0]].unit
            trained = f" The model was trained on {unit}." if unit else ""
            return (
                f"{names}: {ratio:.2g} times the size of the training data, far outside its range. "
                f"Check the units{', and that gravity is included' if ratio < 1 else ''}.{trained}"
            )
    return None


def _turning_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    """Warn of a gyroscope that hardly moves.

    A gyroscope may rest, but not while the accelerometer beside it moves as much as it did in training.
    """
    spreads = signal.std(axis=0, dtype=np.float64)

    def ratio(columns: list[int]) -> float:
        return math.hypot(*spreads[columns]) / math.hypot(*stored.fitted["spread"][columns])

    for sensor in sensors_of(stored.channels):
        if sensor.kind == "gyro" and ratio(sensor.columns) < _TOO_LITTLE_TURNING and ratio(sensor.accelerometer) > 0.5:
            names = listing(stored.channels[i].name for i in sensor.columns)
            return (
                f"{names}: {ratio(sensor.columns):.2g} times the size of the training data, though the device moves "
                "about as much. Check the units, or set data.units.gyro."
            )
    return None


def input_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    """Say how a signal is unlike a model's training data, if it is."""
    return _gravity_warning(stored, signal) or _range_warning(stored, signal) or _turning_warning(stored, signal)
