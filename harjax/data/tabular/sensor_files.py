"""Files that each hold one sensor of a recording: telling them from takes, and joining them on one clock."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data import vendors
from harjax.data.channels import channel, is_bare, split_unit
from harjax.data.dataset import UNLABELLED, Notes
from harjax.data.dates import is_date
from harjax.data.resampling import labels_at
from harjax.data.tabular.even_sampling import estimate_rate, merge_sensors
from harjax.data.tabular.path_pattern import Spans, fields
from harjax.data.tabular.series import series_of
from harjax.data.tabular.sheets import Named, Sheet
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, natural, slug

_BY_ROW = {"label", "target"}  # the roles that may change within a recording
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_RATE = re.compile(r"[\d.]+\s*hz", re.IGNORECASE)
_LONGEST_LAG = 10.0  # seconds; clocks that differ by more are those of different devices
_ORDER = ("acc", "linear_acc", "gravity", "gyro", "mag")


class Source(NamedTuple):
    """A sheet, and the path that it came from."""

    sheet: Sheet
    path: str
    spans: Spans  # of the pattern's fields in the path


class _Sensor(NamedTuple):
    sheet: Sheet
    name: str
    rest: str  # of its path
    names: Hashable  # what the pattern gave


@functools.lru_cache(4096)
def kind_named_by(words: str) -> str | None:
    """Give the kind of sensor that a slug names, if it names one and no more."""
    return next((kind for kind, names in vendors.SENSORS if len(words) > 2 and re.fullmatch(names, words)), None)


def _blanked(path: str, start: int, stop: int) -> str:
    """Overwrite a part of a path with zero bytes, so that the rest keeps its positions."""
    return path[:start] + "\0" * (stop - start) + path[stop:]


def kind_in_path(path: str, spans: Spans) -> tuple[str | None, str]:
    """Give the last sensor that the path names outside the pattern's fields, and the path without such words."""
    kind = None
    for role, start, stop in spans:
        if role != "recording":
            path = _blanked(path, start, stop)
    inside = path.index("/") if "/" in path else 0  # the first part is the folder that holds them all
    for size in (3, 2, 1):  # words in a row, since "linear acceleration" is not "acceleration"
        words = list(_WORD.finditer(path, inside))
        for run in zip(*(words[i:] for i in range(size))):
            start = run[0].start()
            stop = run[-1].end()
            found = None if re.search(r"[/\0]", path[start:stop]) else kind_named_by(slug(path[start:stop]))
            if found:
                if kind is None or (size == 1 and kind in ("acc", "gyro", "mag")):
                    kind = found
                path = _blanked(path, start, stop)
    return kind, slug(_RATE.sub("", path.replace("\0", "")))


def _sensor(source: Source) -> _Sensor | None:
    """Give the file as one sensor, if the pattern, its path or its header says which."""
    sheet = source.sheet
    named = fields(source.path, source.spans)
    kind, rest = kind_in_path(source.path, source.spans)
    if "sensor" in named:
        kind = kind_named_by(slug(named["sensor"])) or kind
    if kind and all(is_bare(item) for item in sheet.channels if item.axis):
        sheet = replace(sheet, channels=[replace(item, kind=kind) if item.axis else item for item in sheet.channels])
    kinds = {item.kind for item in sheet.channels if item.axis}
    name = named.pop("sensor", None) or (kinds.pop() if len(kinds) == 1 else None)
    return _Sensor(sheet, caseless(name), rest, tuple(map(caseless, named.values()))) if name else None


def _renamed(sensor: _Sensor, by_pattern: bool) -> Sheet:
    """Put the sensor's name before headers that are alike."""
    channels = []
    for item in sensor.sheet.channels:
        prefix = sensor.name if by_pattern and (is_bare(item) or not kind_named_by(slug(sensor.name))) else ""
        if is_bare(item) and (by_pattern or item.kind):
            has_kind = channel(f"{sensor.name}_x").kind
            item = channel(f"{sensor.name}_{'' if has_kind else item.kind + '_'}{item.axis}", item.unit)
        elif prefix or not item.axis:
            renamed = channel(f"{sensor.name}_{split_unit(item.name)[0]}", item.unit)
            item = replace(renamed, kind=item.kind or renamed.kind, place=slug(prefix) + item.place, axis=item.axis)
        channels.append(item)
    return replace(sensor.sheet, channels=channels)


def as_sensor(sheet: Sheet, name: str) -> Sheet:
    """Give a sheet whose channels say which sensor or device they are from."""
    return _renamed(_Sensor(sheet, name, "", None), by_pattern=True)


