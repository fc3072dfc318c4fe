"""A user's own recordings: one long table, a tree of tables, or phone exports."""

import re
from pathlib import Path

from harjax.config.sections import DataConfig
from harjax.data import vendors
from harjax.data.archive import Files
from harjax.data.channels import select
from harjax.data.dataset import Notes, Reading
from harjax.data.readers import phone
from harjax.data.tabular.formats import PLAIN, TABLES, WORKBOOKS, inner_name, open_tables
from harjax.data.tabular.gathering import gather
from harjax.data.tabular.intervals import Intervals
from harjax.data.tabular.path_pattern import PathPattern, Spans, fields
from harjax.data.tabular.sensor_files import Source, join_sensors
from harjax.data.tabular.sheets import Sheet, to_sheet
from harjax.errors import HarjaxError, listing
from harjax.text import counted, tidy


def _table_files(files: Files, config: DataConfig, notes: Notes) -> list[str]:
    """Plain text, workbooks and JSON are tables only when nothing else is, or when the pattern names them."""
    intervals = config.intervals and Path(config.intervals).resolve()
    names = [name for name in files.names if (files.path / name).resolve() != intervals]
    if names == [files.path.name] and files.path.is_file():
        return names
    lower = {name.lower() for name in names}
    names = [name for name in names if inner_name(name) == name.lower() or inner_name(name) not in lower]  # a backup

    def ending(suffixes: tuple[str, ...]) -> list[str]:
        return [name for name in names if inner_name(name).endswith(suffixes)]

    asked = tuple(suffix for suffix in (*WORKBOOKS, ".json") if suffix in (config.pattern or "").lower())
    found = ending(TABLES + PLAIN * bool(config.pattern) + asked)
    found = found or ending(WORKBOOKS) or ending(PLAIN) or ending((".json",))
    if not found:
        raise HarjaxError(f"{files.path} holds no .csv, .tsv, .txt, .parquet, .xlsx or .json file. Check data.path.")
    if unread := [name for name in ending(WORKBOOKS) if name not in found]:
        notes.warn(f"Beside other tables, workbooks are read only if data.pattern names them: {listing(unread, 3)}.")
    return found


class _Matcher:
    def __init__(self, files: Files, pattern: str) -> None:
        self.root, self.pattern = files.path.name, PathPattern(pattern)

    def __call__(self, *names: str) -> tuple[str, Spans] | None:
        """The first of these paths that fits, with the folder's name before it, and where its fields are."""
        for path in (tidy(f"{self.root}/{name}").rstrip("/") for name in names):
            if (spans := self.pattern.match(path)) is not None:
                return path, spans
        return None


def _sources(
    files: Files, name: str, found: tuple[str, Spans] | None, match: _Matcher, config: DataConfig, notes: Notes
) -> list[Source]:
    """A file's tables. Of a workbook's sheets, those that hold no signal are passed over."""
    sources, tables, problem = [], open_tables(files, name, config), None
    for own, table in tables.items():
        place = match(own) or found if own != name else found
        if place and not re.search(vendors.ABOUT_AN_EXPORT, own):
            try:
                sheet = to_sheet(table(), own, config, notes)
            except HarjaxError as error:
                if own == name or not re.search("has no signal|is empty: no data", str(error)):
                    raise
                problem = error
                notes.warn(f"The sheet {own} holds no signal, and was not read.")
                continue
            path = place[0] if place[0].endswith(tidy(own)) else f"{place[0].partition('/')[0]}/{tidy(own)}"
            named = {role: value for role, value in fields(*place).items() if role != "sensor"}
            sources.append(Source(sheet.with_constants(named), path, place[1]))
    if problem and not sources:
        raise problem
    return sources


def read_sheets(files: Files, config: DataConfig, notes: Notes) -> list[Sheet]:
    names, match = _table_files(files, config, notes), _Matcher(files, config.pattern or "*")
    sheets, sources, unmatched = [], [], []
    for folder, members in phone.exports(names).items() if "{sensor" not in (config.pattern or "") else ():
        found = match(folder, *members)
        if found and (sheet := phone.read_export(files, folder, members, config, notes)):
            sheets.append(sheet.with_constants(fields(*found)))
            names = [name for name in names if name not in members]
    about = [name for name in names if re.search(vendors.ABOUT_AN_EXPORT, name)]
    exported = {name.rpartition("meta/")[0] for name in about}  # such a folder has the recording's name
    places = {
        name: match(*[folder] * (folder in exported), name)
        for name in names
        for folder in [name[: name.rfind("/") + 1]]
        if name not in about
    }
    for name, found in places.items():
        if not any(places.values()):  # the pattern may name the folder that a recording's files are in
            found = match(name.rpartition("/")[0])
        own = found or inner_name(name).endswith(WORKBOOKS)
        sources += (read := _sources(files, name, found, match, config, notes) if own else [])
        unmatched += [name] * (not read)
    if not (sheets := sheets + join_sensors(sources, config, notes)):
        example = f", such as {unmatched[0]}" if unmatched else ""
        raise HarjaxError(f"data.pattern: '{config.pattern}' matches no file in {files.path}{example}.")
    if unmatched:
        notes.warn(f"data.pattern leaves {counted(len(unmatched), 'file')} unread: {listing(unmatched, 3)}.")
    match.pattern.report(notes)
    return sheets


def to_reading(sheets: list[Sheet], config: DataConfig, notes: Notes) -> Reading:
    sheets = [s.with_channels(select(s.channels, config.channels, f"{s.origin}: data.channels")) for s in sheets]
    intervals = Intervals(config) if config.intervals else None
    reading = gather(sheets, config, notes, intervals)
    if intervals:
        intervals.report_unused(notes)
    elif 0 < len(bare := [sheet.name for sheet in sheets if "label" not in sheet.named]) < len(sheets):
        notes.warn(f"With no label column, {counted(len(bare), 'file')} will be unlabelled: {listing(bare, 3)}.")
    return reading


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    return to_reading(read_sheets(files, config, notes), config, notes)
