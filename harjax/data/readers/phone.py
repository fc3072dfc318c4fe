"""Exports of the phyphox and Sensor Logger apps: a folder with one file, and one clock, for each sensor."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np

from harjax.config.sections import Columns, DataConfig
from harjax.data.archive import Files
from harjax.data.channels import channel, match, select, triad
from harjax.data.dataset import Notes
from harjax.data.tabular import cells
from harjax.data.tabular.clock import read_clock
from harjax.data.tabular.columns import find_roles
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.even_sampling import estimate_rate, merge_sensors
from harjax.data.tabular.sheets import Sheet
from harjax.errors import HarjaxError, listing
from harjax.text import slug

# `acc` always includes gravity, whichever app wrote it.
_SENSORS = {
    "totalacceleration": "acc",
    "accelerometer": "acc",
    "linearaccelerometer": "linear_acc",
    "linearacceleration": "linear_acc",
    "gravity": "gravity",
    "gyroscope": "gyro",
    "magnetometer": "mag",
}
_UNITS = {"acc": "m/s^2", "linear_acc": "m/s^2", "gravity": "m/s^2", "gyro": "rad/s", "mag": "µT"}


def exports(names: Iterable[str]) -> dict[str, list[str]]:
    """The folders that hold an app's sensor files, each with its files."""
    folders = defaultdict(list)
    for name in names:
        folders[name.rpartition("/")[0].removesuffix("/meta") if name.rpartition("/")[0] != "meta" else ""].append(name)
    return {
        folder: files
        for folder, files in folders.items()
        if any(slug(PurePosixPath(f).stem) in _SENSORS for f in files)
    }


def read_export(files: Files, folder: str, members: list[str], config: DataConfig, notes: Notes) -> Sheet | None:
    """None if the files only share the apps' names, and are ordinary labelled tables."""
    sensors, unit, unused = {}, 1.0, []
    for name in members:
        stem, raw = slug(PurePosixPath(name).stem), files.read(name)
        if stem not in _SENSORS or raw.strip().count(b"\n") + raw.strip().count(b"\r") < 2:
            unused.append(PurePosixPath(name).name)
            continue
        table = read_delimited(raw, files.shown(name), config, lambda _: False)
        header = list(table.frame.columns)
        roles, axes = find_roles(header, Columns(), table.origin), {channel(column).axis: column for column in header}
        if (
            roles.keys() != {"time"}
            or sum(bool(channel(column).axis) for column in header) != 3
            or not set("xyz") <= axes.keys()
        ):
            return None
        time, unit = read_clock(table, roles["time"], config.time_unit, None)
        signal = np.stack([cells.numbers(table, axes[axis]) for axis in "xyz"], axis=1).astype(np.float32)
        logger = stem == "accelerometer" and "seconds_elapsed" in header  # Sensor Logger's has no gravity
        sensors["linear_acc" if logger else _SENSORS[stem]] = time[~np.isnan(time)], signal[~np.isnan(time)]
    origin = files.shown(folder)
    if not sensors:
        raise HarjaxError(f"{origin} is an empty export: no sensor file has rows.")
    if unused:
        notes.warn(
            f"These files of a phone export are empty or not motion sensors, and were not read: {listing(unused)}."
        )
    if "acc" not in sensors and {"linear_acc", "gravity"} <= sensors.keys():  # an iPhone logs only the two parts
        time, both = merge_sensors(
            [sensors["linear_acc"], sensors["gravity"]],
            estimate_rate([sensors["linear_acc"][0]]) or 1,
            config.max_gap,
            Notes(),
        )
        sensors["acc"] = time, both[:, :3] + both[:, 3:]
    channels = [item for kind in _UNITS if kind in sensors for item in triad(kind, _UNITS[kind])]
    channels = [channels[i] for i in select(channels, config.channels, f"{origin}: data.channels")]
    kinds = list(dict.fromkeys(item.kind for item in channels))
    time, signal = merge_sensors(
        [sensors[kind] for kind in kinds], estimate_rate([sensors[kinds[0]][0]]) or 1, config.max_gap, notes
    )
    if not len(time):
        raise HarjaxError(f"{origin}: the sensors' clocks share no stretch of time.")
    merged = [item for kind in kinds for item in triad(kind)]
    return Sheet(
        folder or files.path.name,
        origin,
        channels,
        signal[:, match(channels, merged, origin)],
        time,
        unit=unit,
    )
