"""One table sorted into signal, clock and names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from harjax.config.sections import Columns, DataConfig
from harjax.data.channels import Channel, channel, header, match, named_by, position_of, select
from harjax.data.dataset import UNLABELLED, Notes
from harjax.data.tabular import cells, columns
from harjax.data.tabular.blank_rows import find_takes
from harjax.data.tabular.clock import find_clock, read_clock
from harjax.data.tabular.delimited import Table
from harjax.data.tabular.even_sampling import spread_repeats
from harjax.data.windows import positions
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, slug

Named = tuple[np.ndarray, list[str]]

# `harjax phone` writes this column. In its files, a ' before a name only keeps a spreadsheet from running it.
GUARDED_TAKE = "take (harjax phone)"


@dataclass(frozen=True)
class Sheet:
    name: str
    origin: str
    channels: list[Channel]
    signal: np.ndarray
    time: np.ndarray | None
    named: dict[str, Named] = field(default_factory=dict)  # subject, label and recording, row by row
    unit: float = 1.0
    rate: float | None = None  # as the file states it
    takes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # with no clock, the rows that begin one

    def with_channels(self, chosen: Sequence[int]) -> "Sheet":
        if list(chosen) == list(range(len(self.channels))):
            return self
        return replace(self, channels=[self.channels[i] for i in chosen], signal=self.signal[:, chosen])

    def with_constants(self, values: Mapping[str, str]) -> "Sheet":
        """Names that hold for every row, such as those from the file's path."""
        same = np.zeros(len(self.signal), np.int32)
        return replace(self, named=self.named | {role: (same, [value]) for role, value in values.items()})


class Relabelling(DataConfig):
    """Reading for a trained model: only its channels count, and the training's named columns may be absent."""

    trained_on: list[Channel]
    assumed_rate: float  # where a clock only counts samples


def _without_filler(table: Table, notes: Notes) -> tuple[Table, np.ndarray]:
    """Drop blank rows, and headers repeated where files were joined. Also gives the rows that followed blank ones."""
    frame = table.frame
    if not frame.shape[1]:
        return table, np.zeros(0, int)
    last = frame.iloc[:, -1]
    suspect = last.isna() | (not pd.api.types.is_numeric_dtype(last) and last.isin([last.name, " ", "  "]))
    if not suspect.any():
        return table, np.zeros(0, int)
    text = frame[suspect].astype("str").apply(lambda column: column.str.strip()).fillna("")
    headers = (text == frame.columns.to_numpy()).sum(axis=1) >= max(frame.shape[1] - 1, 1)
    comments = text.iloc[:, 0].str.startswith("#") & (text.iloc[:, -1] == "")
    notes.counts["skipped_rows"] += int((headers | comments).sum())
    blank = (text == "").all(axis=1)
    frame = frame.drop(text.index[headers | comments | blank])
    return replace(table, frame=frame), np.unique(np.searchsorted(frame.index, text.index[blank]))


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
    # A table may be one sensor of several, so what it lacks is only an error once they have been joined.
    offered = header(candidates, table.units)
    if isinstance(config, Relabelling):
        found = [position_of(item, offered) for item in config.trained_on]
        asked = {slug(candidates[i]) for i in found if i is not None}
        whole = None not in found
        candidates = [name for name in candidates if slug(name) in asked or (channel(name).axis and not whole)]
        if not candidates:
            match(config.trained_on, offered, table.origin)
    elif config.channels is not None:
        groups = [named_by(offered, word) for word in config.channels]
        others = [i for i, item in enumerate(offered) if item.axis and not all(groups)]
        if not (chosen := dict.fromkeys(i for group in (*groups, others) for i in group)):
            select(offered, config.channels, f"{table.origin}: data.channels")
        candidates = [candidates[i] for i in chosen]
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
    table, after_blanks = _without_filler(table, notes)
    if isinstance(config, Relabelling):
        table = _with_header(table, [item.name for item in config.trained_on], notes)
    frame = table.frame
    if not len(frame):
        raise HarjaxError(f"{table.origin} is empty: it has no rows of data. Remove it.")
    given = config.columns
    if isinstance(config, Relabelling):
        given = Columns(**{role: name for role, name in given if slug(name) in map(slug, frame.columns)})
    roles = columns.find_roles(list(frame.columns), given, table.origin)
    if "time" not in roles and not config.rate:
        taken = {slug(name) for name in (*roles.values(), *(config.channels or ()))}
        if clock := find_clock(table, [name for name in frame.columns if slug(name) not in taken]):
            notes.warn(
                f"The column '{clock}' is taken to be the clock. If it is not, set data.columns.time or data.rate."
            )
            roles["time"] = clock
        elif table.rate:
            notes.warn(f"The rate of {table.rate:g} Hz is the one that the file states. If it is wrong, set data.rate.")
    named = {role: cells.names(frame[column]) for role, column in roles.items() if role != "time"}
    if GUARDED_TAKE in frame.columns:
        named = {role: (codes, [name.removeprefix("'") for name in names]) for role, (codes, names) in named.items()}
    changes = np.zeros(len(frame) - 1, bool)
    for codes, _ in named.values():
        changes |= codes[1:] != codes[:-1]
    signals = _signals(table, roles, changes, config, notes)
    for role in ("subject", "recording"):
        if role in named and (blank := named[role][0] == UNLABELLED).any():
            raise table.error(
                frame.index[blank.argmax()], f"the {role} ('{roles[role]}') is empty. Fill it in on every row."
            )
    counted = config.rate or table.rate or getattr(config, "assumed_rate", None)
    time, unit = read_clock(table, roles["time"], config.time_unit, counted) if "time" in roles else (None, 1.0)
    signal = np.empty((len(frame), len(signals)), np.float32)
    for column, values in enumerate(signals.values()):
        signal[:, column] = values
    known = dict(zip(frame.columns, header(list(frame.columns), table.units)))
    takes = find_takes(after_blanks if time is None else after_blanks[:0], signal, config.blank_rows, notes)
    rate = None if config.rate else table.rate
    return Sheet(name, table.origin, [known[name] for name in signals], signal, time, named, unit, rate, takes)


