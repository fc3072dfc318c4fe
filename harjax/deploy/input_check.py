"""Noticing input that is unlike the training data, which a model would label confidently and wrongly."""

import math

import numpy as np

from harjax.data.channels import sensors, triads
from harjax.data.gravity import steadiness
from harjax.errors import listing
from harjax.runs.model_files import StoredModel

_RANGE_FACTOR = 4  # g against m/s² is a factor of 9.8
_WITH_GRAVITY, _WITHOUT_GRAVITY = 0.5, 0.25  # in steadiness
_GRAVITIES = (1.0, 9.81, 1000.0)  # in g, m/s² and mg


def _turns_over(signal: np.ndarray, gravity: float) -> bool:
    """Whether one sensor's [time, axis] keeps the length of gravity. `gravity` is a rough size, in its unit."""
    low, length, high = np.quantile(np.linalg.norm(signal, axis=1), [0.25, 0.5, 0.75])
    sizes = [gravity, *(size for size in _GRAVITIES if gravity / 2 < size < 2 * gravity)]
    return bool(high - low < 0.3 * length) and any(abs(length - size) < 0.2 * size for size in sizes)


def _gravity_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    fitted = stored.fitted
    found = steadiness(signal, stored.channels, stored.rate) if len(signal) >= stored.rate else []
    for sensor, trained, now in zip(map(list, triads(stored.channels)), stored.steadiness, found):
        if stored.channels[sensor[0]].kind in ("acc", "") and trained > _WITH_GRAVITY and now < _WITHOUT_GRAVITY:
            if _turns_over(signal[:, sensor], trained * math.hypot(*fitted["rms"][sensor])):
                continue
            return (
                f"{listing(stored.channels[i].name for i in sensor)}: the input seems to lack gravity, "
                "and the model was trained with it, so its labels cannot be trusted. "
                "Give the total acceleration, not the linear one."
            )
    return None


def _range_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    """Any sensor may be too large. Only an accelerometer can be too small, because gravity never rests."""
    channels = stored.channels
    fitted = stored.fitted
    mean_squares = np.square(signal, dtype=np.float64).mean(0)
    for sensor in sensors(channels):
        ratio = math.sqrt(mean_squares[sensor].sum() / max(np.square(fitted["rms"][sensor]).sum(), 1e-12))
        beyond = mean_squares[sensor].max() > np.square([fitted["low"][sensor], fitted["high"][sensor]]).max() / 4
        gravity = len(sensor) == 3 and channels[sensor[0]].kind == "acc"
        if (ratio > _RANGE_FACTOR and (beyond or gravity)) or (gravity and ratio < 1 / _RANGE_FACTOR):
            names, unit = listing(channels[i].name for i in sensor), channels[sensor[0]].unit
            trained = f" The model was trained on {unit}." * bool(unit)
            return (
                f"{names}: {ratio:.2g} times the size of the training data, far outside its range. "
                f"Check the units{', and that gravity is included' * (ratio < 1)}.{trained}"
            )
    return None


def input_warning(stored: StoredModel, signal: np.ndarray) -> str | None:
    return _gravity_warning(stored, signal) or _range_warning(stored, signal)
