"""What the times of a table of intervals mean: their unit, and what they count from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.annotations.files import Annotations
from harjax.data.dataset import Notes
from harjax.data.dates import DAY, Zone, from_days, is_date, named_zone, running_on
from harjax.data.tabular import cells
from harjax.data.tabular.clock import stated_unit, written_unit
from harjax.data.tabular.date_text import TIME_OF_DAY, days_of, read_dates, seconds_of_day
from harjax.errors import HarjaxError

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_OTHER_UNITS = {"min": r"min(ute)?s?", "h": r"h|hrs?|hours?", "samples": r"samples?|index|idx|row"}
_SUMMER_TIMES = ("Europe/Paris", "America/New_York", "Australia/Sydney")  # on whose days most countries change it
_FITS = 0.5  # of the intervals must lie mostly inside their recordings
_LEAST_REACH = 0.01  # of a recording; intervals that all end before that are in too small a unit
_ZONE_UNKNOWN = (
    "{} is in UTC, and the recording's clock names no zone, so it is taken to be in UTC too. "
    "If it keeps local time, every label is hours off until you set data.time_zone."
)


class Span(NamedTuple):
    """One subject's recording in one file, on its own clock."""

    first: float
    last: float
    file_first: float  # the earliest reading in its file
    zone: Zone
    tick: float  # the seconds in one unit of the clock
    period: float  # between samples
    rows: np.ndarray = np.zeros(0, bool)  # of the table of intervals, marked where they may be for this recording


class Timing(NamedTuple):
    """One way to read the times."""

    unit: str  # this and the next are as the keys that would choose it
    origin: str
    bounds: Callable[[Span], np.ndarray]  # [(start, end), interval], on the span's clock
    usual: bool = False  # it holds wherever it fits


class _Fit(NamedTuple):
    share: float  # of the intervals that lie mostly in a recording of theirs
    reach: float  # how far into its recording the last of them ends, as a share
    sensible: bool  # their size makes sense


def _from_utc(seconds: np.ndarray, span: Span, time_zone: str | None) -> np.ndarray:
    """Give the clock's readings at these moments. A clock that names no zone keeps the time of `time_zone`."""
    if span.zone.utc or not time_zone:
        return seconds
    wall = named_zone(time_zone, span.first - DAY, span.last + DAY)
    return span.zone.readings(seconds + wall.offset(seconds))


def _with_ends(annotations: Annotations, values: np.ndarray) -> np.ndarray:
    return np.cumsum(values, axis=0) if annotations.is_duration else values


def _unit_in_header(annotations: Annotations, column: str) -> str | None:
    if "ss.msec" in column:  # ELAN's name for seconds with decimals
        return "s"
    seconds = stated_unit(annotations.table, column)
    if seconds:
        return next(unit for unit, size in _SECONDS.items() if size == seconds)
    written = written_unit(annotations.table, column)
    return next((unit for unit, spellings in _OTHER_UNITS.items() if re.fullmatch(spellings, written)), None)


