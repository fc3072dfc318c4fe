"""Laying tables of intervals over the recordings that they belong to."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.annotations.files import Annotations, read_annotations
from harjax.data.annotations.timing import Span, choose_way
from harjax.data.dataset import UNLABELLED, Notes, Recording
from harjax.data.tabular import cells
from harjax.data.tabular.sheets import note_reading
from harjax.errors import HarjaxError, listing
from harjax.text import caseless

_OF_LABELS = r"[ _.-]*(labels?|annotations?|events?|diary|intervals?|markers?)[ _.-]*"  # in the name of such a file
_MARK = "mark"  # the label of moments that have no other
_ADVICE = "Their times must fit the recording's clock, and their subject and file be spelled as in the data."


def _spellings(name: str) -> set[str]:
    """A path as it may be written: whole or its last part, with its endings or without."""
    path = PurePosixPath(caseless(name).replace("\\", "/"))
    stem = re.sub(r"(\.[a-z]\w{0,6})+$", "", path.name)
    return {str(path), str(path.parent / stem), path.name, stem} - {"", "."}


class _Series:
    """The pieces of one subject's recording in one file, and the labels that they get."""

    def __init__(self, pieces: list[Recording], rate: float) -> None:
        self.pieces = pieces
        self.times = [own.time for own in pieces if own.time is not None]
        first = pieces[0]
        self.file = first.name.removesuffix(f", {first.take}")
        self.subject = {caseless(first.subject)}
        self.names = _spellings(self.file) | {caseless(first.take)} - {""}
        begin = min(own[0] for own in self.times)
        self.span = Span(begin, max(own[-1] for own in self.times), begin, pieces[-1].zone, first.tick, 1 / rate)
        self.labels = [np.full(len(own.signal), UNLABELLED, np.int32) for own in pieces]
        self.annotated = False

    def own_class(self) -> str | None:
        """The class that its path gave it."""
        first = self.pieces[0]
        return first.classes[first.labels[0]] if first.labels[0] != UNLABELLED else None


def _naming(values: list[set[str]], every: list[_Series], of_subjects: bool) -> np.ndarray:
    """[series, value]. A whole path goes before a file's name, which several folders may share."""
    matches = np.array([[len(own & (each.subject if of_subjects else each.names)) for own in values] for each in every])
    return (matches > 0) & (matches == matches.max(axis=0))


def _owners(annotations: Annotations, every: list[_Series]) -> np.ndarray:
    """[series, row]: whether an interval may belong to a series."""
    frame = annotations.table.frame
    owners = np.ones((len(every), len(frame)), bool)
    named = unmatched = False
    for column in [*annotations.subjects, *annotations.recordings]:
        codes, names = cells.names(frame[column])
        values = [_spellings(name) | {caseless(name)} for name in names]
        first = column in annotations.subjects
        options = [_naming(values, every, own) for own in (first, not first)] if names else []
        matches = next((own for own in options if own.any()), None)
        unmatched |= matches is None and bool(names) and (len(names) > 1 or (len(every) > 1 and not annotations.name))
        if matches is not None:
            owners &= np.column_stack([matches, np.ones(len(every), bool)])[:, codes]
            named = True
    if annotations.name and not named:
        path = PurePosixPath(annotations.name)
        value = _spellings(annotations.name) | _spellings(str(path.parent / re.sub(_OF_LABELS, "", path.stem.lower())))
        beside = np.array([[PurePosixPath(own.file).parent == path.parent != PurePosixPath()] for own in every])
        options = [_naming([value], every, False), _naming([value], every, True), beside]
        return owners & next((own for own in options if own.any()), beside)
    return owners & (named or not unmatched)


def _as_moments(starts: np.ndarray, ends: np.ndarray, rows: np.ndarray, period: float) -> tuple[np.ndarray, ...]:
    """Give each row an interval around its middle that holds one sample. Among points, longer intervals are states."""
    middles = (starts + ends) / 2
    is_point = rows & (starts == ends)
    return middles - period / 2, middles + period / 2, is_point if is_point.any() else rows


def _lay(
    annotations: Annotations, every: list[_Series], classes: list[str], config: DataConfig, notes: Notes
) -> np.ndarray:
    """Label the series by one table, and mark the intervals that cover some sample."""
    table = annotations.table
    used = np.zeros(len(table.frame), bool)
    owned = [(series, rows) for series, rows in zip(every, _owners(annotations, every)) if rows.any()]
    if not owned:
        return used
    way = choose_way(annotations, [(series.span, rows) for series, rows in owned], config, notes)
    codes, names = cells.names(table.frame[annotations.label]) if annotations.label else (np.zeros(len(used), int), [])

    for series, rows in owned:
        own_names = names if annotations.label else [series.own_class() or _MARK * config.marks]
        if own_names == [""]:
            raise HarjaxError(f"{table.origin} has no label. Set data.columns.label, or put {{label}} in data.pattern.")
        classes += [name for name in own_names if name not in classes]
        starts, ends = way.bounds(series.span)
        wrong = rows & ~(starts <= ends)
        if wrong.any():
            raise table.error(table.frame.index[wrong.argmax()], "the interval needs a start, and an end after it.")
        series.annotated = True
        if config.marks:
            starts, ends, rows = _as_moments(starts, ends, rows, series.span.period)
        for time, labels in zip(series.times, series.labels):
            firsts, stops = np.searchsorted(time, [starts - 1e-6, ends - 1e-6])
            for row in np.flatnonzero(rows & (stops > firsts) & (codes != UNLABELLED)):
                label = classes.index(own_names[codes[row]])
                inside = labels[firsts[row] : stops[row]]
                if any(caseless(classes[own]) != caseless(classes[label]) for own in np.unique(inside[inside >= 0])):
                    remedy = "If they are of different recordings, add a subject or file column."
                    if annotations.of_media:
                        remedy = "Export one tier, or behaviours that exclude each other."
                    raise table.error(table.frame.index[row], f"it overlaps an interval with another label. {remedy}")
                inside[:] = label
                used[row] = True
    return used | (codes == UNLABELLED)


def _report(every: list[_Series], classes: list[str], rate: float, config: DataConfig, notes: Notes) -> None:
    origin = config.intervals
    samples: Counter[str] = Counter()
    for labels in (own for series in every for own in series.labels):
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
    every = [_Series(pieces, rate) for pieces in groups.values()]
    firsts: dict[str, float] = {}
    for series in sorted(every, key=lambda own: own.span.first):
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
        for labels in (own for series in every if series.annotated for own in series.labels):
            labels[labels == UNLABELLED] = len(classes) - 1
    return [
        replace(own, labels=labels, classes=classes)
        for series in every
        for own, labels in zip(series.pieces, series.labels)
    ]
