"""What a channel measures, read from its name, and finding channels by name or sensor."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass

from harjax.errors import HarjaxError, listing, suggest
from harjax.text import caseless, slug, tidy

_KINDS = {
    "linear_acc": r"(?:linear|lin|user|body)(?:accelerometer|acceleration|accel|acc)",
    "gravity": r"gravity|grav",
    "acc": r"(?:total)?(?:accelerometer|acceleration|accel|acc)|^a$|^$",
    "gyro": r"(?:body)?(?:gyroscope|gyro|gyr)|rotationrate|angularvelocity|^[gw]$",
    "mag": r"magnetometer|magneticfield|magnet|magn|mag|^m$",
}
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


@dataclass(frozen=True)
class Channel:
    name: str
    kind: str = ""  # acc, linear_acc, gravity, gyro or mag
    place: str = ""  # the rest of the name, such as a body part
    axis: str = ""
    unit: str = ""


def split_unit(header: str) -> tuple[str, str]:
    """'Time (s)' gives ('Time', 's')."""
    found = _UNIT.search(header)
    return (header[: found.start()], found[1].strip()) if found and found.start() else (header, "")


def channel(name: str, unit: str = "") -> Channel:
    """Understand names such as `ax`, `gyro_y`, `userAcceleration.z`, `X (m/s^2)` and `x_wrist_acc`."""
    stem, written_unit = split_unit(tidy(name))
    words = [word for word in re.split(r"[\W_]+", caseless(stem)) if word and word != "axis"]
    text, unit = "".join(words), unit or written_unit
    axes = [word for word in words if word in ("x", "y", "z")]
    if len(axes) == 1:
        axis, rest = axes[0], "".join(word for word in words if word != axes[0])
    elif text.endswith(("x", "y", "z")):
        axis, rest = text[-1], text[:-1]
    else:
        return Channel(tidy(name), unit=unit)
    for kind, pattern in _KINDS.items():
        found = re.search(pattern, rest)
        # The y of "accuracy" is no axis.
        if found and (axes or stem[-1].isupper() or not rest[found.end() :].strip("0123456789")):
            return Channel(tidy(name), kind, rest[: found.start()] + rest[found.end() :], axis, unit)
    return Channel(tidy(name), "", rest, axis, unit) if axes else Channel(tidy(name), unit=unit)


def triad(sensor: str, unit: str = "") -> list[Channel]:
    return [channel(f"{sensor}_{axis}", unit) for axis in "xyz"]


def triads(channels: Sequence[Channel], kind: str | None = None) -> list[tuple[int, ...]]:
    """The positions of x, y and z for each sensor that has all three."""
    sensors: dict[tuple[str, str], dict[str, int]] = {}
    for position, item in enumerate(channels):
        if item.axis and kind in (None, item.kind):
            sensors.setdefault((item.kind, item.place), {})[item.axis] = position
    return [tuple(axes[axis] for axis in "xyz") for axes in sensors.values() if len(axes) == 3]


def select(channels: Sequence[Channel], wanted: Sequence[str] | None, key: str) -> tuple[int, ...]:
    """The positions of the channels asked for by name, sensor kind, place or glob."""
    if wanted is None:
        return tuple(range(len(channels)))
    chosen: list[int] = []
    for word in wanted:
        found = [i for i, item in enumerate(channels) if slug(item.name) == slug(word) and "*" not in word]
        found = found or [
            i
            for i, item in enumerate(channels)
            if slug(word)
            in {slug(item.kind), item.place, item.place + slug(item.kind), slug(split_unit(item.name)[0])} - {""}
            or fnmatch.fnmatchcase(caseless(item.name), caseless(word))
        ]
        if not found:
            raise HarjaxError(
                f"{key}: the data has no channel or sensor '{word}'. {suggest(word, (c.name for c in channels))}"
            )
        chosen += [i for i in found if i not in chosen]
    return tuple(chosen)


def position_of(wanted: Channel, offered: Sequence[Channel]) -> int | None:
    """Where a channel is among others: by its name, or else by a different name for the same sensor and axis."""
    found = [i for i, item in enumerate(offered) if slug(item.name) == slug(wanted.name)]
    found = found or [
        i for i, c in enumerate(offered) if slug(split_unit(c.name)[0]) == slug(split_unit(wanted.name)[0])
    ]
    if not found and wanted.axis:
        same = (wanted.kind, wanted.place, wanted.axis)
        found = [i for i, item in enumerate(offered) if (item.kind, item.place, item.axis) == same]
    return found[0] if len(found) == 1 else None


def match(wanted: Sequence[Channel], offered: Sequence[Channel], origin: str) -> list[int]:
    positions = [position_of(item, offered) for item in wanted]
    if missing := [item.name for item, position in zip(wanted, positions) if position is None]:
        raise HarjaxError(f"{origin} lacks the channels {listing(missing)}. It has {listing(c.name for c in offered)}.")
    return [position for position in positions if position is not None]
