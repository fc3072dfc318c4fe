"""The units that a signal shows by itself: gravity's length, and how fast gravity turns beside a gyroscope."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.data import units
from harjax.data.channels import Channel, triads

GRAVITIES = {"g": 1.0, "m/s^2": units.G, "mg": 1000.0}  # the reading of a sensor at rest
_RADIANS = {"rad/s": 1.0, "deg/s": float(np.degrees(1))}  # the reading for a radian a second

_MOST_BLOCKS = 400
_NEAR = 0.3  # the share by which the length of a block's mean may differ from gravity's
_ON_THE_DIAGONAL = 0.3  # of its length on every axis, where an offset of raw counts or of a scale from 0 to 1 lies

_TURN_SECONDS = 0.25  # that are averaged, so that a jolt is not taken for a turn
_FEWEST_TURNS = 16
_MOST_TURNS = 2400
_LEAST_TURNING = 0.1  # in radians a second
_AGREEMENT = 0.6  # the correlation of the two sensors' turns
_WITHIN = 2.5  # times a unit's reading


class Block(NamedTuple):
    """A length of signal in which gravity is looked for."""

    seconds: float
    steady: float  # the length that its mean must have, as a share of its samples' own


# A slow turn shortens a long block's mean, and a stride outweighs a short one's. Without gravity, a long one's is tiny.
_BLOCKS = (Block(0.5, 0.8), Block(1.0, 0.55), Block(2.0, 0.4))


class Sensor(NamedTuple):
    """An accelerometer, or a gyroscope beside one."""

    kind: str
    columns: list[int]
    accelerometer: list[int]


def sensors_of(channels: Sequence[Channel]) -> list[Sensor]:
    """Give the sensors whose signal can show their unit."""
    accelerometers = [list(columns) for columns in triads(channels, "acc")]
    found = [Sensor("acc", columns, columns) for columns in accelerometers]
    by_place = {channels[columns[0]].place: columns for columns in accelerometers}
    for columns in triads(channels, "gyro"):
        if channels[columns[0]].place in by_place:
            found.append(Sensor("gyro", list(columns), by_place[channels[columns[0]].place]))
    return found


def _blocks(signal: np.ndarray, size: int) -> np.ndarray:
    return signal[: len(signal) // size * size].reshape(-1, size, signal.shape[1])


def steady_lengths(acceleration: np.ndarray, rate: float, block: Block = _BLOCKS[0]) -> np.ndarray:
    """Give the length of the mean of each block of [time, axis], or 0 where that mean is little of the signal."""
    blocks = _blocks(acceleration, max(round(block.seconds * rate), 2))
    blocks = blocks[:: len(blocks) // _MOST_BLOCKS + 1].astype(np.float64)
    lengths = np.linalg.norm(blocks.mean(axis=1), axis=1)
    sizes = np.sqrt(np.square(blocks).sum(axis=2).mean(axis=1))
    return np.where(lengths > block.steady * sizes, lengths, 0.0)


def has_offset(acceleration: np.ndarray) -> bool:
    """Say whether [time, axis] lies around an offset, as raw counts and a scale from 0 to 1 do."""
    some = acceleration[:: len(acceleration) // _MOST_BLOCKS + 1]
    mean = some.mean(axis=0, dtype=np.float64)
    return bool(some.min() >= 0 and mean.min() > _ON_THE_DIAGONAL * np.linalg.norm(mean))


def unit_of_gravity(acceleration: np.ndarray, rate: float) -> str | None:
    """Give the unit in which [time, axis] holds steady gravity for most of its time, if there is one."""
    for block in _BLOCKS:
        lengths = steady_lengths(acceleration, rate, block)
        if len(lengths) >= 2:
            for unit, gravity in GRAVITIES.items():
                if np.mean(np.abs(lengths / gravity - 1) < _NEAR) > 0.5:
                    return None if has_offset(acceleration) else unit
    return None


def unit_of_turning(acceleration: np.ndarray, turning: np.ndarray, rate: float) -> str | None:
    """Give the unit in which a gyroscope's [time, axis] explains how gravity turns, if there is one."""
    size = max(round(_TURN_SECONDS * rate), 1)
    up = _blocks(acceleration[: _MOST_TURNS * size], size).mean(axis=1, dtype=np.float64)
    rates = _blocks(turning[: _MOST_TURNS * size], size).mean(axis=1, dtype=np.float64)
    if len(up) < _FEWEST_TURNS:
        return None
    up /= np.linalg.norm(up, axis=1, keepdims=True) + 1e-30
    seen = (up[2:] - up[:-2]) * rate / size / 2
    expected = np.cross(up[1:-1], (rates[2:] + 2 * rates[1:-1] + rates[:-2]) / 4)

    product = abs(np.vdot(seen, expected))
    is_turning = np.linalg.norm(seen) > _LEAST_TURNING * np.sqrt(len(seen))
    if not is_turning or product <= _AGREEMENT * np.linalg.norm(seen) * np.linalg.norm(expected):
        return None
    found = np.linalg.norm(expected) / np.linalg.norm(seen)
    return next((unit for unit, reading in _RADIANS.items() if 1 / _WITHIN < found / reading < _WITHIN), None)


def shown_unit(sensor: Sensor, signal: np.ndarray, rate: float) -> str | None:
    """Give the unit that a sensor shows in a recording's [time, channel], if it shows one."""
    acceleration = signal[:, sensor.accelerometer]
    gravity = unit_of_gravity(acceleration, rate)
    if sensor.kind == "acc":
        return gravity
    return unit_of_turning(acceleration, signal[:, sensor.columns], rate) if gravity else None
