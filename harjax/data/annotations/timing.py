"""What the times of a table of intervals mean: their unit, and what they count from."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.annotations.files import Annotations
from harjax.data.dataset import Notes
from harjax.data.dates import DAY, Zone, is_date
from harjax.data.tabular import cells
from harjax.data.tabular.clock import stated_unit, written_unit
from harjax.data.tabular.date_text import TIME_OF_DAY, days_of, read_dates, seconds_of_day
from harjax.errors import HarjaxError

_FITS = 0.5  # of the intervals must lie mostly inside their recordings
_LEAST_REACH = 0.01  # of a recording; intervals that all end before that are in too small a unit


class Span(NamedTuple):
    """One subject's recording in one file, on its own clock."""

    first: float
    last: float
    file_first: float  # the earliest reading in its file
    zone: Zone
    tick: float  # the seconds in one unit of the clock
    period: float  # between samples


class Way(NamedTuple):
    """One way to read the times."""

    unit: str  # this and the next are as the keys that would choose it
    origin: str
    bounds: Callable[[Span], np.ndarray]  # [(start, end), interval], on the span's clock
    usual: bool = False  # it holds wherever it fits


def _with_ends(annotations: Annotations, values: np.ndarray) -> np.ndarray:
    return np.cumsum(values, axis=0) if annotations.is_duration else values


def _unit_in_header(annotations: Annotations) -> str | None:
    if "ss.msec" in annotations.start:  # ELAN's name for seconds with decimals
        return "s"
    seconds = stated_unit(annotations.table, annotations.start)
    if seconds:
        return {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}[seconds]
    written = written_unit(annotations.table, annotations.start)
    if re.fullmatch(r"min(ute)?s?", written):
        return "min"
    return "samples" if re.fullmatch(r"samples?|index|idx|row", written) else None


