"""One table sorted into signal, clock and names."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from harjax.config.sections import Columns, DataConfig
from harjax.data.channels import Channel, channel, header, match, named_by, position_of, select
from harjax.data.dataset import UNLABELLED, Notes
from harjax.data.dates import Zone
from harjax.data.tabular import cells, columns
from harjax.data.tabular.blank_rows import find_takes
from harjax.data.tabular.clock import Clock, read_clock
from harjax.data.tabular.clock_choice import choose_clock, counted_clock, lag_behind_device, zone_for
from harjax.data.tabular.table import NoData, Table
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, counted, slug

Named = tuple[np.ndarray, list[str]]

# `harjax phone` writes this column. In its files, a ' before a name only keeps a spreadsheet from running it.
GUARDED_TAKE = "take (harjax phone)"
_LONG_RUN = 20  # rows
_ASLEEP_AFTER = 150  # equal samples, which is 5 s at the lowest rate of a logger that sleeps


@dataclass(frozen=True)
class Sheet:
    """A table whose columns have been given their meanings."""

    name: str
    origin: str
    channels: list[Channel]
    signal: np.ndarray
    time: np.ndarray | None
    named: dict[str, Named] = field(default_factory=dict)  # subject, label, recording and any amount, row by row
    unit: float = 1.0
    rate: float | None = None  # as the file states it
    takes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # with no clock, the rows that begin one
    zone: Zone = field(default_factory=Zone)
    roles: dict[str, str] = field(default_factory=dict)  # the columns of the clock and the names
    has_text_clock: bool = False
    lag: float | None = None  # of its clock against the device's, where a phone stamped the rows as they came

    def part(self, rows: slice) -> "Sheet":
        """Give some of the rows. It keeps no cuts between takes."""
        named = {role: (codes[rows], names) for role, (codes, names) in self.named.items()}
        time = None if self.time is None else self.time[rows]
        return replace(self, signal=self.signal[rows], time=time, named=named, takes=self.takes[:0])

    def with_channels(self, chosen: Sequence[int]) -> "Sheet":
        if list(chosen) == list(range(len(self.channels))):
            return self
        return replace(self, channels=[self.channels[i] for i in chosen], signal=self.signal[:, chosen])

    def with_constants(self, values: Mapping[str, str]) -> "Sheet":
        """Add names that hold for every row, such as those from the file's path."""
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
    """Name the columns of a table with no header. It holds the model's channels in order, perhaps after a time."""
    spare = table.frame.shape[1] - len(channels)
    if table.frame.columns[0] != "column_1" or channels[0].startswith("column_") or spare not in (0, 1):
        return table
    names = ["time"] * spare + channels
    notes.warn(f"{table.origin} has no header, so its columns are taken to be {listing(names)}.")
    return replace(table, frame=table.frame.set_axis(names, axis=1))


def _candidates(table: Table, roles: dict[str, str], config: DataConfig) -> tuple[list[str], set[str]]:
    """Give the columns that may be channels, and the slugs of those that the user or the model asks for by name."""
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
            match(config.trained_on, offered, table.origin)  # raises, and names what is missing
    elif config.channels is not None:
        groups = [named_by(offered, word) for word in config.channels]
        others = [i for i, item in enumerate(offered) if item.axis and not all(groups)]
        chosen = dict.fromkeys(itertools.chain(*groups, others))
        if not chosen:
            select(offered, config.channels, f"{table.origin}: data.channels")  # raises, and names what is missing
        candidates = [candidates[position] for position in chosen]
    return candidates, asked


def _signals(
    table: Table, roles: dict[str, str], changes: np.ndarray, config: DataConfig, notes: Notes
) -> dict[str, np.ndarray]:
    """Give the columns that hold signals, by name."""
    candidates, asked = _candidates(table, roles, config)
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
            remedy = "The model needs it." if isinstance(config, Relabelling) else "Leave it out with data.channels."
            raise HarjaxError(f"{table.origin}: the channel '{name}' is empty. {remedy}")
        elif not (forced or channel(name).axis):
            notes.warn(f"The column '{name}' is used as a channel. If it is no signal, choose with data.channels.")
    if not signals:
        raise NoData(
            f"{table.origin} has no signal among its columns {listing(table.frame.columns)}. Set data.channels."
        )
    return signals


def roles_of(table: Table, config: DataConfig) -> dict[str, str]:
    """Give the columns of the names and, by its name alone, of the clock."""
    header = list(table.frame.columns)
    given = config.columns
    if isinstance(config, Relabelling) or config.intervals:  # they may be the training's, or the intervals'
        given = Columns(**{role: name for role, name in given if columns.column_named(name, header)})
    return columns.find_roles(header, given, table.origin)


