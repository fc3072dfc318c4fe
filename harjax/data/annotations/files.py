"""Tables of intervals from any tool, and which of their columns is which."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from harjax.config.sections import Columns, DataConfig
from harjax.data.annotations import boris, elan, label_studio
from harjax.data.archive import Files
from harjax.data.channels import split_unit
from harjax.data.tabular import cells, columns
from harjax.data.tabular.date_text import DATE, TIME_OF_DAY
from harjax.data.tabular.formats import WORKBOOKS, open_tables
from harjax.data.tabular.formats.file import File, inner_name
from harjax.data.tabular.table import Table
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, counted, natural, slug

# What the times count from: anything, the start of a film, the recording's first sample, or the axis of a plot,
# which is the clock or the rows.
Axis = Literal["any", "film", "first sample", "plot"]

_ENDINGS = (".csv", ".tsv", ".txt", ".label", ".json", ".eaf", ".xlsx", ".xls", ".ods")
_TIME_WORDS = (
    r"(?:time|timestamp|datetime|date|at|sample|index|idx|frame|row|utc|local|hh|mm|ss|ms|m?sec|seconds|min|s)*"
)
_BOUNDS = {
    "start": r"start|started|begin|from|onset|tstart|t0|first",
    "end": r"end|ended|stop|offset|finish|until|to|tend|t1|last",
    "duration": r"duration|dur|length",
}
_LABELS = r"behaviou?r|annotation|event(type)?|activitycode.*|state|category|tag|name|value|type"
_FILES = r"observation(id)?|media(file)?(name|path)?|(file|source)?(path|name)|source"
_REMARKS = r"comments?.*|notes?|remarks?|modifiers?.*|behaviou?r(al)?(type|category)|tier|annotator|observer"


@dataclass(frozen=True)
class Annotations:
    """One table of intervals, with the names of its columns."""

    table: Table
    name: str  # its path within a folder of them
    is_alone: bool  # it was named by itself, so it may be for any recording
    start: str
    end: str
    is_duration: bool  # `end` counts from the start
    label: str  # nothing if the recordings' paths give the class
    date: str
    subjects: list[str]  # the columns that may name a subject
    recordings: list[str]
    axis: Axis


def annotation_files(given: str) -> list[Path]:
    """Give the files that `data.intervals` names: one, those in a folder, or those that a pattern with * matches."""
    path = Path(given)
    if path.is_file():
        return [path]
    found = path.rglob("*") if path.is_dir() else map(Path, glob.glob(given, recursive=True))
    files = [
        file for file in found if file.is_file() and inner_name(file.name).endswith(_ENDINGS) and file.name[0] != "."
    ]
    if not files:
        raise HarjaxError(f"data.intervals: {path} {'holds no table' if path.is_dir() else 'does not exist'}.")
    return sorted(files, key=lambda file: natural(str(file)))


def _bound(table: Table, role: str, given: str | None) -> str:
    """Find the column that holds the start or the end of the intervals.

    A column with just that name comes first, and then one whose other words are about time.
    """
    names = list(table.frame.columns)
    if given:
        found = columns.column_named(given, names)
        if not found:
            raise HarjaxError(f"data.columns.{role}: {table.origin} has no column '{given}', only {listing(names)}.")
        return found
    word = _BOUNDS[role]
    for pattern in (word, f"{_TIME_WORDS}(?:{word}){_TIME_WORDS}"):
        found_names = [name for name in names if re.fullmatch(pattern, slug(split_unit(name)[0]))]
        timed = [name for name in found_names if not _holds_days(table.frame[name])]
        if timed:
            return timed[0]
    loose = [name for name in names if re.search(rf"(?<![a-z])(?:{word})(?![a-z])", name.lower())]
    if len(loose) > 1 and role != "duration":
        raise HarjaxError(f"{table.origin}: any of {listing(loose)} could be the {role}. Set data.columns.{role}.")
    return next(iter(loose), "")


def _holds_days(column: pd.Series) -> bool:
    """Say whether a column holds dates with no time of day. A workbook gives its dates a time of midnight."""
    text = cells.as_text(column).dropna()
    return bool(len(text) and text.str.fullmatch(f"{DATE}( 00:00:00)?").all())


def _holds_words(column: pd.Series) -> bool:
    return not cells.is_numeric(column) and not re.match(f"{DATE}|{TIME_OF_DAY}", str(column.dropna().iloc[0]))


def _label(table: Table, taken: list[str], given: str | None) -> str:
    """Find the column that holds the intervals' labels. It is empty if there is none."""
    frame = table.frame
    names = [name for name in frame.columns if name not in taken]
    chosen = columns.column_named(given, names) or columns.find_roles(names, Columns(), table.origin).get("label")
    if chosen:
        return chosen
    words = [name for name in names if _holds_words(frame[name]) and not re.fullmatch(_REMARKS, slug(name))]
    likely = [name for name in names if re.fullmatch(_LABELS, slug(name))] or words
    likely = [name for name in likely if frame[name].nunique() > 1] or likely
    if len(likely) > 1:
        raise HarjaxError(f"{table.origin}: any of {listing(likely)} could be the label. Set data.columns.label.")
    return next(iter(likely), "")