def _from_numbers(annotations: Annotations, config: DataConfig) -> list[Way]:
    table = annotations.table
    values = _with_ends(
        annotations, np.array([cells.numbers(table, own) for own in (annotations.start, annotations.end)])
    )

    def bounds(unit: str, origin: str, span: Span) -> np.ndarray:
        seconds = {"tick": span.tick, "samples": span.period, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
        found = values * seconds[unit] - (25_569 * DAY if seconds[unit] == DAY else 0)  # a spreadsheet's days
        return found + {"clock": 0.0, "file": span.file_first, "start": span.first}[origin]

    def way(unit: str, origin: str, usual: bool = False) -> Way:
        return Way(unit, origin.replace("file", "start"), partial(bounds, unit, origin), usual)

    unit = _unit_in_header(annotations) if config.interval_unit == "auto" else config.interval_unit
    if unit == "samples":
        return [way(unit, "start")]
    if unit:
        usual = not annotations.of_media
        return [way(unit, "clock", usual), way(unit, "file", usual), way(unit, "start")]
    epochs = [way(own, "clock") for own in ("s", "ms", "us", "ns") if own == "s" or np.nanmax(values) > 1e11]
    since = [way(own, "start") for own in ("s", "ms", "samples")]
    return [way("tick", "clock", True), way("s", "file", True), *epochs, *since, way("ms", "clock")]


def _on_clock(local: np.ndarray, span: Span) -> np.ndarray:
    return span.zone.readings(local)


def _past_midnight(bounds: np.ndarray) -> np.ndarray:
    return bounds + [[0], [DAY]] * (bounds[1] < bounds[0])


def _from_times_of_day(annotations: Annotations, text: list[list[str]]) -> list[Way]:
    table = annotations.table
    of_day = _past_midnight(_with_ends(annotations, np.array([list(map(seconds_of_day, own)) for own in text])))
    if annotations.date:
        days = days_of(cells.as_text(table.frame[annotations.date]).ffill(), annotations.date)
        return [Way("auto", "clock", partial(_on_clock, day + of_day)) for day in days]

    def on_its_days(span: Span) -> np.ndarray:
        """The rows are in order, so an earlier time begins the next day."""
        local = span.first + span.zone.offset(np.array(span.first))
        overnight = (local % DAY + span.last - span.first > DAY) & (of_day[1] <= local % DAY)
        days = np.maximum(np.cumsum(np.diff(of_day[0], prepend=0) < -DAY / 4), overnight)
        return span.zone.readings(local - local % DAY + days * DAY + of_day)

    ways = [Way("auto", "clock", on_its_days)]
    if not re.search(r"(?i)[ap]m", text[0][0]):
        elapsed = [[own if own.count(":") > 1 else f"0:{own}" for own in column] for column in text]
        since = _with_ends(annotations, np.array([list(map(seconds_of_day, own)) for own in elapsed]))
        ways += [Way("auto", "clock", lambda span: since, not annotations.of_media)]
        ways += [Way("auto", "start", lambda span: since + span.first)]
    return ways


def _from_dates(annotations: Annotations) -> list[Way]:
    table = annotations.table
    start = read_dates(cells.as_text(table.frame[annotations.start]), annotations.start)
    end = start if annotations.is_duration else read_dates(cells.as_text(table.frame[annotations.end]), annotations.end)
    lasting = 0.0
    if annotations.is_duration:
        minutes = written_unit(table, annotations.end).startswith("min")
        lasting = cells.numbers(table, annotations.end) * (
            stated_unit(table, annotations.end) or (60 if minutes else 1)
        )

    def bounds(local: np.ndarray, span: Span) -> np.ndarray:
        if span.zone.utc and start.offsets is not None and end.offsets is not None:
            return local - [start.offsets, end.offsets]
        return span.zone.readings(local)

    pairs = [np.array([first, last + lasting]) for first in start.readings for last in end.readings]
    ordered = [own for own in pairs if (own[0] <= own[1]).all()] or pairs[:1]
    shortest = min(np.nansum(own[1] - own[0]) for own in ordered)  # both columns have the day in the same place
    ordered = [own for own in ordered if np.nansum(own[1] - own[0]) <= shortest + 1]
    return [Way("auto", "clock", partial(bounds, own)) for own in ordered]


def _ways(annotations: Annotations, config: DataConfig) -> list[Way]:
    table = annotations.table
    text = [cells.as_text(table.frame[name]) for name in (annotations.start, annotations.end)]
    empty = text[0].isna() | text[1].isna()
    if empty.any():
        raise table.error(empty.idxmax(), "the interval needs a start, and an end after it.")
    if cells.is_numeric(table.frame[annotations.start]) and not re.search(r"\d\.\d+\.\d", text[0].iloc[0]):
        return _from_numbers(annotations, config)
    if not re.fullmatch(TIME_OF_DAY, text[0].iloc[0]):
        return _from_dates(annotations)
    for column in text:
        wrong = ~column.str.fullmatch(TIME_OF_DAY)
        if wrong.any():
            raise table.error(wrong.idxmax(), f"'{column[wrong].iloc[0][:40]}' in '{column.name}' is not a time.")
    return _from_times_of_day(annotations, [list(own) for own in text])


def _fit(way: Way, spans: Sequence[tuple[Span, np.ndarray]]) -> tuple[float, bool]:
    """The share of intervals that lie mostly in a recording of theirs, and whether their size makes sense."""
    inside = np.zeros(len(spans[0][1]), bool)
    reach = samples = 0.0
    for span, rows in spans:
        start, end = way.bounds(span)
        overlap = np.minimum(end, span.last + span.period) - np.maximum(start, span.first)
        own = rows & (overlap >= (end - start) / 2) & (end >= start)
        inside |= own
        if own.any():
            reach = max(reach, (end[own].max() - span.first) / (span.last - span.first + span.period))
            samples = max(samples, np.median((end - start)[own]) / span.period)
    return inside.sum() / np.any([rows for _, rows in spans], axis=0).sum(), reach >= _LEAST_REACH and samples > 1.5


def _distinct(ways: list[Way], spans: Sequence[tuple[Span, np.ndarray]]) -> list[Way]:
    def alike(one: Way, other: Way) -> bool:
        return all(np.abs(one.bounds(span) - other.bounds(span))[:, rows].max() < 0.25 for span, rows in spans)

    return [way for number, way in enumerate(ways) if not any(alike(way, other) for other in ways[:number])]


def _keys(way: Way) -> str:
    return f"data.interval_origin={way.origin}" + f" data.interval_unit={way.unit}" * (way.unit not in ("auto", "tick"))


def choose_way(
    annotations: Annotations, spans: Sequence[tuple[Span, np.ndarray]], config: DataConfig, notes: Notes
) -> Way:
    """Give the one way in which the times fit. `spans` has each recording with a mark on the rows that may be its."""
    origin = annotations.table.origin
    ways = _ways(annotations, config)
    ways = [way for way in ways if config.interval_origin in ("auto", way.origin)] or ways
    if not ways:
        raise HarjaxError(f"{origin}: the dates in '{annotations.date}' cannot be read. Write them as 2024-03-14.")
    fits = [_fit(way, spans) for way in ways]
    best = max(share for share, _ in fits)
    fitting = [(way, sensible) for way, (share, sensible) in zip(ways, fits) if share >= max(_FITS * best, 1e-9)]
    plausible = [way for way, sensible in fitting if sensible] or [way for way, _ in fitting][:1] or ways[:1]
    if any(way.unit == "s" for way in plausible):  # as samples, the same numbers would end within the first moments
        plausible = [way for way in plausible if way.unit != "samples"]

    usual = [way for way in plausible if way.usual and (way.origin == "clock" or is_date(spans[0][0].first))]
    chosen, *others = _distinct(usual[:1] or plausible, spans)
    if others:
        choices = " or ".join(dict.fromkeys(map(_keys, [chosen, *others])))
        remedy = f"Set {choices}." if " or " in choices else "Write the dates with the year first, or add the date."
        raise HarjaxError(f"{origin}: its times fit the recordings in more than one way. {remedy}")
    if chosen.unit not in ("auto", "tick") and not (
        usual or _unit_in_header(annotations) or config.interval_unit != "auto"
    ):
        notes.warn(f"The intervals' times fit the recordings only as {_keys(chosen)}, so they were read that way.")
    span = spans[0][0]
    if chosen.unit == "auto" and chosen.origin == "clock" and span.zone == Zone(utc=True) and not config.time_zone:
        notes.warn("The recording's clock is in UTC. If the intervals are in another zone, set data.time_zone.")
    return chosen
