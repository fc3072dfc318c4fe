"""Taking the way in which a device lies out of its signal, on NumPy or JAX arrays. `levelling.c` does the same."""

from collections.abc import Sequence
from typing import Any

from harjax.data.channels import Channel, triads
from harjax.errors import HarjaxError, listing
from harjax.transforms.invariants import sensors_and_ups

_PASSES = 3  # the first finds where the motion goes as it rises, and the others turn that to its main line
_TINY = 1e-30

Vector = list[Any]  # three arrays of [window, time], or of [window, 1]


def check_can_be_levelled(channels: Sequence[Channel]) -> None:
    """Raise unless there is a sensor of three axes, and no axis that belongs to none."""
    in_triads = {column for sensor in triads(channels) for column in sensor}
    alone = [channel.name for column, channel in enumerate(channels) if channel.axis and column not in in_triads]
    if alone or not in_triads:
        lacking = f"{listing(alone)} lack the other axes" if alone else "no channel is named for an axis"
        raise HarjaxError(f"orientation: any needs sensors with the axes x, y and z, and {lacking}.")


def _dot(first: Vector, second: Vector) -> Any:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _mean(series: Any) -> Any:
    return series.__array_namespace__().mean(series, axis=1, keepdims=True)


def _length(vector: Vector) -> Any:
    return vector[0].__array_namespace__().sqrt(_dot(vector, vector))


def _direction(vector: Vector, least: Any) -> Vector:
    """Scale a vector to a length of 1. One that is hardly longer than `least` is rounding, and stays shorter."""
    length = _length(vector) + least + _TINY
    return [part / length for part in vector]


def _across(vector: Vector, up: Vector) -> Vector:
    vertical = _dot(vector, up)
    return [part - vertical * upward for part, upward in zip(vector, up)]


def _frame(acceleration: Vector) -> list[Vector]:
    """Give each window's directions forward, sideways and up."""
    square = _mean(_dot(acceleration, acceleration))
    mean = [_mean(part) for part in acceleration]
    up = _direction(mean, 1e-6 * square.__array_namespace__().sqrt(square))

    movement = [part - middle for part, middle in zip(acceleration, mean)]
    horizontal = _across(movement, up)
    weights = _dot(movement, up)
    for _ in range(_PASSES):
        forward = _direction([_mean(weights * part) for part in horizontal], 1e-7 * square)
        weights = _dot(horizontal, forward)
    sideways = [up[axis - 2] * forward[axis - 1] - up[axis - 1] * forward[axis - 2] for axis in range(3)]
    return [forward, sideways, up]


def levelled(windows: Any, channels: Sequence[Channel], singly: bool) -> Any:
    """Turn each window of [window, time, channel] so that gravity lies along z, and the main motion along x.

    With `singly`, each sample is turned on its own, for a model that has no window to itself. Then z is a sensor's part
    along the acceleration, x is the rest, and y is 0. A sensor with no accelerometer beside it keeps only its length.
    """
    series = [windows[:, :, column] for column in range(windows.shape[2])]
    result = list(series)
    frames: dict[tuple[int, ...], list[Vector]] = {}
    for sensor, gravity in sensors_and_ups(channels):
        vector = [series[column] for column in sensor]
        if gravity and not singly:
            if gravity not in frames:
                frames[gravity] = _frame([series[column] for column in gravity])
            parts = [_dot(vector, direction) for direction in frames[gravity]]
        elif gravity and gravity != sensor:
            up = _direction([series[column] for column in gravity], 0.0)
            parts = [_length(_across(vector, up)), 0 * vector[1], _dot(vector, up)]
        else:
            parts = [0 * vector[0], 0 * vector[1], _length(vector)]
        for column, part in zip(sensor, parts):
            result[column] = part
    return windows.__array_namespace__().stack(result, axis=2)
