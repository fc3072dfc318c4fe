"""Exports of the phyphox and Sensor Logger apps: a folder with one file, and one clock, for each sensor."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Columns, DataConfig
from harjax.data import units, vendors
from harjax.data.archive import Files
from harjax.data.channels import channel, match, select, triad
from harjax.data.dataset import Notes
from harjax.data.dates import Zone, is_date, named_zone
from harjax.data.tabular import cells
from harjax.data.tabular.clock import read_clock
from harjax.data.tabular.columns import find_roles
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.even_sampling import estimate_rate, merge_sensors
from harjax.data.tabular.sheets import Relabelling, Sheet
from harjax.data.tabular.table import Table
from harjax.data.vendors import SensorFile
from harjax.errors import HarjaxError, listing
from harjax.text import slug, to_utf8


class _Sensor(NamedTuple):
    time: np.ndarray
    signal: np.ndarray
    unit: str
    tick: float


def _stem(name: str) -> str:
    return slug(PurePosixPath(name).stem)


def exports(names: Iterable[str]) -> dict[str, list[str]]:
    """Give the folders that hold an app's sensor files, each with its files."""
    folders = defaultdict(list)
    for name in names:
        folder = re.sub(r"(^|/)meta$", "", name.rpartition("/")[0])  # phyphox describes an export in that subfolder
        folders[folder].append(name)
    known = {*vendors.EXPORTED, *vendors.APPLE_WEARABLES}
    return {folder: files for folder, files in folders.items() if known & set(map(_stem, files))}


def _metadata(files: Files, members: list[str]) -> dict[str, str]:
    """Give what Sensor Logger says of the phone, if the export has that file."""
    name = next((name for name in members if _stem(name) == vendors.LOGGER_METADATA), None)
    if name is None:
        return {}
    rows = list(csv.reader(to_utf8(files.read(name), name, "latin-1").decode().splitlines()[:2]))
    return {slug(key): slug(value) for key, value in zip(*rows)} if len(rows) == 2 else {}


def _read(table: Table, clock: str, columns: list[str], unit: str, config: DataConfig) -> _Sensor:
    time, tick, *_ = read_clock(table, clock, config.time_unit, None)
    signal = np.stack([cells.numbers(table, name) for name in columns], axis=1).astype(np.float32)
    return _Sensor(time[~np.isnan(time)], signal[~np.isnan(time)], unit, tick)


def _one_sensor(table: Table, stem: str, config: DataConfig) -> dict[SensorFile, _Sensor]:
    """Read the sensor in one file of an export. Give nothing if the table is no export's."""
    header = list(table.frame.columns)
    source = vendors.EXPORTED[stem]
    roles = find_roles(header, Columns(), table.origin)
    axes = [name for name in header if channel(name).axis]
    if roles.keys() != {"time"} or sorted(channel(name).axis for name in axes) != list("xyz"):
        return {}
    logger = vendors.LOGGER_COLUMN in header
    source = source._replace(kind="linear_acc") if logger and stem.endswith("accelerometer") else source
    usual = vendors.EXPORTED_UNITS[source.kind]
    written = channel(axes[0], table.units.get(axes[0], "")).unit
    assumed = logger or (units.measure(written) or ("", 0))[1] == 1
    columns = sorted(axes, key=lambda name: channel(name).axis)
    return {source: _read(table, roles["time"], columns, usual if assumed else written, config)}


def _as_apple_gives(about: dict[str, str]) -> bool:
    return about.get("platform") == "ios" and about.get("standardisation") != "true"


def _wearable(table: Table, place: str, about: dict[str, str], config: DataConfig) -> dict[SensorFile, _Sensor]:
    """Read the sensors of a watch or of headphones.

    Unless the app has standardised it, it is in g and has Apple's signs. AirPods' gravity is in m/s² even then.
    """
    columns = {kind: [prefix + axis for axis in "XYZ"] for prefix, kind in vendors.APPLE_COLUMNS.items()}
    if not {"time", *(name for names in columns.values() for name in names)} <= set(table.frame.columns):
        return {}
    found = {kind: _read(table, "time", names, vendors.EXPORTED_UNITS[kind], config) for kind, names in columns.items()}
    in_g = np.nanmedian(np.linalg.norm(found["gravity"].signal, axis=1)) < units.G / 3
    if in_g or (place == "head" and _as_apple_gives(about)):
        sign = -1 if config.signs == "android" else 1
        for kind, size in (("linear_acc", units.G), ("gravity", units.G if in_g else 1)):
            found[kind] = found[kind]._replace(signal=found[kind].signal * np.float32(sign * size))
    return {SensorFile(kind, place): sensor for kind, sensor in found.items()}


def _upright(
    sensors: dict[SensorFile, _Sensor], about: dict[str, str], config: DataConfig, notes: Notes
) -> dict[SensorFile, _Sensor]:
    """Give Sensor Logger's sensors with Android's signs."""
    if _as_apple_gives(about):
        if config.signs == "android":
            signed = [source for source in sensors if source.kind in vendors.SIGNED and not source.place]
            return sensors | {source: sensors[source]._replace(signal=-sensors[source].signal) for source in signed}
        notes.warn("An iPhone's acceleration is read with its own signs, which are opposite to an Android's.")
    elif "platform" not in about and SensorFile("linear_acc") in sensors and SensorFile("acc") not in sensors:
        notes.warn("An export lacks its Metadata.csv. If it is an iPhone's, it is upside down beside an Android's.")
    return sensors


