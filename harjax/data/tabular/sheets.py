"""One table sorted into signal, clock and names; and several such sheets gathered into recordings."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from harjax.config.sections import Columns, DataConfig
from harjax.data.channels import Channel, channel, match, position_of, select
from harjax.data.dataset import UNLABELLED, Notes, Reading, Recording
from harjax.data.tabular import cells, columns
from harjax.data.tabular.clock import read_clock
from harjax.data.tabular.delimited import Table
from harjax.data.tabular.even_sampling import estimate_rate, regularise, spread_repeats
from harjax.data.windows import positions
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, slug

Named = tuple[np.ndarray, list[str]]


@dataclass(frozen=True)
class Sheet:
    name: str
    origin: str
    channels: list[Channel]
    signal: np.ndarray
    time: np.ndarray | None
    named: dict[str, Named] = field(default_factory=dict)  # subject, label and recording, row by row
    unit: float = 1.0

    def with_constants(self, values: Mapping[str, str]) -> "Sheet":
        """Names that hold for every row, such as those from the file's path."""
        same = np.zeros(len(self.signal), np.int32)
        return replace(self, named=self.named | {role: (same, [value]) for role, value in values.items()})


class Relabelling(DataConfig):
    """Reading for a trained model: only its channels count, and the training's named columns may be absent."""

    trained_on: list[Channel]


class Labeller(Protocol):
    def __call__(self, sheet: Sheet, subject: str, recording: str, time: np.ndarray) -> Named: ...


def _without_filler(table: Table, notes: Notes) -> Table:
    """Drop blank rows, and headers repeated where files were joined."""
    frame = table.frame
    if not frame.shape[1]:
        return table
    last = frame.iloc[:, -1]
    suspect = last.isna() | (not pd.api.types.is_numeric_dtype(last) and last.isin([last.name, " ", "  "]))
    if not suspect.any():
        return table
    text = frame[suspect].astype("str").apply(lambda column: column.str.strip()).fillna("")
    headers = (text == frame.columns.to_numpy()).sum(axis=1) >= max(frame.shape[1] - 1, 1)
    comments = text.iloc[:, 0].str.startswith("#") & (text.iloc[:, -1] == "")
    notes.counts["skipped_rows"] += int((headers | comments).sum())
    return replace(table, frame=frame.drop(text.index[headers | comments | (text == "").all(axis=1)]))


def _with_header(table: Table, channels: list[str], notes: Notes) -> Table:
    """A table with no header holds the model's channels in order, perhaps after a time."""
    spare = table.frame.shape[1] - len(channels)
    if table.frame.columns[0] != "column_1" or channels[0].startswith("column_") or spare not in (0, 1):
        return table
    names = ["time"] * spare + channels
    notes.warn(f"{table.origin} has no header, so its columns are taken to be {listing(names)}.")
    return replace(table, frame=table.frame.set_axis(names, axis=1))


def _signals(
    table: Table, roles: dict[str, str], changes: np.ndarray, config: DataConfig, notes: Notes
) -> dict[str, np.ndarray]:
    candidates = [name for name in table.frame.columns if name not in roles.values()]
    asked = {slug(word) for word in config.channels or ()}
    if isinstance(config, Relabelling):
        found = match(config.trained_on, [channel(name) for name in candidates], table.origin)
        candidates, asked = [candidates[i] for i in found], set(map(slug, candidates))
    elif config.channels is not None:
        candidates = [
            candidates[i]
            for i in select([channel(n) for n in candidates], config.channels, f"{table.origin}: data.channels")
        ]
    signals = {}
    for name in candidates:
        forced = slug(name) in asked
        reason = None if forced else columns.by_name(name)
        if not (reason or forced or channel(name).axis or cells.is_numeric(table.frame[name])):
            reason = "it holds text"
        if not reason:
            signals[name] = cells.numbers(table, name)
            reason = None if forced else columns.by_values(name, signals[name], changes)
        if reason:
            signals.pop(name, None)
            notes.warn(f"The column '{name}' is not used as a channel: {reason}.")
        elif np.isnan(signals[name]).all():
            raise HarjaxError(f"{table.origin}: the channel '{name}' is empty. Leave it out with data.channels.")
        elif not (forced or channel(name).axis):
            notes.warn(f"The column '{name}' is used as a channel. If it is no signal, choose with data.channels.")
    if not signals:
        raise HarjaxError(
            f"{table.origin} has no signal among its columns {listing(table.frame.columns)}. Set data.channels."
        )
    return signals


