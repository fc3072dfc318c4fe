"""A sheet's rows by subject and recording, each series in the order of its clock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Notes
from harjax.data.tabular.clock_repair import evenly_spread, in_order
from harjax.data.tabular.sheets import Sheet
from harjax.data.windows import positions
from harjax.errors import HarjaxError
from harjax.text import caseless


class Series(NamedTuple):
    """The rows of one subject and take."""

    subject: str
    take: str
    rows: np.ndarray  # of the sheet
    time: np.ndarray


def is_newest_first(time: np.ndarray) -> bool:
    """Say whether a clock runs backwards in nearly all of its steps."""
    steps = np.diff(time)
    return bool(np.count_nonzero(steps < 0) > 9 * np.count_nonzero(steps > 0))


def _mended(rows: np.ndarray, time: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Put rows in order of time, and leave out those whose time is missing or wrong."""
    count = len(rows)
    if np.isnan(time.min()):
        rows = rows[~np.isnan(time)]
        time = time[~np.isnan(time)]
    if is_newest_first(time):
        rows = rows[::-1]
        time = time[::-1]
    order = in_order(time)
    notes.counts["skipped_rows"] += count - len(rows[order])
    return rows[order], evenly_spread(time[order])


def series_of(sheet: Sheet, rate: float | None, notes: Notes) -> Iterator[Series]:
    """Give each series of a sheet. With a clock, they may be interleaved. `rate` is for a sheet that has none."""
    blank = (np.zeros(len(sheet.signal), np.int32), [""])
    people, subjects = sheet.named.get("subject", blank)
    takes, recordings = sheet.named.get("recording", blank)
    starts = np.flatnonzero(np.r_[True, (people[1:] != people[:-1]) | (takes[1:] != takes[:-1])])
    starts = np.union1d(starts, sheet.takes) if len(sheet.takes) else starts
    runs = np.column_stack([starts, np.append(starts[1:], len(people))])
    numbers: dict[str, int] = {}
    same_person = np.array([numbers.setdefault(caseless(name), len(numbers)) for name in subjects])
    key = same_person[people[starts]] * len(recordings) + takes[starts]

    rate = rate or sheet.rate
    if sheet.time is not None:
        order = np.argsort(key, kind="stable")
        runs = runs[order]
        key = key[order]
    elif rate is None:
        raise HarjaxError(f"{sheet.origin} has no time column. Name it with data.columns.time, or set data.rate.")
    opens = np.diff(key) != 0
    if len(sheet.takes):
        opens |= np.isin(runs[1:, 0], sheet.takes)
    for rows in map(positions, np.split(runs, np.flatnonzero(opens) + 1)):
        if sheet.time is None:
            since = rows[0] if len(sheet.takes) else 0  # takes follow one another on the file's clock
            time = (since + np.arange(len(rows))) / (rate or 1)
        else:
            rows, time = _mended(rows, sheet.time[rows], notes)
        if len(rows):
            yield Series(subjects[people[rows[0]]], recordings[takes[rows[0]]], rows, time)
