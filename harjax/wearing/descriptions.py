"""Describing short blocks of one device's motion by numbers that a turn only reorders and negates.

So a block is described once, and its description under each of the 48 turns costs nothing more.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.channels import Channel, triads
from harjax.data.turns import HANDEDNESS, TURNS
from harjax.data.windows import positions

BLOCK_SECONDS = 2.0
_SHORTEST_SECONDS = 0.5  # of a recording that is described
_STEPS_A_SECOND = 12  # to which the signal is averaged, so that a sensor's noise does not count
_RESTING = (
    0.03  # of the acceleration's size, which is about gravity's. A smaller movement has no shape worth describing.
)
_MOVING = 0.08  # of gravity. A smaller movement is a posture, and one posture can pass for another.
_TINY = 1e-30
_FULL_SIZE = 67  # of the description of a device that has a gyroscope
_GRAVITY_WEIGHT = 2.0  # beside the shapes of the movement, which are at most 1
_SIZE_WEIGHT = 0.3  # of the logarithm of a movement's size


class Device(NamedTuple):
    """The columns of one place's accelerometer, and of its gyroscope if it has one."""

    place: str
    accelerometer: tuple[int, ...]
    gyroscope: tuple[int, ...]


class Descriptions(NamedTuple):
    """The descriptions of some blocks of motion."""

    values: np.ndarray  # [block, number]
    is_moving: np.ndarray  # [block]

    def only(self, blocks: np.ndarray) -> "Descriptions":
        """Give those of some blocks, which are named by their positions or by a mask."""
        return Descriptions(self.values[blocks], self.is_moving[blocks])


def devices_of(channels: Sequence[Channel]) -> list[Device]:
    """Give each place that has an accelerometer."""
    gyroscopes = {channels[sensor[0]].place: sensor for sensor in triads(channels, "gyro")}
    accelerometers = {channels[sensor[0]].place: sensor for sensor in triads(channels, "acc")}
    return [Device(place, columns, gyroscopes.get(place, ())) for place, columns in accelerometers.items()]


def block_spans(spans: np.ndarray, rate: float) -> np.ndarray:
    """Give [block, (start, stop)] for blocks that overlap by half. A shorter span is one block."""
    length = max(round(BLOCK_SECONDS * rate), 2)
    hop = length // 2
    spans = spans[spans[:, 1] - spans[:, 0] >= max(_SHORTEST_SECONDS * rate, 3)]
    long_enough = np.column_stack([spans[:, 0], np.maximum(spans[:, 1], spans[:, 0] + length)])
    starts = positions(long_enough, length, hop)
    counts = (long_enough[:, 1] - long_enough[:, 0] - length) // hop + 1
    return np.column_stack([starts, np.minimum(starts + length, np.repeat(spans[:, 1], counts))])


def evenly(items: np.ndarray, most: int) -> np.ndarray:
    """Give at most so many of the items, evenly spaced."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(int)]


def _steps(signal: np.ndarray, blocks: np.ndarray, rate: float) -> np.ndarray:
    """Give [block, step, channel]: the means of equal parts of each block. A short block is stretched."""
    steps = round(BLOCK_SECONDS * min(_STEPS_A_SECOND, max(rate, 2)))
    each = max(round(BLOCK_SECONDS * rate / steps), 1)
    shares = (np.arange(steps * each) + 0.5) / (steps * each)
    samples = blocks[:, :1] + (shares[None] * np.diff(blocks)).astype(int)
    return signal[samples].reshape(len(blocks), steps, each, signal.shape[1]).mean(axis=2)


def _size(series: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(series).sum(axis=2).mean(axis=1))


def _shape(series: np.ndarray, resting: float) -> np.ndarray:
    """Scale each block of [block, step, axis] to a size of about 1, unless it is as good as none."""
    return series / np.hypot(_size(series), resting)[:, None, None]


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.swapaxes(1, 2) @ second).reshape(len(first), 9) / first.shape[1]


def _skew(series: np.ndarray) -> np.ndarray:
    return np.tanh((series * np.square(series).sum(axis=2, keepdims=True)).mean(axis=1)) / 2


def describe(signal: np.ndarray, blocks: np.ndarray, rate: float, device: Device) -> Descriptions:
    """Describe some blocks of [time, channel]. The sensors' units change nothing.

    The columns are in the order that `_reordering` knows.
    """
    steps = _steps(signal, blocks, rate).astype(np.float64)
    acceleration = _shape(steps[:, :, device.accelerometer], _TINY)
    gravity = acceleration.mean(axis=1)
    movement = acceleration - gravity[:, None]
    motion = _shape(movement, _RESTING)
    change = _shape(np.gradient(movement, axis=1), _RESTING / 2)

    size = _SIZE_WEIGHT * np.log(np.hypot(_size(movement), _RESTING))
    upward = gravity / np.maximum(np.linalg.norm(gravity, axis=1, keepdims=True), 0.5)
    columns = [size[:, None], _GRAVITY_WEIGHT * upward, _skew(motion), _skew(change)]
    columns += [_products(motion, motion), _products(motion, change), _products(change, change)]
    if device.gyroscope:
        turning = _shape(steps[:, :, device.gyroscope], _TINY) * _size(motion)[:, None, None]
        columns += [_products(turning, turning), _skew(turning), _products(motion, turning), _products(change, turning)]
    return Descriptions(np.concatenate(columns, axis=1, dtype=np.float32), _size(movement) > _MOVING)


@functools.cache
def _reordering() -> np.ndarray:
    """Give [turn, number, number]: the matrices by which each turn changes a full description."""
    matrices = np.zeros((len(TURNS), _FULL_SIZE, _FULL_SIZE), np.float32)
    for matrix, turn, handedness in zip(matrices, TURNS, HANDEDNESS):
        pairs = np.kron(turn, turn)
        first = 0
        for part in (np.eye(1), turn, turn, turn, *[pairs] * 4, handedness * turn, *[handedness * pairs] * 2):
            matrix[first : first + len(part), first : first + len(part)] = part
            first += len(part)
    return matrices


def under_turns(values: np.ndarray, turns: slice = slice(None)) -> np.ndarray:
    """Give [turn, block, number]: the descriptions that the blocks would have if they were turned."""
    count = values.shape[1]
    return values[None] @ _reordering()[turns, :count, :count].swapaxes(1, 2)