def _from_numbers(annotations: Annotations, config: DataConfig) -> list[Timing]:
    """List the ways in which bounds that are numbers could be meant."""
    table = annotations.table
    values = np.array([cells.numbers(table, name) for name in (annotations.start, annotations.end)], np.float64)
    stated, of_end = (_unit_in_header(annotations, name) for name in (annotations.start, annotations.end))
    if stated in _SECONDS and of_end in _SECONDS:
        values[1] *= _SECONDS[of_end] / _SECONDS[stated]
    as_dates = from_days(values[:1] if annotations.is_duration else values)
    if as_dates is not None and annotations.is_duration:
        as_dates = np.array([as_dates[0], as_dates[0] + values[1]])  # nobody counts a duration in days
    values = _with_ends(annotations, values)

    def bounds(unit: str, origin: str, span: Span) -> np.ndarray:
        seconds = values * (_SECONDS | {"tick": span.tick, "samples": span.period})[unit]
        if origin == "clock" and is_date(span.first):
            return _from_utc(seconds, span, config.time_zone)
        return seconds + {"clock": 0.0, "file": span.file_first, "start": span.first}[origin]

    def timing(unit: str, origin: str, usual: bool = False) -> Timing:
        return Timing(unit, origin.replace("file", "start"), partial(bounds, unit, origin), usual)

    unit = stated if config.interval_unit == "auto" else config.interval_unit
    if unit and (unit == "samples" or annotations.axis == "first sample"):
        return [timing(unit, "start")]
    if unit:
        usual = annotations.axis != "film"
        return [timing(unit, "clock", usual), timing(unit, "file", usual), timing(unit, "start")]
    dates = [] if as_dates is None else [Timing("auto", "clock", partial(_on_clock, as_dates), usual=True)]
    epochs = [timing(unit, "clock") for unit in ("s", "ms", "us", "ns") if unit == "s" or np.nanmax(values) > 1e11]
    since = [timing(unit, "start") for unit in ("s", "ms", "samples")]
    return [timing("tick", "clock", True), *dates, timing("s", "file", True), *epochs, *since, timing("ms", "clock")]


def _on_clock(local: np.ndarray, span: Span) -> np.ndarray:
    return span.zone.readings(local)


def _past_midnight(bounds: np.ndarray) -> np.ndarray:
    """Move each end that lies before its start to the next day."""
    starts, ends = bounds
    return np.stack([starts, np.where(ends < starts, ends + DAY, ends)])


def _from_times_of_day(annotations: Annotations, text: list[list[str]]) -> list[Timing]:
    """List the ways in which bounds that are written as times of day could be meant."""
    table = annotations.table
    of_day = _past_midnight(_with_ends(annotations, np.array([list(map(seconds_of_day, column)) for column in text])))
    if annotations.date:
        days = days_of(cells.as_text(table.frame[annotations.date]).ffill(), annotations.date)
        return [Timing("auto", "clock", partial(_on_clock, day + of_day)) for day in days]

    def on_its_days(span: Span) -> np.ndarray:
        """Count days from the recording's first. Its rows are in order, so an earlier time begins the next day."""
        local = span.first + span.zone.offset(np.array(span.first))
        overnight = (local % DAY + span.last - span.first > DAY) & (of_day[1] <= local % DAY)
        days = overnight.astype(int)
        midnights = np.cumsum(np.diff(of_day[0, span.rows], prepend=0) < -DAY / 4)
        days[span.rows] = np.maximum(days[span.rows], midnights)
        return span.zone.readings(local - local % DAY + days * DAY + of_day)

    timings = [Timing("auto", "clock", on_its_days)]
    if not re.search(r"(?i)[ap]m", text[0][0]):
        elapsed = [[written if written.count(":") > 1 else f"0:{written}" for written in column] for column in text]
        since = _with_ends(annotations, np.array([list(map(seconds_of_day, column)) for column in elapsed]))
        timings += [Timing("auto", "clock", lambda span: since, annotations.axis != "film")]
        timings += [Timing("auto", "start", lambda span: since + span.first)]
    return timings


def _from_dates(annotations: Annotations, config: DataConfig, notes: Notes) -> list[Timing]:
    """List the ways in which bounds that are written as dates could be meant."""
    table = annotations.table
    start = read_dates(cells.as_text(table.frame[annotations.start]), annotations.start)
    end = start if annotations.is_duration else read_dates(cells.as_text(table.frame[annotations.end]), annotations.end)
    lasting = cells.numbers(table, annotations.end) if annotations.is_duration else 0.0

    def bounds(local: np.ndarray, span: Span) -> np.ndarray:
        if start.offsets is None or end.offsets is None:
            return span.zone.readings(local)
        if span.zone.utc or config.time_zone:
            return _from_utc(local - [start.offsets, end.offsets], span, config.time_zone)
        if not start.offsets.any():
            notes.warn(_ZONE_UNKNOWN.format(table.origin))
        return span.zone.readings(local)

    pairs = [np.array([first, last + lasting]) for first in start.readings for last in end.readings]
    ordered = [pair for pair in pairs if (pair[0] <= pair[1]).all()] or pairs[:1]
    shortest = min(np.nansum(pair[1] - pair[0]) for pair in ordered)  # both columns have the day in the same place
    ordered = [pair for pair in ordered if np.nansum(pair[1] - pair[0]) <= shortest + 1]
    return [Timing("auto", "clock", partial(bounds, pair)) for pair in ordered]


