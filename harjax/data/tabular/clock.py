"""A time column as seconds: numbers in any unit, or dates and times in their common spellings."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from harjax.data.channels import split_unit
from harjax.data.dates import DAY, Zone, from_days, is_date, without_summer_time, zone_of
from harjax.data.tabular import cells
from harjax.data.tabular.date_text import TIME_OF_DAY, read_dates
from harjax.data.tabular.table import Table
from harjax.errors import HarjaxError

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLED = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|msecs?|millis|milliseconds",
    "us": "[uµμ]s|micros|microseconds",
    "ns": "ns|nanos|nanoseconds",
}


class Clock(NamedTuple):
    """A time column in seconds, with how it was written."""

    seconds: np.ndarray  # NaN where the cell is empty
    unit: float  # the seconds in one of the file's units
    zone: Zone = Zone()
    day_first: bool = False  # its day and month could swap, and the day was taken to come first
    is_text: bool = False  # it is written as dates or times of day


def _refuse_unread(table: Table, name: str, text: pd.Series, seconds: np.ndarray) -> None:
    bad = text[np.isnan(seconds) & text.notna()]
    if len(bad):
        problem = f"'{bad.iloc[0][:40]}' in column '{name}' is not a time. Mend it, or set data.columns.time."
        raise table.error(bad.index[0], problem)


def _times_of_day(text: pd.Series, example: str) -> np.ndarray:
    """Read times of day as seconds since the first day's midnight."""
    half = text.str.extract(r"(?i)([ap])m$")[0].str.lower() if example[-1] in "Mm" else None
    text = text.str.replace(",", ".").str.replace(r"(?i) ?[ap]m$", "", regex=True)
    if example.count(":") != 2:  # with am or pm it lacks the seconds, and otherwise the hours
        text = "0:" + text if half is None else text + ":00"
    seconds = pd.to_timedelta(text, errors="coerce").dt.total_seconds()
    if half is not None:
        seconds = seconds % (DAY / 2) + np.where(half == "p", DAY / 2, 0)
    midnights_passed = (seconds.diff() < 60 - DAY).cumsum()
    return (seconds + DAY * midnights_passed).to_numpy(np.float64)


def _from_local(local: np.ndarray, offsets: np.ndarray | None, day_first: bool = False) -> Clock:
    if offsets is None:
        seconds, zone = without_summer_time(local)
        return Clock(seconds, 1.0, zone, day_first)
    return Clock(local - offsets, 1.0, zone_of(local - offsets, offsets), day_first)


def _from_text(table: Table, name: str) -> Clock:
    """Read a column of dates or times of day as a clock."""
    text = cells.as_text(table.frame[name])
    example = text.dropna().iloc[0]
    if re.fullmatch(r"\d+:\d\d:\d\d[:_]\d+", example):  # the milliseconds may lack their leading zeros
        parts = text.str.extract(r"(.*)[:_](\d+)")
        text = parts[0] + "." + parts[1].str.zfill(int(parts[1].str.len().max()))
        example = text.dropna().iloc[0]
    if re.fullmatch(TIME_OF_DAY, example):
        seconds = _times_of_day(text, example)
        _refuse_unread(table, name, text, seconds)
        return Clock(seconds, 1.0)
    (local, *swapped), offsets = read_dates(text, name)
    _refuse_unread(table, name, text, local)
    could_swap = any(np.allclose(np.diff(reading), np.diff(local), equal_nan=True) for reading in swapped)
    return _from_local(local, offsets, could_swap)


def written_unit(table: Table, name: str) -> str:
    """Give what a column's header says of its unit, or else the header's last word."""
    stem, written = split_unit(name)
    return (written or table.units.get(name, "") or re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", stem)[-1]).lower()


def stated_unit(table: Table, name: str) -> float | None:
    """Give the seconds in the unit that a column's header names, if it names one of time."""
    written = written_unit(table, name)
    return next((UNITS[unit] for unit, spellings in _SPELLED.items() if re.fullmatch(spellings, written)), None)


def _unit(table: Table, name: str, values: np.ndarray, rate: float | None) -> float:
    """Work out how many seconds one unit of a numeric clock stands for."""
    head = values[:100_000][~np.isnan(values[:100_000])]
    steps = np.abs(np.diff(head))
    if not steps.any():
        return 1.0
    step = float(np.median(steps[steps > 0]))
    size = float(np.median(head))
    if step < 2e-5 and from_days(head) is not None:
        return DAY
    step *= np.count_nonzero(steps) / len(steps)  # a coarse clock stands still for several rows
    epochs = [unit for unit in UNITS.values() if 1e9 < size * unit < 3e9 and 1e-4 < step * unit < 10]  # 2001 to 2065
    if not epochs and step == 1:
        if rate:
            return 1 / rate
        raise HarjaxError(
            f"{table.origin}: '{name}' counts in steps of 1. Set data.rate if it counts samples, or data.time_unit."
        )
    # Body-worn sensors run at 1 to 1,000 Hz, and only one unit gives such a rate.
    return next(iter(epochs or [unit for unit in UNITS.values() if 0.00099 <= step * unit < 0.99]), 1.0)


def _since_1970(dates: pd.Series) -> np.ndarray:
    return (dates - pd.Timestamp(0, tz=dates.dt.tz and "UTC")).dt.total_seconds().to_numpy(np.float64)


def read_clock(table: Table, name: str, time_unit: str, rate: float | None, unit: float | None = None) -> Clock:
    """Read a column of times. `rate` is for one that counts samples, and `unit` for one whose unit is known."""
    column = table.frame[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        local = _since_1970(column.dt.tz_localize(None))
        return _from_local(local, np.rint(local - _since_1970(column)) if column.dt.tz else None)
    if pd.api.types.is_timedelta64_dtype(column):
        return Clock(column.dt.total_seconds().to_numpy(np.float64), 1.0)
    if not cells.is_numeric(column) or re.match(r"\d+\.\d+\.\d+ \d", str(column.iloc[0])):
        return _from_text(table, name)._replace(is_text=True)

    values = cells.numbers(table, name)
    unit = UNITS.get(time_unit) or unit or stated_unit(table, name) or _unit(table, name, values, rate)
    dates = from_days(values) if unit == DAY else None
    if dates is not None:
        return _from_local(dates, None)._replace(unit=DAY)
    seconds = values.astype(np.float64, copy=False) if unit == 1 else values * unit
    return Clock(seconds, unit, Zone(utc=is_date(seconds[len(seconds) // 2])))
