"""Which column is a table's clock. A name is not enough: its values must behave like one."""

import re
from dataclasses import replace

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.channels import channel, split_unit
from harjax.data.dataset import Notes
from harjax.data.dates import DAY, Zone, is_date, named_zone
from harjax.data.tabular import cells
from harjax.data.tabular.clock import Clock, read_clock
from harjax.data.tabular.date_text import DATE, days_of
from harjax.data.tabular.table import Table
from harjax.errors import HarjaxError
from harjax.text import slug

_HEAD_ROWS = 2000
_MOSTLY = 0.8
_SPAN = 16  # rows, over which a clock that is uneven from row to row is still steady
_COUNTER = r"(packet|pkt|sample|frame|seq|sequence|msg|message)(counter|count|number|num|no|nr|id|index|idx)?|counter"
_DEVICE_CLOCK = r"(sensor|device|hardware|internal|chip)(time|timestamp|clock)[a-z]*"
_NO_TIME = r"°.?|deg.*|[ck]|celsius|kelvin"  # the units of a temperature, whose usual name is T


def _head(table: Table) -> Table:
    return replace(table, frame=table.frame.iloc[:_HEAD_ROWS])


def _is_steady(steps: np.ndarray) -> bool:
    """Say whether most steps are of an ordinary size, or else add up to about the same over a few rows."""
    forward = steps[steps > 0]
    if np.mean(forward < 3 * np.median(forward)) > _MOSTLY:
        return True
    spans = np.convolve(forward, np.ones(_SPAN), "valid")
    return bool(np.mean(abs(spans / np.median(spans) - 1) < 0.3) > _MOSTLY)


def _ticks(table: Table, name: str) -> float:
    """Give the share of rows at which a column advances, if it runs like the clock of a sensor, and otherwise 0."""
    try:
        steps = np.diff(read_clock(table, name, "auto", None).seconds)
    except (HarjaxError, IndexError, ValueError, TypeError):
        return 0.0
    forward = steps[steps > 0]
    if len(forward) < 2 or np.count_nonzero(steps < 0) > len(steps) / 20 or np.isnan(steps).mean() > 0.5:
        return 0.0
    return len(forward) / len(steps) if _is_steady(steps) and 1e-4 < np.median(forward) <= 1 else 0.0


def find_clock(table: Table, names: list[str], least: float = 0.0) -> str | None:
    """Give the column that holds the time, whatever it is called. Of several, it is the first of the finest."""
    head = _head(table)
    found: dict[str, float] = {}
    for name in names:
        column = head.frame[name].dropna()
        dated = len(column) and (column.dtype.kind in "mM" or re.search(r"\d:\d\d", str(column.iloc[0])))
        if not channel(name).axis and (dated or cells.is_numeric(column)):
            share = _ticks(head, name)
            if share > max(least, 0 if dated else 0.5):  # a count of steps also rises now and then
                found[name] = round(share, 1)
    return max(found, key=found.__getitem__, default=None)


def _doubt(table: Table, name: str, changes: np.ndarray) -> str | None:
    """Say why a column that is named like a clock may be none: it is `wrong`, or only `coarse`."""
    head = _head(table)
    column = head.frame[name]
    if table.frame[name].isna().all() or re.fullmatch(_NO_TIME, split_unit(name)[1].lower()):
        return "wrong"
    if column.dtype.kind not in "iuf":
        return "coarse" if column.nunique() < len(column) / 2 else None
    steps = np.diff(column.to_numpy(np.float64, na_value=np.nan))[~changes[: len(column) - 1]]
    rising = np.count_nonzero(steps > 0)
    falling = np.count_nonzero(steps < 0)
    if min(rising, falling) > max(0.3 * (rising + falling), 3):
        return "wrong"
    if rising + falling >= len(steps) / 2:
        return None
    return "wrong" if slug(name) == "t" and (np.abs(steps[np.abs(steps) > 0]) < 1).any() else "coarse"


def choose_clock(
    table: Table, named: str | None, others: list[str], changes: np.ndarray, config: DataConfig, notes: Notes
) -> str | None:
    """Give the clock's column. `named` has a clock's name, and `changes` marks the steps into another series."""
    doubt = _doubt(table, named, changes) if named else "wrong"
    if not doubt or (config.columns.time and named):
        return named
    if named or not config.rate:
        found = find_clock(table, others, 0.5 if doubt == "coarse" else 0.0)
        if found:
            notes.warn(f"The column '{found}' is taken to be the clock. If not, set data.columns.time or data.rate.")
            return found
    if doubt == "wrong" and named and table.frame[named].notna().any():
        notes.warn(f"The column '{named}' does not run like a clock, so it is not taken for one.")
    return named if doubt == "coarse" else None


def lag_behind_device(table: Table, names: list[str], clock: Clock) -> float | None:
    """Give the seconds by which a receiver's clock is ahead of the device's, if the table has both."""
    column = find_clock(table, [name for name in names if re.fullmatch(_DEVICE_CLOCK, slug(name))])
    if column is None:
        return None
    device = read_clock(_head(table), column, "auto", None).seconds
    return float(np.nanmedian(clock.seconds[: len(device)] - device))


def counted_clock(table: Table, names: list[str], rate: float, notes: Notes) -> Clock | None:
    """Give the times from a counter of packets, which shows where some were lost. It may wrap at a power of two."""
    for name in names:
        column = table.frame[name]
        if not re.fullmatch(_COUNTER, slug(name)) or column.dtype.kind not in "iu" or len(column) < 8:
            continue
        steps = np.diff(column.to_numpy(np.int64))
        size = max(2 ** int(column.max()).bit_length(), 256)
        steps = np.where((steps < 0) & (steps + size < size / 4), steps + size, steps)
        if np.mean(steps == 1) > 0.5 and np.mean(steps == 0) < 0.1:
            if (steps > 1).any():
                notes.warn(f"The counter '{name}' shows that samples were lost, so it is used as the clock.")
            return Clock(np.append(0, steps.cumsum()) / rate, 1.0)
    return None


def _first_day(table: Table) -> float | None:
    """Give the midnight of the first row, from a column of dates that can be read in only one way."""
    for name, column in _head(table).frame.items():
        if column.dtype.kind == "O" and re.fullmatch(DATE, str(column.iloc[0]).strip()):
            days = days_of(cells.as_text(table.frame[name].iloc[[0, -1]]).dropna(), name)
            return float(days[0][0]) if len(days) == 1 else None
    return None


def zone_for(table: Table, name: str | None, clock: Clock | None, config: DataConfig) -> Zone:
    """Give a clock its calendar: from its own cells, from `data.time_zone`, a column of dates, or a stated start."""
    first = 0.0 if clock is None else float(np.fmin.reduce(clock.seconds[:_HEAD_ROWS]))
    if clock and is_date(first):
        if config.time_zone and clock.zone.utc and not any(clock.zone.offsets):
            return named_zone(config.time_zone, np.nanmin(clock.seconds), np.nanmax(clock.seconds))
        return clock.zone
    of_day = bool(name) and ":" in str(table.frame[name].iloc[0]) and first < DAY
    day = _first_day(table) if of_day else None
    if day is None and table.start is not None and np.isfinite(first):
        since_midnight = table.start % DAY
        counts_from_midnight = of_day and first >= since_midnight - 60
        day = table.start - (since_midnight if counts_from_midnight else first)
    return Zone(offsets=(day or 0.0,))