def _durations(annotations: Annotations) -> np.ndarray | None:
    """Give the seconds that each interval lasts, if the table has durations and shows their unit."""
    if not annotations.is_duration:
        return None
    text = cells.as_text(annotations.table.frame[annotations.end])
    if text.str.fullmatch(r"\d+:\d\d:\d\d([.,]\d+)?").all():
        return text.map(seconds_of_day).to_numpy(np.float64)
    unit = _unit_in_header(annotations, annotations.end)
    if unit in _SECONDS and cells.is_numeric(text):
        return cells.numbers(annotations.table, annotations.end) * _SECONDS[unit]
    return None


def _lasting(timing: Timing, durations: np.ndarray) -> Timing:
    return timing._replace(bounds=lambda span: timing.bounds(span) + np.array([[0], [1]]) * durations)


def _timings(annotations: Annotations, config: DataConfig, notes: Notes) -> list[Timing]:
    """List the ways in which the intervals could lie on the recordings' clocks."""
    table = annotations.table
    text = [cells.as_text(table.frame[name]) for name in (annotations.start, annotations.end)]
    empty = text[0].isna() | text[1].isna()
    if empty.any():
        raise table.error(empty.idxmax(), "the interval needs a start, and an end after it.")
    durations = _durations(annotations)
    if durations is not None:
        starts = replace(annotations, end=annotations.start, is_duration=False)
        return [_lasting(timing, durations) for timing in _timings(starts, config, notes)]
    if cells.is_numeric(table.frame[annotations.start]) and not re.search(r"\d\.\d+\.\d", text[0].iloc[0]):
        return _from_numbers(annotations, config)
    if not re.fullmatch(TIME_OF_DAY, text[0].iloc[0]):
        return _from_dates(annotations, config, notes)
    if annotations.is_duration and cells.is_numeric(text[1]):
        raise HarjaxError(f"{table.origin}: name the unit of '{annotations.end}', as in '{annotations.end} (min)'.")
    for column in text:
        wrong = ~column.str.fullmatch(TIME_OF_DAY)
        if wrong.any():
            raise table.error(wrong.idxmax(), f"'{column[wrong].iloc[0][:40]}' in '{column.name}' is not a time.")
    return _from_times_of_day(annotations, [list(column) for column in text])


def _fit(timing: Timing, spans: Sequence[Span]) -> _Fit:
    """Measure how well the intervals fall inside their recordings under one reading."""
    inside = np.zeros(len(spans[0].rows), bool)
    reach = samples = 0.0
    for span in spans:
        start, end = timing.bounds(span)
        overlap = np.minimum(end, span.last + span.period) - np.maximum(start, span.first)
        fitting = span.rows & (overlap >= (end - start) / 2) & (end >= start)
        inside |= fitting
        if fitting.any():
            reach = max(reach, (end[fitting].max() - span.first) / (span.last - span.first + span.period))
            samples = max(samples, np.median((end - start)[fitting]) / span.period)
    share = inside.sum() / np.any([span.rows for span in spans], axis=0).sum()
    return _Fit(share, reach, reach >= _LEAST_REACH and samples > 1.5)