def _names(table: Table, roles: dict[str, str], config: DataConfig) -> dict[str, Named]:
    """Read the columns of subjects, labels and recordings."""
    frame = table.frame
    of_names = {role: column for role, column in roles.items() if role not in ("time", *columns.AMOUNTS)}
    named = {role: cells.names(frame[column]) for role, column in of_names.items()}
    if GUARDED_TAKE in frame.columns:
        named = {role: (codes, [name.removeprefix("'") for name in names]) for role, (codes, names) in named.items()}
    for role, (codes, names) in named.items():
        blank = codes == UNLABELLED
        if role != "label" and blank.any():
            problem = f"the {role} ('{roles[role]}') is empty. Fill it in on every row."
            raise table.error(frame.index[blank.argmax()], problem)
        unused = role == "label" and (
            config.classes or config.columns.target or config.marks or isinstance(config, Relabelling)
        )
        counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
        folded = [caseless(name) for name in names]
        has_long_runs = not unused and counts.max(initial=0) >= _LONG_RUN
        for code in np.flatnonzero(has_long_runs & (counts == 1)):
            row = int(np.argmax(codes == code))
            if folded.count(folded[code]) == 1 and not (table.partial and row in (0, len(codes) - 1)):
                problem = f"the {role} '{names[code][:40]}' is on this row alone, so it cannot be right. Mend the row."
                if role == "label" and cells.is_numeric(frame[roles[role]]):
                    problem += f" To predict it as a number, set data.columns.target={roles[role]}."
                raise table.error(frame.index[row], problem)
    return named


def _without_sleep(signal: np.ndarray, origin: str, notes: Notes) -> None:
    """Empty the long runs of one sample, so that they become gaps."""
    starts = np.flatnonzero(np.r_[True, (signal[1:] != signal[:-1]).any(axis=1)])
    sizes = np.diff(starts, append=len(signal))
    if sizes.min() >= _ASLEEP_AFTER:
        raise NoData(f"{origin} gives no samples: its logger was asleep all the time.")
    if sizes.max() >= _ASLEEP_AFTER:
        signal[np.repeat(sizes >= _ASLEEP_AFTER, sizes)] = np.nan
        notes.warn("Where the logger was asleep and repeated one sample, there is a gap.")


def _damage_in_words(origin: str, rows: list[int]) -> str:
    place = "rows" if len(rows) > 1 else "row"
    return f"{origin}, {place} {listing(rows, 10)}: {counted(len(rows), 'short or cut row')} skipped."


def note_reading(table: Table, notes: Notes) -> None:
    """Pass on what a table's reader left out or assumed. The pieces of a long file share one warning of damage."""
    for remark in table.remarks:
        notes.warn(remark)
    if not table.damaged:
        return
    notes.counts["skipped_rows"] += len(table.damaged)
    rows = notes.damaged_rows.setdefault(table.origin, [])
    if rows:
        notes.warnings.remove(_damage_in_words(table.origin, rows))
    rows += table.damaged
    notes.warn(_damage_in_words(table.origin, rows))


def to_sheet(table: Table, name: str, config: DataConfig, notes: Notes) -> Sheet:
    """Sort a table's columns into signal, clock and names."""
    table, after_blanks = _without_filler(table, notes)
    if isinstance(config, Relabelling):
        table = _with_header(table, [item.name for item in config.trained_on], notes)
    frame = table.frame
    if not len(frame):
        raise NoData(f"{table.origin} is empty: it has no rows of data.")
    roles = roles_of(table, config)
    named = _names(table, roles, config)
    changes = np.isin(np.arange(1, len(frame)), table.joins) if table.joins else np.zeros(len(frame) - 1, bool)
    for codes, _ in named.values():
        changes |= codes[1:] != codes[:-1]
    named |= {role: cells.amounts(table, roles[role]) for role in columns.AMOUNTS if role in roles}

    taken = {slug(used) for used in (*roles.values(), *(config.channels or ()))}
    others = [header for header in frame.columns if slug(header) not in taken]
    column = choose_clock(table, roles.pop("time", None), others, changes, config, notes)
    if column:
        roles["time"] = column
    signals = _signals(table, roles, changes, config, notes)
    signal = np.empty((len(frame), len(signals)), np.float32)
    for position, values in enumerate(signals.values()):
        signal[:, position] = values
    if table.sleeps:
        _without_sleep(signal, table.origin, notes)

    rate = config.rate or table.rate
    clock: Clock | None
    if column:
        clock = read_clock(table, column, config.time_unit, rate or getattr(config, "assumed_rate", None))
        if clock.day_first and (config.intervals or isinstance(config, Relabelling)):
            notes.warn(f"The dates in '{column}' were read with the day first. If the month is, write the year first.")
    else:
        clock = counted_clock(table, others, rate, notes) if rate and not len(after_blanks) else None
        if table.rate and not config.rate:
            notes.warn(f"The rate of {table.rate:g} Hz is the one that the file states. If it is wrong, set data.rate.")

    known = dict(zip(frame.columns, header(list(frame.columns), table.units)))
    return Sheet(
        name,
        table.origin,
        [known[header] for header in signals],
        signal,
        time=clock.seconds if clock else None,
        named=named,
        unit=clock.unit if clock else 1.0,
        rate=None if config.rate else table.rate,
        takes=find_takes(after_blanks[:0] if clock else after_blanks, signal, config.blank_rows, notes),
        zone=zone_for(table, column, clock, config),
        roles=roles,
        has_text_clock=bool(clock and clock.is_text),
        lag=lag_behind_device(table, others, clock) if clock else None,
    )
