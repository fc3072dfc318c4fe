"""A time column as seconds: numbers in any unit, or dates and times in their common spellings."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from harjax.data.channels import channel, split_unit
from harjax.data.tabular import cells
from harjax.data.tabular.delimited import Table
from harjax.errors import HarjaxError

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLED = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|millis|milliseconds",
    "us": "[uµμ]s|micros|microseconds",
    "ns": "ns|nanos|nanoseconds",
}
_DAY = 86_400.0
_SPREADSHEET_EPOCH = 25_569  # days from 1899-12-30 to 1970-01-01


class Clock(NamedTuple):
    seconds: np.ndarray  # NaN where the cell is empty
    unit: float  # the seconds in one of the file's units


def _parse_dates(text: pd.Series, format: str | None) -> pd.Series:
    """Whole seconds and fractions may be mixed, so the fraction is read apart."""
    fraction = pd.to_numeric("0." + text.str.extract(r":\d\d[.,](\d+)")[0], errors="coerce").fillna(0)
    whole = pd.to_datetime(
        text.str.replace(r"(:\d\d)[.,]\d+", r"\1", regex=True), format=format, errors="coerce", utc=True
    )
    return (whole - pd.Timestamp(0, tz="UTC")).dt.total_seconds() + fraction


def _formats(example: str) -> list[str]:
    """Day first and month first. A date that starts with its year has one reading."""
    example = re.sub(r"(:\d\d)[.,]\d+", r"\1", example)
    with warnings.catch_warnings(action="ignore"):
        guesses = [
            guess_datetime_format(example, first)
            for first in ([False] if re.match(r"\d{4}", example) else [True, False])
        ]
    if short := re.match(r"\d\d?([./-])\d\d?\1\d\d ", example):
        clock = "%I:%M:%S %p" if example.lower().endswith("m") else "%H:%M:%S"
        guesses = [f"{a}{short[1]}{b}{short[1]}%y {clock}" for a, b in (("%d", "%m"), ("%m", "%d"))]
    return list(dict.fromkeys(filter(None, guesses)))


def _dates(table: Table, name: str) -> np.ndarray:
    text = cells.as_text(table.frame[name])
    if re.search(r":\d\d:\d\d[:_]\d", text.dropna().iloc[0]):  # the milliseconds may lack their leading zeros
        parts = text.str.extract(r"(.*:\d\d:\d\d)[:_](\d+)(.*)")
        text = (parts[0] + "." + parts[1].str.zfill(int(parts[1].str.len().max())) + parts[2]).fillna(text)
    example = text.dropna().iloc[0]
    if re.fullmatch(r"\d+:\d\d(:\d\d)?([.,]\d+)?", example):
        text = text.str.replace(",", ".")
        seconds = pd.to_timedelta(text if example.count(":") == 2 else "0:" + text, errors="coerce").dt.total_seconds()
        seconds += _DAY * (seconds.diff() < 60 - _DAY).cumsum()  # past midnight
    else:
        seconds = (
            pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True) - pd.Timestamp(0, tz="UTC")
        ).dt.total_seconds()
        if seconds.count() < text.count():
            text = text.str.replace(r"\s+", " ", regex=True)
            readings = [seconds, *(_parse_dates(text, format) for format in _formats(text.dropna().iloc[0]))]
            if max(reading.count() for reading in readings) < text.count():
                with warnings.catch_warnings(action="ignore"):
                    readings.append(_parse_dates(text, "mixed"))
            # Only differences are used. Where day and month could swap, the reading that runs on through midnight wins.
            seconds = min(readings, key=lambda reading: (-reading.count(), reading.diff().abs().sum()))
    if len(bad := text[seconds.isna() & text.notna()]):
        raise table.error(
            bad.index[0], f"'{bad.iloc[0][:40]}' in column '{name}' is not a time. Mend it, or set data.columns.time."
        )
    return seconds.to_numpy(np.float64)


def _unit(table: Table, name: str, values: np.ndarray, rate: float | None) -> float:
    stem, written = split_unit(name)
    written = (written or table.units.get(name, "")).lower() or re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", stem)[
        -1
    ].lower()
    for unit, spellings in _SPELLED.items():
        if re.fullmatch(spellings, written):
            return _UNITS[unit]
    head = values[:100_000][~np.isnan(values[:100_000])]
    steps = np.abs(np.diff(head))
    if not steps.any():
        return 1.0
    step, size = float(np.median(steps[steps > 0])), float(np.median(head))
    if 20_000 < size < 80_000 and step < 2e-5:
        return _DAY
    step *= np.count_nonzero(steps) / len(steps)
    epochs = [unit for unit in _UNITS.values() if 1e9 < size * unit < 3e9 and 1e-4 < step * unit < 10]  # 2001 to 2065
    if not epochs and step == 1:
        if rate:
            return 1 / rate
        raise HarjaxError(
            f"{table.origin}: '{name}' counts in steps of 1. Set data.rate if it counts samples, or data.time_unit."
        )
    # Body-worn sensors run at 1 to 1,000 Hz, and only one unit gives such a rate.
    return next(iter(epochs or [unit for unit in _UNITS.values() if 0.00099 <= step * unit < 0.99]), 1.0)


def read_clock(table: Table, name: str, time_unit: str, rate: float | None, unit: float | None = None) -> Clock:
    column = table.frame[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    if pd.api.types.is_timedelta64_dtype(column):
        return Clock(column.dt.total_seconds().to_numpy(np.float64), 1.0)
    if not cells.is_numeric(column) or re.match(r"\d+\.\d+\.\d+ \d", str(column.iloc[0])):
        return Clock(_dates(table, name), 1.0)
    values = cells.numbers(table, name)
    unit = _UNITS.get(time_unit) or unit or _unit(table, name, values, rate)
    if unit == 1:
        return Clock(values.astype(np.float64, copy=False), unit)
    return Clock((values - _SPREADSHEET_EPOCH if unit == _DAY else values) * unit, unit)


def _ticks(table: Table, name: str) -> float | None:
    """The share of rows at which a column advances, if it runs like the clock of a sensor."""
    try:
        steps = np.diff(read_clock(table, name, "auto", None).seconds)
    except (HarjaxError, IndexError, ValueError, TypeError):
        return None
    forward = steps[steps > 0]
    if len(forward) < 2 or np.count_nonzero(steps < 0) > len(steps) / 50 or np.isnan(steps).mean() > 0.5:
        return None
    steady = np.mean(forward < 3 * np.median(forward)) > 0.8
    return len(forward) / len(steps) if steady and 1e-4 < np.median(forward) <= 1 else None


def find_clock(table: Table, names: list[str]) -> str | None:
    """The column that holds the time, whatever it is called. Of several, the first of the finest."""
    head, found = replace(table, frame=table.frame.iloc[:2000]), dict[str, float]()
    for name in names:
        column = head.frame[name].dropna()
        dated = len(column) and (column.dtype.kind in "mM" or re.search(r"\d:\d\d", str(column.iloc[0])))
        if not channel(name).axis and (dated or cells.is_numeric(column)):
            share = _ticks(head, name) or 0
            # A count of steps also rises now and then. Only a date may be so much coarser than the rows.
            found |= {name: round(share, 1)} if share > (0 if dated else 0.5) else {}
    return max(found, key=found.__getitem__, default=None)