def _distinct(timings: list[Timing], spans: Sequence[Span]) -> list[Timing]:
    """Leave out the timings that put every bound within a quarter of a second of where an earlier one does."""

    def alike(one: Timing, other: Timing) -> bool:
        return all(np.abs(one.bounds(span) - other.bounds(span))[:, span.rows].max() < 0.25 for span in spans)

    return [
        timing for number, timing in enumerate(timings) if not any(alike(timing, other) for other in timings[:number])
    ]


def _as_rows(annotations: Annotations, timings: list[Timing], fits: list[_Fit]) -> Timing | None:
    """Give the way that counts samples, if a plot's axis had no clock. The regions then reach furthest that way."""
    start = annotations.table.frame[annotations.start]
    if annotations.axis != "plot" or len(timings) < 2 or not pd.api.types.is_numeric_dtype(start) or (start % 1).any():
        return None
    best, _ = max(zip(timings, fits), key=lambda pair: pair[1][:2])
    return best if best.unit == "samples" else None


def _warn_of_zones(spans: Sequence[Span], notes: Notes) -> None:
    """Warn where times on the wall may differ from the recording's, and no zone was given."""
    if spans[0].zone == Zone(utc=True):
        notes.warn("The recording's clock is in UTC. If the intervals are in another zone, set data.time_zone.")
    for span in spans:
        readings = np.array([[span.first, span.last]])
        if span.zone != Zone() or not is_date(span.first):
            continue
        if any(any(running_on(readings, name).offsets) for name in _SUMMER_TIMES):
            notes.warn(
                "A recording runs through a night on which many countries change to or from summer time, and its "
                "clock does not change. If the intervals do, set data.time_zone."
            )
            return


def _keys(timing: Timing) -> str:
    """Give the overrides that choose a timing."""
    origin = f"data.interval_origin={timing.origin}"
    return origin if timing.unit in ("auto", "tick") else f"{origin} data.interval_unit={timing.unit}"


def choose_timing(annotations: Annotations, spans: Sequence[Span], config: DataConfig, notes: Notes) -> Timing:
    """Give the one way in which the times fit their recordings."""
    origin = annotations.table.origin
    timings = _timings(annotations, config, notes)
    timings = [timing for timing in timings if config.interval_origin in ("auto", timing.origin)] or timings
    if not timings:
        raise HarjaxError(f"{origin}: the dates in '{annotations.date}' cannot be read. Write them as 2024-03-14.")
    fits = [_fit(timing, spans) for timing in timings]
    by_rows = _as_rows(annotations, timings, fits)
    if by_rows:
        notes.warn(f"The times in {origin} were read as numbers of rows. If they are not, set data.interval_unit.")
        return by_rows
    best = max(fit.share for fit in fits)
    fitting = [(timing, fit.sensible) for timing, fit in zip(timings, fits) if fit.share >= max(_FITS * best, 1e-9)]
    plausible = (
        [timing for timing, sensible in fitting if sensible] or [timing for timing, _ in fitting][:1] or timings[:1]
    )
    # As samples, the same numbers would end within the first moments.
    if any(timing.unit == "s" for timing in plausible):
        plausible = [timing for timing in plausible if timing.unit != "samples"]

    usual = [timing for timing in plausible if timing.usual and (timing.origin == "clock" or is_date(spans[0].first))]
    chosen, *others = _distinct(usual[:1] or plausible, spans)
    if others:
        choices = " or ".join(dict.fromkeys(map(_keys, [chosen, *others])))
        remedy = f"Set {choices}." if " or " in choices else "Write the dates with the year first, or add the date."
        raise HarjaxError(f"{origin}: its times fit the recordings in more than one way. {remedy}")
    is_stated = _unit_in_header(annotations, annotations.start) or config.interval_unit != "auto"
    if chosen.unit not in ("auto", "tick") and not (usual or is_stated):
        notes.warn(f"The intervals' times fit the recordings only as {_keys(chosen)}, so they were read that way.")
    if chosen.unit == "auto" and chosen.origin == "clock" and not config.time_zone:
        _warn_of_zones(spans, notes)
    return chosen
