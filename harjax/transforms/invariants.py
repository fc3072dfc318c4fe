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
    """Each sensor's length, and its parts along and across the window's mean acceleration, which points up.

    Each series is [window, time].
    """
    xp = series[0].__array_namespace__()
    found: dict[Channel, Any] = {}
    for sensor, gravity in sensors_and_ups(channels):
        first = channels[sensor[0]]
        axes = [series[i] for i in sensor]
        own = {"length": _length(axes)}
        if gravity:
            up = [xp.mean(series[i], axis=1, keepdims=True) for i in gravity]
            up = [part / (_length(up) + 1e-6) for part in up]
            along = sum(axis * part for axis, part in zip(axes, up))
            across = [axis - along * part for axis, part in zip(axes, up)]
            own |= {"vertical": along, "horizontal": _length([*across, 1e-3 * own["length"]])}  # never mere rounding
        found |= {Channel(f"{first.name} {name}", name, first.place): values for name, values in own.items()}
    return found


def invariant_channels(channels: Sequence[Channel]) -> list[Channel]:
    return list(invariants([np.ones((1, 1))] * len(channels), channels))


def invariant_groups(channels: Sequence[Channel]) -> list[list[int]]:
    """Where each sensor's invariants lie among the channels."""
    groups: list[list[int]] = []
    for position, channel in enumerate(channels):
        if channel.kind == "length":
            groups.append([position])
        elif channel.kind in ("vertical", "horizontal"):
            groups[-1].append(position)
    return groups
