"""What no turn of the device changes, on NumPy or JAX arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel, triads


def _length(parts: Sequence[Any]) -> Any:
    return parts[0].__array_namespace__().sqrt(sum(part * part for part in parts))


def sensors_and_ups(channels: Sequence[Channel]) -> list[tuple[tuple[int, ...], tuple[int, ...] | None]]:
    """Give each sensor's three channels, with those of the accelerometer in its place, if there is one."""
    ups = {channels[sensor[0]].place: sensor for kind in ("gravity", "acc") for sensor in triads(channels, kind)}
    return [(sensor, ups.get(channels[sensor[0]].place)) for sensor in triads(channels)]


def invariants(series: Sequence[Any], channels: Sequence[Channel]) -> dict[Channel, Any]:
    """Give each sensor's length, and its parts along and across the window's mean acceleration, which points up.

    Each series is [window, time].
    """
    xp = series[0].__array_namespace__()
    found: dict[Channel, Any] = {}
    for sensor, gravity in sensors_and_ups(channels):
        first = channels[sensor[0]]
        axes = [series[i] for i in sensor]
        of_sensor = {"length": _length(axes)}
        if gravity:
            up = [xp.mean(series[i], axis=1, keepdims=True) for i in gravity]
            up = [part / (_length(up) + 1e-6) for part in up]
            along = sum(axis * part for axis, part in zip(axes, up))
            across = [axis - along * part for axis, part in zip(axes, up)]
            of_sensor |= {
                "vertical": along,
                "horizontal": _length([*across, 1e-3 * of_sensor["length"]]),
            }  # never mere rounding
        found |= {Channel(f"{first.name} {name}", name, first.place): values for name, values in of_sensor.items()}
    return found


def momentary_pairs(channels: Sequence[Channel]) -> dict[Channel, tuple[tuple[int, ...], tuple[int, ...]]]:
    """Give the invariants of a single sample. Each is the part of one sensor along another, or along itself."""
    pairs = {}
    for sensor, gravity in sensors_and_ups(channels):
        first = channels[sensor[0]]
        pairs[Channel(f"{first.name} length", "length", first.place)] = (sensor, sensor)
        if gravity and gravity != sensor:
            pairs[Channel(f"{first.name} vertical", "vertical", first.place)] = (sensor, gravity)
    return pairs


def momentary_invariants(series: Sequence[Any], channels: Sequence[Channel]) -> dict[Channel, Any]:
    """Give each sensor's length, and its part along each sample's own acceleration. They need no window."""
    found = {}
    for channel, (sensor, along) in momentary_pairs(channels).items():
        product = sum(series[i] * series[j] for i, j in zip(sensor, along))
        found[channel] = product / (_length([series[j] for j in along]) + 1e-6)
    return found


def invariant_channels(channels: Sequence[Channel]) -> list[Channel]:
    """Give the channels that `invariants` makes from these."""
    return list(invariants([np.ones((1, 1))] * len(channels), channels))


def invariant_table(channels: Sequence[Channel]) -> np.ndarray:
    """Describe each invariant for C: its kind, its sensor's three channels, and the three whose mean points up."""
    rows = []
    for sensor, up in sensors_and_ups(channels):
        kinds = 3 if up else 1  # the length, and then the vertical and the horizontal part
        rows += [[kind, *sensor, *(up or sensor)] for kind in range(kinds)]
    return np.array(rows, int).reshape(-1, 7)


def invariant_groups(channels: Sequence[Channel]) -> list[list[int]]:
    """Say where each sensor's invariants lie among the channels."""
    groups: list[list[int]] = []
    for position, channel in enumerate(channels):
        if channel.kind == "length":
            groups.append([position])
        elif channel.kind in ("vertical", "horizontal"):
            groups[-1].append(position)
    return groups
