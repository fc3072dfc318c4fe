"""Laying corrections over the labels that the data has. They are rows as `harjax suspects` prints them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.dataset import UNLABELLED, Dataset, numbered_name
from harjax.data.tabular import cells
from harjax.data.tabular.columns import column_named
from harjax.data.tabular.formats import open_tables
from harjax.data.tabular.formats.file import File
from harjax.data.tabular.table import NoData, Table
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, counted, tidy

_SNAP_SECONDS = 0.02  # a spreadsheet may round a time by this much, which must leave no sliver of the old label


def _as_compared(name: object) -> str:
    """Give a name as it is once a spreadsheet has had it: with no guarding apostrophe, and a number unpadded."""
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", caseless(name).removeprefix("'"))


def _table_of(config: DataConfig) -> Table | None:
    """Give the corrections with their columns under the usual names, or None if there is only a header."""
    path = Path(config.corrections or "")
    if not path.is_file():
        raise HarjaxError(f"data.corrections: {path} is no file. Give what `harjax suspects` printed.")
    try:
        table = next(iter(open_tables(File(Files(path), path.name, DataConfig(encoding=config.encoding))).values()))()
    except NoData:
        if b"label" in path.read_bytes()[:1000].replace(b"\0", b""):
            return None
        raise
    frame = table.frame.dropna(how="all")
    wanted = ("file", "recording", "subject", "start", "end", "true", "label")
    names = {column_named(name, list(frame.columns)): name for name in wanted}
    missing = [name for name in ("start", "end", "label") if name not in names.values()]
    if missing:
        raise HarjaxError(f"data.corrections: {path} lacks {listing(missing)}. It has {listing(frame.columns)}.")
    if table.damaged:
        raise table.error(table.damaged[0], "it has too few fields. To take a stretch out, leave only its label empty.")
    return replace(table, frame=frame.rename(columns=names))


class Finder:
    """Finds the recordings that names and times stand for."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        shown = list(map(numbered_name, data.short_names, data.repeats()))
        files = [name.removesuffix(f", {short}") for name, short in zip(data.names, data.short_names)]
        columns = {"file": files, "recording": shown, "subject": data.subjects}
        self._exact = {role: np.array(list(map(caseless, names))) for role, names in columns.items()}
        self._loose = {role: np.array(list(map(_as_compared, names))) for role, names in columns.items()}

    def named(self, names: dict[str, object]) -> np.ndarray:
        """Give the recordings that have this `file`, `recording` and `subject`, as far as those are given."""
        fits = np.ones(len(self._data.names), bool)
        for role, name in names.items():
            exact = self._exact[role] == caseless(name)
            fits &= exact if exact.any() else self._loose[role] == _as_compared(name)
        return np.flatnonzero(fits)

    def spans(self, names: dict[str, object], start: float, end: float) -> np.ndarray:
        """Give [span, (start, stop)]: the samples of those recordings between two times on their clocks."""
        data = self._data
        numbers = self.named(names)
        offsets = np.rint((np.array([start, end]) - np.array(data.origins)[numbers, None]) * data.rate)
        spans = data.bounds[numbers, None] + np.clip(offsets, 0, np.diff(data.bounds)[numbers, None]).astype(int)
        return spans[spans[:, 1] > spans[:, 0]]


def _snapped(spans: np.ndarray, edges: np.ndarray, rate: float) -> np.ndarray:
    """Move the ends of spans onto the changes of label that they nearly meet."""
    after = np.clip(np.searchsorted(edges, spans), 1, len(edges) - 1)
    nearest = np.where(edges[after] - spans < spans - edges[after - 1], edges[after], edges[after - 1])
    return np.where(np.abs(nearest - spans) < _SNAP_SECONDS * rate, nearest, spans)


def _class_of(written: object, classes: list[str], config: DataConfig) -> int:
    """Give the number of a corrected label. A new class is added to `classes`, unless `data.classes` rules it out."""
    if pd.isna(written) or not tidy(written):
        return UNLABELLED
    for form in (caseless, _as_compared):
        for number, name in enumerate(classes):
            if form(name) == form(written):
                return number
    if config.classes or (config.null_class == "drop" and caseless(written) == caseless(config.null_label)):
        return UNLABELLED
    classes.append(tidy(written).removeprefix("'"))
    return len(classes) - 1