def to_sheet(table: Table, name: str, config: DataConfig, notes: Notes) -> Sheet:
    table = _without_filler(table, notes)
    if isinstance(config, Relabelling):
        table = _with_header(table, [item.name for item in config.trained_on], notes)
    frame = table.frame
    if not len(frame):
        raise HarjaxError(f"{table.origin} is empty: it has no rows of data. Remove it.")
    given = config.columns
    if isinstance(config, Relabelling):
        given = Columns(**{role: name for role, name in given if slug(name) in map(slug, frame.columns)})
    roles = columns.find_roles(list(frame.columns), given, table.origin)
    named = {role: cells.names(frame[column]) for role, column in roles.items() if role != "time"}
    changes = np.zeros(len(frame) - 1, bool)
    for codes, _ in named.values():
        changes |= codes[1:] != codes[:-1]
    signals = _signals(table, roles, changes, config, notes)
    for role in ("subject", "recording"):
        if role in named and (blank := named[role][0] == UNLABELLED).any():
            raise table.error(
                frame.index[blank.argmax()], f"the {role} ('{roles[role]}') is empty. Fill it in on every row."
            )
    time, unit = read_clock(table, roles["time"], config.time_unit, config.rate) if "time" in roles else (None, 1.0)
    signal = np.empty((len(frame), len(signals)), np.float32)
    for column, values in enumerate(signals.values()):
        signal[:, column] = values
    return Sheet(name, table.origin, [channel(name) for name in signals], signal, time, named, unit)


def _groups(sheet: Sheet, rate: float | None, notes: Notes) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The subject, recording, rows and clock of each series in a sheet. With a clock, series may be interleaved."""
    blank = (np.zeros(len(sheet.signal), np.int32), [""])
    (people, subjects), (takes, recordings) = sheet.named.get("subject", blank), sheet.named.get("recording", blank)
    same_person = pd.factorize(np.array([caseless(name) for name in subjects], object))[0]
    starts = np.flatnonzero(np.r_[True, (people[1:] != people[:-1]) | (takes[1:] != takes[:-1])])
    runs = np.column_stack([starts, np.r_[starts[1:], len(people)]])
    key = same_person[people[starts]] * len(recordings) + takes[starts]
    if sheet.time is not None:
        order = np.argsort(key, kind="stable")
        runs, key = runs[order], key[order]
    elif rate is None:
        raise HarjaxError(f"{sheet.origin} has no time column. Name it with data.columns.time, or set data.rate.")
    for rows in map(positions, np.split(runs, np.flatnonzero(np.diff(key)) + 1)):
        time = np.arange(len(rows)) / (rate or 1) if sheet.time is None else sheet.time[rows]
        if (untimed := np.isnan(time)).any():
            rows, time = rows[~untimed], time[~untimed]
            notes.counts["skipped_rows"] += int(untimed.sum())
        if not len(rows):
            continue
        if np.count_nonzero(np.diff(time) < 0) > 9 * np.count_nonzero(np.diff(time) > 0):  # newest first
            rows, time = rows[::-1], time[::-1]
        yield subjects[people[rows[0]]], recordings[takes[rows[0]]], rows, spread_repeats(time)


def _aligned(sheet: Sheet, first: Sheet) -> Sheet:
    places = [position_of(item, sheet.channels) for item in first.channels]
    if (
        None in places
        or len(places) != len(sheet.channels)
        or sheet.named.keys() & {"subject"} != first.named.keys() & {"subject"}
    ):
        theirs, ours = (listing([*(c.name for c in s.channels), *s.named.keys() & {"subject"}]) for s in (first, sheet))
        raise HarjaxError(
            f"{sheet.origin}, header row: its columns ({ours}) differ from those of {first.origin} ({theirs}). "
            "Set data.channels to those they share."
        )
    return sheet if places == sorted(places) else replace(sheet, signal=sheet.signal[:, places])  # type: ignore[type-var, index]


def gather(
    sheets: Sequence[Sheet],
    config: DataConfig,
    notes: Notes,
    labeller: Labeller | None = None,
    target: float | None = None,
) -> Reading:
    """Recordings at one rate: `target`, else `data.rate`, else the commonest."""
    series = [
        (sheet, *group)
        for sheet in (_aligned(s, sheets[0]) for s in sheets)
        for group in _groups(sheet, config.rate, notes)
    ]
    rates: Counter[float] = Counter()
    for *_, time in series if not (target or config.rate) else ():
        rates[estimate_rate([time]) or 0.0] += len(time)
    if not (rate := target or config.rate or max(filter(None, rates), key=rates.__getitem__, default=None)):
        raise HarjaxError(
            f"{sheets[0].origin}: the clock never advances, so the rate is unknown. Check data.columns.time."
        )
    recordings = []
    for sheet, subject, take, rows, clock in series:
        signal = sheet.signal[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else sheet.signal[rows]
        for piece in regularise(clock, signal, rate, config.max_gap, notes):
            codes, classes = sheet.named.get("label") or (np.broadcast_to(np.int32(UNLABELLED), len(sheet.signal)), [])
            labels = labeller(sheet, subject, take, piece.time) if labeller else (codes[rows[piece.rows]], classes)
            name = f"{sheet.name}, {take}" if take else sheet.name
            recordings.append(
                Recording(name, subject or "unknown", piece.signal, labels[0], labels[1], time=piece.time)
            )
    if notes.counts["resampled"]:
        notes.warn(f"{notes.counts['resampled']:,} recordings were resampled to {rate:g} Hz.")
    if len(recordings) > max(20, sum(len(r.signal) for r in recordings) / 10):
        notes.warn(
            "The clock cuts the data into tiny recordings. Are the rows in time order, and is data.time_unit right?"
        )
    return Reading(recordings, sheets[0].channels, rate)
