"""What a channel measures, read from its name, and finding channels by name or sensor."""

import fnmatch
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harjax.data import units, vendors
from harjax.errors import HarjaxError, listing, suggest
from harjax.text import caseless, slug, tidy

_UNIT = re.compile(r"\s*[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]\s*$")
_UNIT_AFTER_AXIS = re.compile(r"(.*[xyzXYZ](?:[ _-]axis)?)[ _](.{1,10})")


@dataclass(frozen=True)
class Channel:
    """One column of the signal, with what its name says of it."""

    name: str
    kind: str = ""  # acc, linear_acc, gravity, gyro or mag
    place: str = ""  # the rest of the name, such as a body part
    axis: str = ""
    unit: str = ""


def split_unit(header: str) -> tuple[str, str]:
    """Split a header into its name and its unit, so that 'Time (s)' gives ('Time', 's')."""
    found = _UNIT.search(header)
    return (header[: found.start()], found[1].strip()) if found and found.start() else (header, "")


def _axis_and_rest(stem: str) -> tuple[str, str, bool]:
    """Give the axis, the rest of a name, and whether the axis stands apart from it."""
    words = [word for word in re.split(r"[\W_]+", caseless(stem)) if word and word != "axis"]
    axes = [word for word in words if word in ("x", "y", "z")]
    if len(axes) == 1:
        return axes[0], "".join(word for word in words if word != axes[0]), True
    text = "".join(words)
    return (text[-1], text[:-1], bool(axes)) if text.endswith(("x", "y", "z")) else ("", text, False)


def _stem_and_unit(name: str) -> tuple[str, str]:
    stem, unit = split_unit(tidy(name))
    found = None if unit else _UNIT_AFTER_AXIS.fullmatch(stem)
    if found and found[2] != "t" and units.measure(found[2]):  # a lone t is more often a time than tesla
        return found[1], found[2]
    return stem, unit


def channel(name: str, unit: str = "") -> Channel:
    """Understand names such as `ax`, `gyro_y`, `userAcceleration.z`, `X (m/s^2)`, `x_wrist_acc` and `acc_x_mg`."""
    stem, written = _stem_and_unit(name)
    name = tidy(name)
    axis, rest, apart = _axis_and_rest(stem)
    unit = written or unit or vendors.UNIT_OF.get(rest, "")
    if not axis:
        return Channel(name, unit=unit)
    for kind, pattern in vendors.SENSORS:
        found = re.search(pattern, rest)
        # The y of "accuracy" is no axis.
        if found and (apart or stem[-1].isupper() or not rest[found.end() :].strip("0123456789")):
            parts = (rest[: found.start()], rest[found.end() :])
            place = "".join(part for part in parts if not re.fullmatch(vendors.FILLER, part))
            return Channel(name, kind, place, axis, unit)
    by_unit = units.kind_measured_in(unit)
    if apart or not rest or (by_unit and stem[-1].isupper()):
        return Channel(name, by_unit or ("" if rest else "acc"), rest, axis, unit)
    return Channel(name, unit=unit)


def is_bare(item: Channel) -> bool:
    """Say whether the name is only an axis, and says nothing of the sensor."""
    return bool(item.axis) and not _axis_and_rest(_stem_and_unit(item.name)[0])[1]


def header(names: Sequence[str], written_units: Mapping[str, str] | None = None) -> list[Channel]:
    """Give the channels of one table, in which one name can change the meaning of another."""
    channels = [channel(name, (written_units or {}).get(name, "")) for name in names]
    rests = [_axis_and_rest(_stem_and_unit(name)[0])[1] for name in names]
    for (header_name, other), (kind, unit) in vendors.BESIDE.items():
        for column, rest in enumerate(rests):
            if rest == header_name and other in rests:
                channels[column] = replace(channels[column], kind=kind, unit=channels[column].unit or unit)
    return channels


def factors(source: Sequence[Channel], target: Sequence[Channel]) -> np.ndarray:
    """Give what to multiply each channel by, to have it in the unit of its counterpart."""
    return np.array(
        [units.factor(wanted.kind, given.unit, wanted.unit) for given, wanted in zip(source, target)], np.float32
    )