def _places(sensors: Iterable[SensorFile], config: DataConfig) -> set[str]:
    """Choose the devices to read: the phone, or without one whatever there is.

    A watch or headphones join it when they are asked for.
    """
    places = {source.place for source in sensors}
    words = [item.name for item in config.trained_on] if isinstance(config, Relabelling) else config.channels or ()
    asked = {place for place in places if place and any(slug(word).startswith(place) for word in words)}
    if asked and isinstance(config, Relabelling) and all(item.place for item in config.trained_on):
        return asked
    return asked | {""} if "" in places else places


def _joined(sensors: dict[SensorFile, _Sensor], name: str, origin: str, config: DataConfig, notes: Notes) -> Sheet:
    """Put the sensors of one export on one clock."""
    for place in {source.place for source in sensors if SensorFile("acc", source.place) not in sensors}:
        linear, gravity = (sensors.get(SensorFile(kind, place)) for kind in ("linear_acc", "gravity"))
        if linear and gravity:  # Apple's devices log only the two parts
            time, both = merge_sensors(
                [linear[:2], gravity[:2]], estimate_rate([linear.time]) or 1, config.max_gap, Notes()
            )
            sensors[SensorFile("acc", place)] = linear._replace(time=time, signal=both[:, :3] + both[:, 3:])
    order = sorted(sensors, key=lambda source: (source.place, list(vendors.EXPORTED_UNITS).index(source.kind)))
    triads_by_sensor = {source: triad("_".join(filter(None, source[::-1])), sensors[source].unit) for source in order}
    channels = [item for source in order for item in triads_by_sensor[source]]
    channels = [channels[i] for i in select(channels, config.channels, f"{origin}: data.channels")]
    used = list(dict.fromkeys(source for item in channels for source in order if item in triads_by_sensor[source]))
    rate = estimate_rate([sensors[used[0]].time]) or 1
    pad = not (config.channels or isinstance(config, Relabelling))  # all that are named must stay
    spans = {source: np.ptp(sensors[source].time) for source in used}
    short = [source for source in used if spans[source] < 0.9 * max(spans.values()) - 1]
    if short and not pad:
        names = listing(item.name for source in short for item in triads_by_sensor[source])
        notes.warn(f"{origin}: {names} cover only {min(spans.values()):.0f} s, so the other channels are cut short.")
    time, signal = merge_sensors([sensors[source][:2] for source in used], rate, config.max_gap, notes, pad)
    if not len(time):
        raise HarjaxError(f"{origin}: the sensors' clocks share no stretch of time.")
    merged = [item for source in used for item in triads_by_sensor[source]]
    zone = named_zone(config.time_zone, time[0], time[-1]) if config.time_zone else Zone(utc=is_date(time[0]))
    signal = signal[:, match(channels, merged, origin)]
    return Sheet(name, origin, channels, signal, time, unit=sensors[used[0]].tick, zone=zone)


def read_export(files: Files, folder: str, members: list[str], config: DataConfig, notes: Notes) -> Sheet | None:
    """Read a phone app's export.

    Give None if the files only share the apps' names, and are ordinary labelled tables.
    """
    sensors = dict[SensorFile, _Sensor]()
    unused = []
    logger = False
    about = _metadata(files, members)
    for name in members:
        stem = _stem(name)
        raw = files.read(name).strip() if stem in vendors.EXPORTED or stem in vendors.APPLE_WEARABLES else b""
        if raw.count(b"\n") + raw.count(b"\r") < 2:
            if not (about and stem == vendors.LOGGER_METADATA):
                unused.append(PurePosixPath(name).name)
            continue
        table = read_delimited(files.read(name), files.shown(name), config, lambda _: False)
        logger |= vendors.LOGGER_COLUMN in table.frame.columns
        if stem in vendors.EXPORTED:
            found = _one_sensor(table, stem, config)
        elif config.signs == "as_written" and len(members) == 1:
            return None
        else:
            found = _wearable(table, vendors.APPLE_WEARABLES[stem], about, config)
            if sensors and not found:
                unused.append(PurePosixPath(name).name)
                continue
        if not found:
            return None
        sensors |= found
    origin = files.shown(folder)
    if not sensors:
        raise HarjaxError(f"{origin} is an empty export: no sensor file has rows.")
    if unused:
        notes.warn(
            f"These files of a phone export are empty or not motion sensors, and were not read: {listing(unused)}."
        )
    places = _places(sensors, config)
    others = sorted({source.place for source in sensors} - places)
    if others and not isinstance(config, Relabelling):
        notes.warn(
            f"Only the phone's sensors were read. To use the others too, add {listing(others)} to data.channels."
        )
    sensors = _upright(sensors, about, config, notes) if logger else sensors
    chosen = {source: sensor for source, sensor in sensors.items() if source.place in places}
    return _joined(chosen, folder or files.path.name, origin, config, notes)
