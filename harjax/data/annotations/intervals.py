"""Laying tables of intervals over the recordings that they belong to."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.annotations.files import Annotations, read_annotations
from harjax.data.annotations.owners import Identity, owners_of
from harjax.data.annotations.timing import Span, choose_timing
from harjax.data.dataset import UNLABELLED, Notes, Recording
from harjax.data.dates import Zone, is_date, running_on
from harjax.data.tabular import cells
from harjax.data.tabular.sheets import note_reading
from harjax.errors import HarjaxError, listing
from harjax.text import caseless

_ROUNDING = 1e-6  # seconds, by which a time may miss the sample that it means
_SLIGHT_OVERLAP = 0.2  # of the shorter of two intervals, as when their edges were drawn with a mouse
_MARK = "mark"  # the label of moments that have no other
_ADVICE = "Their times must fit the recording's clock, and their subject and file be spelled as in the data."


class _Series:
    """The pieces of one subject's recording in one file, and the labels that they get."""

    def __init__(self, pieces: list[Recording], rate: float, time_zone: str | None) -> None:
        self.pieces = pieces
        self.times = [piece.time for piece in pieces if piece.time is not None]
        first = pieces[0]
        self.file = first.name.removesuffix(f", {first.take}")
        self.identity = Identity(self.file, first.subject, first.take)
        begin = min(time[0] for time in self.times)
        end = max(time[-1] for time in self.times)
        zone = pieces[-1].zone
        if time_zone and zone == Zone() and is_date(begin):
            zone = running_on(np.array([time[[0, -1]] for time in self.times]), time_zone)
        self.span = Span(begin, end, begin, zone, first.tick, 1 / rate)
        self.labels = [np.full(len(piece.signal), UNLABELLED, np.int32) for piece in pieces]
        self.annotated = False

    def class_from_path(self) -> str | None:
        """Give the class that its path gave it."""
        first = self.pieces[0]
        return first.classes[first.labels[0]] if first.labels[0] != UNLABELLED else None