def _plain(path: Path, config: DataConfig) -> tuple[Table, Axis]:
    """Give the file's table with a header, and what its tool counts times from."""
    file = File(Files(path), path.name, config)
    if inner_name(path.name).endswith(".eaf"):
        table, is_draft = elan.read_eaf(file)
        return table, "first sample" if is_draft else "film"
    if label_studio.is_export(file):
        return label_studio.read(file), "plot"
    table = next(iter(open_tables(file).values()))()
    table = replace(table, frame=table.frame.dropna(how="all"))
    is_bare_text = table.frame.columns[0] == "column_1" and not inner_name(path.name).endswith(WORKBOOKS)
    converted = elan.read_export(file) if is_bare_text else boris.read(table)
    if converted:
        return converted, "film"
    if list(table.frame.columns) == ["column_1", "column_2"] and config.marks:
        return replace(table, frame=table.frame.set_axis(["time", "label"], axis=1)), "any"
    if list(table.frame.columns) == ["column_1", "column_2", "column_3"]:  # as Audacity writes its labels
        return replace(table, frame=table.frame.set_axis(["start", "end", "label"], axis=1)), "any"
    of_film = any(re.match(r"begin time -|media file", name.lower()) for name in table.frame.columns)
    return table, "film" if of_film else "any"


def _of_the_wearers(annotations: Annotations, wearers: Sequence[str] | None) -> Annotations:
    """Keep the rows of the subjects that `data.interval_subjects` names, and those that name nobody."""
    if not (wearers and annotations.subjects):
        return annotations
    frame = annotations.table.frame
    subject = frame[annotations.subjects[0]]
    kept = subject.isna() | subject.map(caseless).isin(map(caseless, wearers))
    return replace(annotations, table=replace(annotations.table, frame=frame[kept]))


def _without_points(annotations: Annotations) -> Annotations:
    """Leave out the events that have no duration, and name them in a remark."""
    table = annotations.table
    start, end = (cells.as_text(table.frame[name]) for name in (annotations.start, annotations.end))
    is_point = (start == end) | (pd.to_numeric(start, errors="coerce") == pd.to_numeric(end, errors="coerce"))
    if annotations.is_duration:
        is_point = end.str.fullmatch(r"[0:.,]+", na=False)
    if not is_point.any():
        return annotations
    names = cells.names(table.frame[annotations.label][is_point])[1] if annotations.label else []
    points = counted(int(is_point.sum()), "point event") + (f" ({listing(names, 5)})" if names else "")
    problem = f"{table.origin} has {points} with no duration, which only unit=count uses."
    if is_point.all():
        raise HarjaxError(problem)
    return replace(annotations, table=replace(table, frame=table.frame[~is_point], remarks=(*table.remarks, problem)))


def _annotations(path: Path, name: str, is_alone: bool, config: DataConfig) -> Annotations:
    """Read one file of intervals, and find what each of its columns means."""
    table, axis = _plain(path, config)
    names = list(table.frame.columns)
    given = config.columns
    start = _bound(table, "start", given.start)
    end = _bound(table, "end", given.end)
    duration = "" if end else _bound(table, "duration", None)
    if duration and not start:
        start = next(iter(columns.usual_names("time", names)), "")
    if config.marks and not (end or duration):
        only_column = names[0] if len(names) == 1 else ""
        start = end = start or next(iter(columns.usual_names("time", names)), only_column)
    if not (start and (end or duration)):
        raise HarjaxError(
            f"{table.origin} needs the columns start and end, and has {listing(names)}. "
            "Name them with data.columns.start and data.columns.end. For times of single moments, add unit=count."
        )

    subjects = [columns.column_named(given.subject, names), *columns.usual_names("subject", names)]
    recordings = [columns.column_named(given.recording, names), *columns.usual_names("recording", names)]
    recordings += [column for column in names if re.fullmatch(_FILES, slug(column)) and slug(column) != "name"]
    subjects, recordings = (list(dict.fromkeys(filter(None, candidates))) for candidates in (subjects, recordings))
    date = next((column for column in names if _holds_days(table.frame[column])), "")
    label = _label(table, [start, end or duration, date, *subjects, *recordings], given.label)
    found = Annotations(table, name, is_alone, start, end or duration, not end, label, date, subjects, recordings, axis)
    found = _of_the_wearers(found, config.interval_subjects)
    return found if config.marks else _without_points(found)


def read_annotations(config: DataConfig) -> list[Annotations]:
    """Read every table that `data.intervals` names."""
    given = Path(config.intervals or "")
    paths = annotation_files(str(given))
    if given.is_file():
        return [_annotations(given, given.name, True, config)]
    root = next(folder for folder in (given, *given.parents) if folder.is_dir())
    return [_annotations(path, path.relative_to(root).as_posix(), False, config) for path in paths]
