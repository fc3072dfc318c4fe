"""The 48 ways in which a device's axes can lie along another's: 24 turns, each with or without opposite signs.

A turn is a signed permutation [axis wanted, axis written] of the acceleration. One whose determinant is -1 is a turn
with a phone's opposite signs, which is the same as a mirror. A rate of turn and a magnetic field keep their signs then.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from harjax.config.sections import Axes
from harjax.data.channels import Channel, triads
from harjax.errors import HarjaxError, suggest
from harjax.text import slug

_AXES = "xyz"
_KEEP_THEIR_SIGNS = ("gyro", "mag")


def _all_turns() -> np.ndarray:
    turns = []
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            turns.append(np.eye(3, dtype=np.float32)[list(order)] * np.array(signs, np.float32)[:, None])
    return np.array(sorted(turns, key=lambda turn: np.linalg.det(turn) < 0))


TURNS = _all_turns()  # [turn, 3, 3], with the 24 true turns first
TRUE_TURNS = slice(24)
AS_WRITTEN = 0  # the number of the turn that changes nothing
OPPOSITE_SIGNS = int(np.abs(TURNS + np.eye(3)).sum(axis=(1, 2)).argmin())  # and of the one that only negates
HANDEDNESS = np.linalg.det(TURNS).round().astype(np.float32)

Turning = dict[str, int]  # the number of a turn for each place on the body


def turn_named(axes: Sequence[str]) -> int:
    """Give the number of the turn that a valid `data.axes` states, such as `["-x", "-y", "z"]`."""
    return next(number for number in range(len(TURNS)) if axes_of(number) == list(axes))


def axes_of(turn: int) -> list[str]:
    """Give the written axis that each of x, y and z is taken from, with its sign."""
    sources = np.abs(TURNS[turn]).argmax(axis=1)
    return [("-" if row[source] < 0 else "") + _AXES[source] for row, source in zip(TURNS[turn], sources)]


def in_words(turn: int) -> str:
    """Give a turn as `data.axes` takes it."""
    return f"[{', '.join(axes_of(turn))}]"


def stated_turning(axes: Axes, channels: Sequence[Channel]) -> Turning:
    """Give the turn that `data.axes` states for each place. There is none unless it is a mapping."""
    if isinstance(axes, str):
        return {}
    places = places_of(channels)
    if not places:
        raise HarjaxError(
            "data.axes: the data has no sensor with the axes x, y and z. See its channels in harjax data."
        )
    if isinstance(axes, tuple):
        return dict.fromkeys(places, turn_named(axes))
    for place in axes:
        if slug(place) not in places:
            raise HarjaxError(f"data.axes: the data has no sensor at '{place}'. {suggest(place, places)}")
    return {slug(place): turn_named(mapping) for place, mapping in axes.items()}


def places_of(channels: Sequence[Channel]) -> list[str]:
    """Give the places on the body that have a sensor of three axes."""
    return list(dict.fromkeys(channels[sensor[0]].place for sensor in triads(channels)))


def mixing(channels: Sequence[Channel], matrices: dict[str, np.ndarray]) -> np.ndarray:
    """Give the [channel, channel] by which a signal is multiplied to apply a rotation or a mirror at some places."""
    mixed = np.eye(len(channels), dtype=np.float32)
    for sensor in triads(channels):
        first = channels[sensor[0]]
        if first.place in matrices:
            matrix = matrices[first.place]
            sign = np.sign(np.linalg.det(matrix)) if first.kind in _KEEP_THEIR_SIGNS else 1
            mixed[np.ix_(sensor, sensor)] = sign * matrix.T
    return mixed


def turned(signal: np.ndarray, channels: Sequence[Channel], turning: Turning) -> np.ndarray:
    """Give [..., channel] with the sensors of each place turned. It is the same array if nothing changes."""
    if all(turn == AS_WRITTEN for turn in turning.values()):
        return signal
    return signal @ mixing(channels, {place: TURNS[turn] for place, turn in turning.items()})