def _meeting_halfway(starts: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> float:
    """Let neighbours that overlap a little meet in the middle, and give the seconds of the longest such overlap."""
    order = np.flatnonzero(rows)[np.argsort(starts[rows], kind="stable")]
    earlier = order[:-1]
    later = order[1:]
    overlaps = ends[earlier] - starts[later]
    shorter = np.minimum((ends - starts)[earlier], (ends - starts)[later])
    slight = (overlaps > _ROUNDING) & (overlaps <= _SLIGHT_OVERLAP * shorter)
    ends[earlier[slight]] -= overlaps[slight] / 2
    starts[later[slight]] += overlaps[slight] / 2
    return float(overlaps[slight].max(initial=0))


def _as_moments(starts: np.ndarray, ends: np.ndarray, rows: np.ndarray, period: float) -> tuple[np.ndarray, ...]:
    """Give each row an interval around its middle that holds one sample. Among points, longer intervals are states."""
    middles = (starts + ends) / 2
    is_point = rows & (starts == ends)
    return middles - period / 2, middles + period / 2, is_point if is_point.any() else rows


def _overlap_error(annotations: Annotations, row: int) -> HarjaxError:
    remedy = "If they are of different recordings, add a subject or file column."
    if annotations.axis != "any":
        remedy = "Name one tier with data.columns.label, or export labels that exclude each other."
    table = annotations.table
    return table.error(table.frame.index[row], f"it overlaps an interval with another label. {remedy}")


def _lay(
    annotations: Annotations, every: list[_Series], classes: list[str], config: DataConfig, notes: Notes
) -> np.ndarray:
    """Label the series by one table, and mark the intervals that cover some sample."""
    table = annotations.table
    used = np.zeros(len(table.frame), bool)
    owners = owners_of(annotations, [series.identity for series in every], notes)
    owned = [(series, series.span._replace(rows=rows)) for series, rows in zip(every, owners) if rows.any()]
    if annotations.axis == "plot":  # it shows the recording's clock, and not the wall's
        owned = [(series, span._replace(zone=series.pieces[-1].zone)) for series, span in owned]
    if not owned:
        return used
    timing = choose_timing(annotations, [span for _, span in owned], config, notes)
    codes, names = cells.names(table.frame[annotations.label]) if annotations.label else (np.zeros(len(used), int), [])

    longest_overlap = 0.0
    for series, span in owned:
        rows = span.rows
        class_names = names
        if not annotations.label:
            class_names = [series.class_from_path() or (_MARK if config.marks else "")]
        if class_names == [""]:
            raise HarjaxError(f"{table.origin} has no label. Set data.columns.label, or put {{label}} in data.pattern.")
        classes += [name for name in class_names if name not in classes]
        starts, ends = timing.bounds(span).astype(np.float64)
        wrong = rows & ~(starts <= ends)
        if wrong.any():
            raise table.error(table.frame.index[wrong.argmax()], "the interval needs a start, and an end after it.")
        series.annotated = True
        if config.marks:
            starts, ends, rows = _as_moments(starts, ends, rows, span.period)
        else:
            longest_overlap = max(longest_overlap, _meeting_halfway(starts, ends, rows & (codes != UNLABELLED)))
        for time, labels in zip(series.times, series.labels):
            firsts, stops = np.searchsorted(time, [starts - _ROUNDING, ends - _ROUNDING])
            for row in np.flatnonzero(rows & (stops > firsts) & (codes != UNLABELLED)):
                label = classes.index(class_names[codes[row]])
                inside = labels[firsts[row] : stops[row]]
                present = {caseless(classes[earlier]) for earlier in np.unique(inside[inside >= 0])}
                if present - {caseless(classes[label])}:
                    raise _overlap_error(annotations, int(row))
                inside[:] = label
                used[row] = True
    if longest_overlap:
        notes.warn(f"{table.origin}: some neighbours overlap by up to {longest_overlap:.2g} s, and now meet halfway.")
    return used | (codes == UNLABELLED)


def _report(every: list[_Series], classes: list[str], rate: float, config: DataConfig, notes: Notes) -> None:
    """Say how much the intervals labelled, and which files they left unlabelled."""
    origin = config.intervals
    samples: Counter[str] = Counter()
    for labels in (piece_labels for series in every for piece_labels in series.labels):
        samples.update(dict(zip(classes, np.bincount(labels + 1, minlength=len(classes) + 1)[1:].tolist())))
    if not samples.total():
        problem = "No mark of {} lies inside a recording." if config.marks else "No interval of {} covers any sample."
        raise HarjaxError(f"{problem.format(origin)} {_ADVICE}")
    lone = [name for name, count in samples.items() if count == 1]
    if lone and not config.marks:
        raise HarjaxError(
            f"{origin} gives {listing(lone)} a single sample. Check its times, or set data.interval_unit."
        )
    if config.marks:
        notes.facts.append(f"The marks are {listing((f'{count:,} of {name}' for name, count in samples.items()), 40)}.")
    else:
        seconds = listing((f"{name} {count / rate:,.1f} s" for name, count in samples.items()), 40)
        notes.facts.append(f"The intervals give {seconds}.")
    bare = list(dict.fromkeys(series.file for series in every if not series.annotated))
    if bare:
        notes.warn(f"No interval is for {listing(bare, 5)}, so that is unlabelled.")


def labelled_by_intervals(
    recordings: list[Recording], rate: float, config: DataConfig, notes: Notes
) -> list[Recording]:
    """Give the recordings with the labels of `data.intervals`, if that is set."""
    if not config.intervals or not recordings:
        return recordings
    groups = defaultdict(list)
    for recording in recordings:
        groups[recording.name, recording.subject].append(recording)
    every = [_Series(pieces, rate, config.time_zone) for pieces in groups.values()]
    firsts: dict[str, float] = {}
    for series in sorted(every, key=lambda series: series.span.first):
        series.span = series.span._replace(file_first=firsts.setdefault(series.file, series.span.first))

    classes: list[str] = []
    for annotations in read_annotations(config):
        table = annotations.table
        note_reading(table, notes)
        unused = table.frame.index[~_lay(annotations, every, classes, config, notes)]
        if len(unused):
            notes.warn(f"{table.origin}, rows {listing(unused, 10)}: these intervals cover no sample. {_ADVICE}")
    _report(every, classes, rate, config, notes)

    if config.between_intervals or config.marks:
        classes.append(config.between_intervals or config.null_label)
        for labels in (piece_labels for series in every if series.annotated for piece_labels in series.labels):
            labels[labels == UNLABELLED] = len(classes) - 1
    return [
        replace(piece, labels=labels, classes=classes)
        for series in every
        for piece, labels in zip(series.pieces, series.labels)
    ]
