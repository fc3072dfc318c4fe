"""Dates, times of day and time zones in their common spellings."""

import re
import warnings
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

TIME_OF_DAY = r"\d+:\d\d(:\d\d)?([.,]\d+)?( ?[AaPp][Mm])?"
DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"

_UP_TO_ZONE = r"^(.*?\d:\d\d(?:[.,:_]\d+)*(?: ?[AaPp][Mm])?)"
_ZONE = re.compile(
    r"\s*(?:(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?|Z)?\s*[\[(]?(?P<name>[A-Z][\w/+-]+)?[\])]?"
)
_ABBREVIATIONS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ABBREVIATIONS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ABBREVIATIONS |= {"AEST": 10, "AEDT": 11}


class Dates(NamedTuple):
    """Seconds since 1970 in local time, with NaN for a cell that is no date."""

    readings: list[np.ndarray]  # the likeliest first; there are two where day and month could swap
    offsets: np.ndarray | None  # of local time from UTC, where the cells name their zone


def _seconds(dates: pd.Series) -> np.ndarray:
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(np.float64)


def seconds_of_day(text: str) -> float:
    """Read hours and minutes, perhaps with seconds and with AM or PM."""
    hours, minutes, *rest = re.findall(r"\d+", text)
    half = re.search(r"([ap])m", text.lower())
    whole_hours = int(hours)
    if half:
        whole_hours = whole_hours % 12 + (12 if half[1] == "p" else 0)
    return 3600 * whole_hours + 60 * int(minutes) + float(".".join(rest[:2]) or 0)


def _orders(example: str, hint: str) -> list[bool]:
    """Say whether the day may come first, and whether the month may. A hint such as dd/mm/yyyy settles it."""
    if re.match(r"\d{4}", example) or re.search(r"\bm{1,2}[-/.]d{1,2}[-/.]y", hint.lower()):
        return [False]
    return [True] if re.search(r"\bd{1,2}[-/.]m{1,2}[-/.]y", hint.lower()) else [True, False]


def _formats(example: str, hint: str) -> list[str]:
    """Give the date formats that one example could be written in."""
    example = re.sub(r"(:\d\d)[.,]\d+", r"\1", example)
    orders = _orders(example, hint)
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(example, first) for first in orders]
    short = re.match(r"\d\d?([./-])\d\d?\1\d\d( |$)", example)
    if short:
        clock = ""
        if short[2]:
            clock = "%I:%M:%S %p" if example.lower().endswith("m") else "%H:%M:%S"
        clock = clock.replace(":%S", "") if example.count(":") == 1 else clock
        guesses = [("%d/%m/%y" if first else "%m/%d/%y").replace("/", short[1]) + short[2] + clock for first in orders]
    return list(dict.fromkeys(filter(None, guesses)))


def _parsed(text: pd.Series, format: str) -> np.ndarray:
    """Parse dates in one format as seconds. Whole seconds and fractions may be mixed, so the fraction is read apart."""
    fraction = pd.to_numeric("0." + text.str.extract(r":\d\d[.,](\d+)")[0], errors="coerce").fillna(0)
    whole = text.str.replace(r"(:\d\d)[.,]\d+", r"\1", regex=True)
    with warnings.catch_warnings(action="ignore"):
        return _seconds(pd.to_datetime(whole, format=format, errors="coerce", utc=True)) + fraction.to_numpy()


def _local(text: pd.Series, hint: str) -> list[np.ndarray]:
    """Read dates as seconds. Give the best reading, and a second if day and month could swap."""

    def unread(seconds: np.ndarray) -> int:
        return int(np.isnan(seconds).sum() - text.isna().sum())

    readings = [_seconds(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True))]
    if unread(readings[0]):
        text = text.str.replace(r"\s+", " ", regex=True)
        readings += [_parsed(text, format) for format in _formats(text.dropna().iloc[0], hint)]
        if min(map(unread, readings)):
            readings.append(_parsed(text, "mixed"))
    # Where day and month could swap, the reading that runs on through midnight is the likelier.
    best, *others = sorted(readings, key=lambda reading: (unread(reading), np.nansum(np.abs(np.diff(reading)))))
    rivals = [other for other in others if not unread(other) and not np.array_equal(other, best, equal_nan=True)]
    return [best, *rivals[:1]]


def _offsets(zone: str, local: np.ndarray) -> np.ndarray:
    """Give the offsets from UTC of these local times in a zone, which is written as an offset, a name or both."""
    found = _ZONE.fullmatch(zone)
    if not found:
        return np.full(len(local), np.nan)
    if found["sign"]:
        size = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
        return np.full(len(local), -size if found["sign"] == "-" else size)
    name = found["name"] or "UTC"
    if name in _ABBREVIATIONS:
        return np.full(len(local), 3600 * _ABBREVIATIONS[name])
    try:
        tz = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return np.zeros(len(local))
    before_the_change = np.cumsum(np.diff(local, prepend=np.nan) < -1800) == 0  # an hour of autumn comes twice
    dates = pd.to_datetime(np.floor(local), unit="s").tz_localize(tz, before_the_change, "shift_forward")
    return np.floor(local) - _seconds(pd.Series(dates))


def read_dates(text: pd.Series, hint: str = "") -> Dates:
    """Read a column of dates with times. It has some text, and NaN for its empty cells."""
    after = re.sub(_UP_TO_ZONE, "", text.dropna().iloc[0])
    zones = None
    if after and after != text.dropna().iloc[0] and _ZONE.fullmatch(after):
        zones = text.str.replace(_UP_TO_ZONE, "", regex=True)
        text = text.str.replace(f"{_UP_TO_ZONE}.*", r"\1", regex=True)
    if re.search(r":\d\d:\d\d[:_]\d", text.dropna().iloc[0]):  # the milliseconds may lack their leading zeros
        parts = text.str.extract(r"(.*:\d\d:\d\d)[:_](\d+)(.*)")
        text = (parts[0] + "." + parts[1].str.zfill(int(parts[1].str.len().max())) + parts[2]).fillna(text)

    readings = _local(text, hint)
    if zones is None:
        return Dates(readings, None)
    offsets = np.full(len(text), np.nan)
    codes, names = pd.factorize(zones)
    for code, name in enumerate(names[:100]):
        offsets[codes == code] = _offsets(name, readings[0][codes == code])
    return Dates([np.where(np.isnan(offsets), np.nan, reading) for reading in readings], offsets)


def days_of(dates: Sequence[str], hint: str = "") -> list[np.ndarray]:
    """Give each way to read all of these dates, as their midnights."""
    readings = read_dates(pd.Series(dates, dtype="str"), hint).readings
    return [reading - reading % 86_400 for reading in readings if not np.isnan(reading).any()]