def _with_labels(data: Dataset, labels: np.ndarray, classes: list[str], config: DataConfig) -> Dataset:
    """Give the data with other labels, and without the classes that no longer occur."""
    occurs = np.bincount(labels + 1, minlength=len(classes) + 1)[1:] > 0
    kept = [name for name, used in zip(classes, occurs) if used]
    renumber = np.append(np.cumsum(occurs) - 1, UNLABELLED).astype(np.int32)
    null = next((number for number, name in enumerate(kept) if caseless(name) == caseless(config.null_label)), None)
    unscored = null if config.null_class == "ignore" else None
    return replace(data, labels=renumber[labels], classes=tuple(kept), null=null, unscored=unscored)


def _note_changes(data: Dataset, labels: np.ndarray, rows: int) -> None:
    """Say how much the corrections changed."""
    changed = labels != data.labels
    taken_out = np.count_nonzero(changed & (labels == UNLABELLED))
    share = changed.sum() / max(np.count_nonzero(data.labels != UNLABELLED), 1)
    data.notes.corrected = (
        f"{counted(rows, 'correction')} relabelled {(changed.sum() - taken_out) / data.rate:,.1f} s and took out "
        f"{taken_out / data.rate:,.1f} s, which is {share:.1%} of the labelled time. Corrections that a model "
        "prompted flatter its score, since the wrong labels with which it agrees are never looked at."
    )
    data.notes.warn(data.notes.corrected)


def corrected(data: Dataset, config: DataConfig) -> Dataset:
    """Give the data with the labels of `data.corrections`, if that is set. A later row overrules an earlier one."""
    if config.corrections and (config.columns.target or config.columns.count or config.marks):
        raise HarjaxError("data.corrections changes classes. Correct a count or a number in the data's own files.")
    table = _table_of(config) if config.corrections else None
    if table is None:
        return data
    finder = Finder(data)
    edges = np.unique(data.stretches()[:, :2])
    labels = data.labels.copy()
    classes = list(data.classes)
    edited = []
    unused = []
    times = zip(cells.numbers(table, "start"), cells.numbers(table, "end"))
    for (number, row), (start, end) in zip(table.frame.iterrows(), times):
        if not start < end:
            raise table.error(number, "the correction needs a start, and an end after it.")
        names = {role: row[role] for role in ("file", "recording", "subject") if pd.notna(row.get(role))}
        spans = finder.spans(names, start, end)
        owners = {(data.names[owner], data.subjects[owner]) for owner in data.recording_at(spans[:, 0])}
        if "recording" not in names and len(owners) > 1:
            raise table.error(number, "it fits several recordings. Give its file, recording and subject.")
        if not len(spans):
            unused.append(number)
            continue
        label = _class_of(row["label"], classes, config)
        present = set()
        for first, stop in _snapped(spans, edges, data.rate):
            present |= {_as_compared(classes[old]) for old in np.setdiff1d(data.labels[first:stop], UNLABELLED)}
            labels[first:stop] = label
        if pd.notna(row.get("true")) and _as_compared(row["true"]) not in present:
            edited.append(number)

    if len(unused) == len(table.frame):
        raise HarjaxError(f"No correction in {table.origin} covers any sample. Are they for this data?")
    if unused:
        data.notes.warn(f"{table.origin}, rows {listing(unused, 10)}: these corrections cover no sample of this data.")
    if edited:
        data.notes.warn(
            f"{table.origin}, rows {listing(edited, 10)}: `true` is not the label that the data has there. "
            "The correction is the column `label`, so if you edited `true`, edit `label` instead."
        )
    added = classes[len(data.classes) :]
    if added:
        data.notes.warn(f"The corrections add the class {listing(added)}, which the data does not have.")
    _note_changes(data, labels, len(table.frame) - len(unused))
    return _with_labels(data, labels, classes, config)
