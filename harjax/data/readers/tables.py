"""A user's own recordings: one long table, a tree of tables, or phone exports."""

import io
import re
from pathlib import Path

import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.dataset import Notes, Reading
from harjax.data.readers import phone
from harjax.data.tabular import columns
from harjax.data.tabular.delimited import Table, read_delimited
from harjax.data.tabular.intervals import Intervals
from harjax.data.tabular.sheets import Sheet, gather, to_sheet
from harjax.errors import HarjaxError, listing, require
from harjax.text import tidy

_TABLES = (".csv", ".tsv", ".parquet", ".pq")
_PLAIN = (".txt", ".dat")  # tables only when nothing else is, or a pattern names them


def frame_table(frame: pd.DataFrame, origin: str) -> Table:
    """An index with a name or of times becomes a column. Rows count from 1."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    frame = frame.reset_index(drop=not any(frame.index.names) or any(name in frame for name in frame.index.names))
    frame = frame.set_axis([tidy(name) for name in frame.columns], axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if frame.columns.has_duplicates:
        raise HarjaxError(
            f"{origin}: two columns are named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
        )
    return Table(frame, origin)


def _table(files: Files, name: str, config: DataConfig) -> Table:
    origin = files.shown(name)
    if not name.lower().endswith((".parquet", ".pq")):
        return read_delimited(
            files.on_disk.get(name) or files.read(name),
            origin,
            config,
            lambda column: columns.holds_names(column, config.columns),
        )
    require("pyarrow", "parquet")
    try:
        return frame_table(pd.read_parquet(io.BytesIO(files.read(name))), origin)
    except (ValueError, OSError) as error:
        raise HarjaxError(f"{origin} is a damaged Parquet file ({error}).") from None


def _compile(pattern: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for token in re.split(r"(\{[^{}]*\}|\*\*/|\*)", tidy(pattern).replace("\\", "/").removeprefix("./")):
        if token.startswith("{"):
            if (role := token[1:-1]) not in ("subject", "label", "recording"):
                raise HarjaxError(
                    f"data.pattern: unknown field {token}. Use {{subject}}, {{label}}, {{recording}} and *."
                )
            parts.append(f"(?P={role})" if role in seen else f"(?P<{role}>[^/]+)")
            seen.add(role)
        else:
            parts.append({"*": "[^/]*", "**/": "(?:.*/)?"}.get(token, re.escape(token)))
    return re.compile(f"(?:^|/){''.join(parts)}(?:\\.zip)?$", re.IGNORECASE)


def read_sheets(files: Files, config: DataConfig, notes: Notes) -> list[Sheet]:
    intervals = config.intervals and Path(config.intervals).resolve()
    names = [name for name in files.names if (files.path / name).resolve() != intervals]
    if names != [files.path.name] or not files.path.is_file():
        tables = [name for name in names if name.lower().endswith(_TABLES + _PLAIN * bool(config.pattern))]
        names = tables or [name for name in names if name.lower().endswith(_PLAIN)]
    if not names:
        raise HarjaxError(f"{files.path} holds no .csv, .tsv, .txt or .parquet file. Check data.path.")
    pattern, sheets, unmatched = _compile(config.pattern or "*"), [], []

    def fields(*paths: str) -> dict[str, str] | None:
        found = next(
            filter(None, (pattern.search(tidy(f"{files.path.name}/{path}").rstrip("/")) for path in paths)), None
        )
        return found and {role: tidy(value) for role, value in found.groupdict().items()}

    for folder, members in phone.exports(names).items():
        named = fields(folder, *members)
        if named is not None and (sheet := phone.read_export(files, folder, members, config, notes)):
            sheets.append(sheet.with_constants(named))
            names = [name for name in names if name not in members]
    for name in names:
        if (named := fields(name)) is None:
            unmatched.append(name)
        else:
            sheets.append(to_sheet(_table(files, name, config), name, config, notes).with_constants(named))
    if not sheets:
        raise HarjaxError(f"data.pattern: '{config.pattern}' matches no file in {files.path}, such as {unmatched[0]}.")
    if unmatched:
        notes.warn(f"{len(unmatched)} files do not match data.pattern and were not read: {listing(unmatched, 3)}.")
    return sheets


def to_reading(sheets: list[Sheet], config: DataConfig, notes: Notes) -> Reading:
    intervals = Intervals(config) if config.intervals else None
    reading = gather(sheets, config, notes, intervals)
    if intervals:
        intervals.report_unused(notes)
    elif 0 < len(bare := [sheet.name for sheet in sheets if "label" not in sheet.named]) < len(sheets):
        notes.warn(f"{len(bare)} files have no label column and count as unlabelled: {listing(bare, 3)}.")
    return reading


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    return to_reading(read_sheets(files, config, notes), config, notes)