def series_of(sheet: Sheet, rate: float | None, notes: Notes) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The subject, recording, rows and clock of each series in a sheet. With a clock, series may be interleaved."""
    blank = (np.zeros(len(sheet.signal), np.int32), [""])
    (people, subjects), (takes, recordings) = sheet.named.get("subject", blank), sheet.named.get("recording", blank)
    same_person = pd.factorize(np.array([caseless(name) for name in subjects], object))[0]
    starts = np.flatnonzero(np.r_[True, (people[1:] != people[:-1]) | (takes[1:] != takes[:-1])])
    starts = np.union1d(starts, sheet.takes)
    runs = np.column_stack([starts, np.r_[starts[1:], len(people)]])
    key = same_person[people[starts]] * len(recordings) + takes[starts]
    if sheet.time is not None:
        order = np.argsort(key, kind="stable")
        runs, key = runs[order], key[order]
    elif (rate := rate or sheet.rate) is None:
        raise HarjaxError(f"{sheet.origin} has no time column. Name it with data.columns.time, or set data.rate.")
    opens = (np.diff(key) != 0) | np.isin(runs[1:, 0], sheet.takes)
    for rows in map(positions, np.split(runs, np.flatnonzero(opens) + 1)):
        since = rows[0] if len(sheet.takes) else 0  # takes follow one another on the file's clock
        time = (since + np.arange(len(rows))) / (rate or 1) if sheet.time is None else sheet.time[rows]
        if (untimed := np.isnan(time)).any():
            rows, time = rows[~untimed], time[~untimed]
            notes.counts["skipped_rows"] += int(untimed.sum())
        if not len(rows):
            continue
        if np.count_nonzero(np.diff(time) < 0) > 9 * np.count_nonzero(np.diff(time) > 0):  # newest first
            rows, time = rows[::-1], time[::-1]
        yield subjects[people[rows[0]]], recordings[takes[rows[0]]], rows, spread_repeats(time)