def triad(sensor: str, unit: str = "") -> list[Channel]:
    """Make the x, y and z channels of one sensor."""
    return [channel(f"{sensor}_{axis}", unit) for axis in "xyz"]


def triads(channels: Sequence[Channel], kind: str | None = None) -> list[tuple[int, ...]]:
    """Give the positions of x, y and z for each sensor that has all three."""
    sensors: dict[tuple[str, str, int], dict[str, int]] = {}
    seen = Counter[tuple[str, str, str]]()  # a device may have two sensors of one kind
    for position, item in enumerate(channels):
        if item.axis and kind in (None, item.kind):
            same = (item.kind, item.place, item.axis)
            seen[same] += 1
            sensors.setdefault((item.kind, item.place, seen[same]), {})[item.axis] = position
    return [tuple(axes[axis] for axis in "xyz") for axes in sensors.values() if len(axes) == 3]


def names_of(channels: Sequence[Channel]) -> list[str]:
    """Give the channels' names, as their headers have them."""
    return [item.name for item in channels]


def _plain_name(item: Channel) -> str:
    """Give a channel's name without its unit, in the form in which names are compared."""
    return slug(split_unit(item.name)[0])


def _is_named_by(item: Channel, word: str) -> bool:
    groups = {slug(item.kind), item.place, item.place + slug(item.kind), _plain_name(item)} - {""}
    return slug(word) in groups or fnmatch.fnmatchcase(caseless(item.name), caseless(word))


def named_by(channels: Sequence[Channel], word: str) -> list[int]:
    """Give the positions of the channels that a name, sensor kind, place or glob stands for."""
    exact = [column for column, item in enumerate(channels) if slug(item.name) == slug(word)]
    if exact and "*" not in word:
        return exact
    return [column for column, item in enumerate(channels) if _is_named_by(item, word)]


def select(channels: Sequence[Channel], wanted: Sequence[str] | None, key: str) -> tuple[int, ...]:
    """Give the positions of the channels that `wanted` names, or of all. `key` is named in errors."""
    if wanted is None:
        return tuple(range(len(channels)))
    chosen: list[int] = []
    for word in wanted:
        found = named_by(channels, word)
        if not found:
            raise HarjaxError(f"{key}: the data has no channel or sensor '{word}'. {suggest(word, names_of(channels))}")
        chosen += [column for column in found if column not in chosen]
    return tuple(chosen)


def position_of(wanted: Channel, offered: Sequence[Channel]) -> int | None:
    """Find a channel among others: by its name, or else by a different name for the same sensor and axis."""
    found = [column for column, item in enumerate(offered) if slug(item.name) == slug(wanted.name)]
    if not found:
        found = [column for column, item in enumerate(offered) if _plain_name(item) == _plain_name(wanted)]
    if not found and wanted.axis:
        same = (wanted.kind, wanted.place, wanted.axis)
        found = [column for column, item in enumerate(offered) if (item.kind, item.place, item.axis) == same]
    return found[0] if len(found) == 1 else None


def match(wanted: Sequence[Channel], offered: Sequence[Channel], origin: str) -> list[int]:
    """Give the position of each wanted channel among those offered, and name any that are missing."""
    positions = [position_of(item, offered) for item in wanted]
    missing = [item for item, position in zip(wanted, positions) if position is None]
    if missing:
        linear = any(item.kind == "acc" for item in missing) and any(item.kind == "linear_acc" for item in offered)
        hint = " Its acceleration is without gravity, and the model needs it with gravity." if linear else ""
        raise HarjaxError(
            f"{origin} lacks the channels {listing(names_of(missing))}. It has {listing(names_of(offered))}.{hint}"
        )
    return [position for position in positions if position is not None]


def sensors(channels: Sequence[Channel]) -> list[list[int]]:
    """Give the positions of each triad, and then of each other channel alone."""
    found = [list(sensor) for sensor in triads(channels)]
    in_triads = {column for sensor in found for column in sensor}
    return found + [[column] for column in range(len(channels)) if column not in in_triads]