def by_kind(sheet: Sheet) -> int:
    """Give a sort key that puts the accelerometer first."""
    kind = sheet.channels[0].kind
    return _ORDER.index(kind) if kind else len(_ORDER)


def _stretches(sheet: Sheet, config: DataConfig) -> dict[tuple[str, str], list[tuple[np.ndarray, np.ndarray]]]:
    """Give the rows and clock of each subject and recording, cut wherever the clock jumps back."""
    found: dict[tuple[str, str], list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for subject, take, rows, time in series_of(sheet, config.rate, Notes()):
        cuts = np.flatnonzero(np.diff(time) < -config.max_gap) + 1
        found[caseless(subject), take] += zip(np.split(rows, cuts), np.split(time, cuts))
    return found


def _in_step(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Move the sensors of one device onto one clock. A phone stamps each from when its first packet came."""
    moved = []
    for sheet in sheets:
        if sheet.lag is not None and sheet.time is not None:
            lags = [other.lag for other in sheets if other.lag is not None]
            least = min(lag for lag in lags if abs(lag - sheet.lag) < _LONGEST_LAG)
            sheet = replace(sheet, time=sheet.time - (sheet.lag - least))
        moved.append(sheet)
    return moved


def _joined_by_row(sheets: Sequence[Sheet], origins: str) -> Sheet:
    """Join sensors that have no clocks, row by row."""
    lead = sheets[0]
    sizes = [len(sheet.signal) for sheet in sheets]
    if any(sheet.time is not None for sheet in sheets) or np.ptp(sizes) > 0.01 * sizes[0]:
        raise HarjaxError(f"{origins} are sensors of one recording. To be joined, each needs a clock or as many rows.")
    size = min(sizes)
    named: dict[str, Named] = {}
    for sheet in reversed(sheets):
        named |= {role: (codes[:size], names) for role, (codes, names) in sheet.named.items()}
    signal = np.hstack([sheet.signal[:size] for sheet in sheets])
    channels = [item for sheet in sheets for item in sheet.channels]
    return replace(lead, channels=channels, signal=signal, named=named, takes=lead.takes[lead.takes < size])


def join(sheets: Sequence[Sheet], config: DataConfig, notes: Notes) -> Sheet:
    """Join sensors at the first one's rate. Labels come from the first that has them."""
    sheets = _in_step(sheets)
    lead = sheets[0]
    origins = listing(sheet.origin for sheet in sheets)
    if any(sheet.time is None for sheet in sheets):
        return _joined_by_row(sheets, origins)

    every = [_stretches(sheet, config) for sheet in sheets]
    times = []
    signals = []
    labelled = next((i for i, sheet in enumerate(sheets) if sheet.named.keys() & _BY_ROW), 0)
    codes: dict[str, list[np.ndarray]] = defaultdict(list)
    for key, leading in every[0].items():
        if len({len(stretches.get(key, ())) for stretches in every}) > 1:
            raise HarjaxError(f"{origins} are sensors of one recording, but their subjects or clocks do not agree.")
        for number, (lead_rows, clock) in enumerate(leading):
            parts = [stretches[key][number] for stretches in every]
            sensors = [(time, sheet.signal[rows]) for sheet, (rows, time) in zip(sheets, parts)]
            time, signal = merge_sensors(sensors, estimate_rate([clock]) or 1, config.max_gap, notes, pad=True)
            times.append(time)
            signals.append(signal)
            rows, labelled_time = parts[labelled]
            nearest = np.rint(np.interp(time, labelled_time, np.arange(len(labelled_time)))).astype(int)
            outside = (time < labelled_time.min() - config.max_gap) | (time > labelled_time.max() + config.max_gap)
            for role in sheets[labelled].named.keys() & _BY_ROW:
                codes[role].append(
                    np.where(outside, UNLABELLED, labels_at(sheets[labelled].named[role][0][rows], nearest))
                )
            for role in lead.named.keys() - _BY_ROW:
                codes[role].append(np.full(len(time), lead.named[role][0][lead_rows[0]]))
    if not sum(map(len, times)):
        raise HarjaxError(f"{origins}: the sensors' clocks share no stretch of time.")
    names = sheets[labelled].named | {role: column for role, column in lead.named.items() if role not in _BY_ROW}
    named = {role: (np.concatenate(pieces).astype(np.int32), names[role][1]) for role, pieces in codes.items()}
    channels = [item for sheet in sheets for item in sheet.channels]
    return replace(lead, channels=channels, signal=np.concatenate(signals), time=np.concatenate(times), named=named)


def _dates(sheet: Sheet) -> tuple[float, float] | None:
    """Say when a sheet begins and ends, if its clock is a date."""
    if sheet.time is None or not is_date(np.nanmin(sheet.time)):
        return None
    return np.nanmin(sheet.time), np.nanmax(sheet.time)


def _overlap(one: Sheet, other: Sheet) -> bool:
    """Say whether two sheets were recorded at the same time, for over half of the shorter."""
    first = _dates(one)
    second = _dates(other)
    if not first or not second:
        return False
    return min(first[1], second[1]) - max(first[0], second[0]) > min(first[1] - first[0], second[1] - second[0]) / 2


def _recordings(sensors: list[_Sensor]) -> list[list[_Sensor]]:
    """Group the sensors' files by recording.

    Files go together if their paths differ only in the sensor, or else if nothing else could go with them.
    """
    groups: dict[Hashable, list[_Sensor]] = defaultdict(list)
    for sensor in sensors:
        groups[sensor.names, sensor.rest].append(sensor)
    found = []
    alone = defaultdict(list)
    for group in groups.values():
        if len({sensor.name for sensor in group}) == len(group) > 1:
            found.append(group)
        else:
            for sensor in group:
                alone[sensor.names].append(sensor)
    for group in alone.values():
        while group:
            first, *others = group
            if len({sensor.name for sensor in group}) < len(group) or not first.names:
                others = [other for other in others if other.name != first.name and _overlap(first.sheet, other.sheet)]
            found.append([first, *others] if len({other.name for other in others}) == len(others) else [first])
            group = [sensor for sensor in group if not any(sensor is taken for taken in found[-1])]
    return found


def _names_no_sensor(sheet: Sheet) -> bool:
    return is_bare(sheet.channels[0]) or sheet.channels[0].name.startswith("column_")


def _steadiness(sheet: Sheet) -> float:
    """Give the size of the signal's mean as a share of its own, which is near 1 with gravity and 0 for a gyroscope."""
    size = np.sqrt(np.nansum(np.nanmean(sheet.signal**2, 0)))
    return float(np.linalg.norm(np.nanmean(sheet.signal, 0)) / (size + 1e-9))


def _could_be_sensors(one: Sheet, other: Sheet) -> bool:
    if _overlap(one, other):
        return True
    differ_in_words = re.sub(r"\d", "", one.name) != re.sub(r"\d", "", other.name)
    return _names_no_sensor(one) and (differ_in_words or abs(_steadiness(one) - _steadiness(other)) > 0.5)


def _doubt(sources: Sequence[Source], notes: Notes) -> None:
    """Warn where files of one subject and activity, whose headers name no sensor, may be sensors or takes."""
    groups = defaultdict(list)
    for source in sources:
        if source.spans and (_names_no_sensor(source.sheet) or _dates(source.sheet)):
            groups[tuple(fields(source.path, source.spans).values())].append(source.sheet)

    for one, other in itertools.chain(*map(itertools.pairwise, groups.values())):
        if _could_be_sensors(one, other):
            notes.warn(
                f"{one.name} and {other.name} could be two takes, or two sensors of one recording. "
                "They were read as takes. To join them, put {sensor} in data.pattern where their paths differ; "
                "to keep them apart, put {recording} there."
            )
            return


def join_sensors(sources: Sequence[Source], config: DataConfig, notes: Notes) -> list[Sheet]:
    """Join the files of each recording's sensors into one sheet."""
    sensors = list(map(_sensor, sources))
    known = [sensor for sensor in sensors if sensor]
    by_pattern = any(role == "sensor" for source in sources for role, _, _ in source.spans)
    if len({sensor.name for sensor in known}) < 2:
        _doubt(sources, notes)
        return [sensor.sheet if sensor else source.sheet for source, sensor in zip(sources, sensors)]
    sheets = [source.sheet for source, sensor in zip(sources, sensors) if not sensor]
    joined = []
    for group in _recordings(known):
        group.sort(key=lambda sensor: (by_kind(sensor.sheet), natural(sensor.name)))
        renamed = [_renamed(sensor, by_pattern) for sensor in group]
        sheets.append(join(renamed, config, notes) if len(renamed) > 1 else renamed[0])
        if len(renamed) > 1:
            joined.append(listing(sheet.name for sheet in renamed))
    if joined and not by_pattern:
        notes.warn(f"Files were joined as the sensors of one recording, such as {joined[0]}.")
    return sheets
