"""Which files under a path hold signals, and the names that their paths give them."""

import re
from collections.abc import Iterator
from dataclasses import replace

from tqdm import tqdm

from harjax.config.sections import DataConfig
from harjax.data import vendors
from harjax.data.annotations.files import annotation_files
from harjax.data.archive import Files
from harjax.data.channels import is_bare
from harjax.data.dataset import Notes
from harjax.data.readers import phone, side_files
from harjax.data.tabular import long_files
from harjax.data.tabular.formats import CONTAINERS, OTHERS, PLAIN, TABLES, WORKBOOKS, open_tables
from harjax.data.tabular.formats.edge_impulse import DownloadLabels
from harjax.data.tabular.formats.file import File, inner_name
from harjax.data.tabular.formats.unread import why_unread
from harjax.data.tabular.interleaved import sheet_of
from harjax.data.tabular.path_pattern import PathPattern, Spans, fields
from harjax.data.tabular.sensor_files import Source, join_sensors, kind_in_path
from harjax.data.tabular.sheets import Sheet
from harjax.data.tabular.small_files import read_small_files
from harjax.data.tabular.table import NoData
from harjax.errors import HarjaxError, listing
from harjax.text import counted, tidy

Place = tuple[str, Spans]  # a path with the folder's name before it, and where the pattern's fields are in it

_PROSE = r"(?:^|/)(?:read_?me|licen[cs]e|notice|changelog|citation|notes)[^/]*$"


def _constants(place: Place) -> dict[str, str]:
    return {role: value for role, value in fields(*place).items() if role != "sensor"}


class Folder:
    """A file, a folder or an archive, as `data.pattern` reads it."""

    def __init__(self, files: Files, config: DataConfig, notes: Notes) -> None:
        self._files = files
        self._config = config
        self._notes = notes
        self._pattern = PathPattern(config.pattern or "*")
        self._labels = DownloadLabels(files, config)
        self._empty: dict[str, HarjaxError] = {}  # the files that hold no signal
        self._odd: dict[str, HarjaxError] = {}  # the files that cannot be read, and plainly hold no motion

        others = {path.resolve() for path in annotation_files(config.intervals)} if config.intervals else set()
        names = [name for name in files.names if not others or (files.path / name).resolve() not in others]
        twice = set(side_files.unpacked_too(files))
        if twice:
            notes.warn(f"An archive lies beside its unpacked copy, and is not read twice: {listing(sorted(twice), 3)}.")
        names = [name for name in names if name not in twice]
        lower = {name.lower() for name in names}  # a compressed copy beside a file is its backup
        self._names = [name for name in names if inner_name(name) == name.lower() or inner_name(name) not in lower]
        self._single = self._names == [files.path.name] and files.path.is_file()

    def _place(self, *names: str) -> Place | None:
        """Give the fields of the first of these paths that fits the pattern."""
        for path in (tidy(f"{self._files.path.name}/{name}").rstrip("/") for name in names):
            spans = self._pattern.match(path) if self._config.pattern else ()
            if spans is not None:
                return path, spans
        return None

    def _candidates(self) -> Iterator[list[str]]:
        """Give the files to try in turn. Other kinds go with the tables only if the pattern names them."""
        if self._single:
            yield self._names
            return
        pattern = (self._config.pattern or "").lower()
        asked = tuple(ending for ending in WORKBOOKS + OTHERS if ending in pattern)
        if pattern:
            asked += PLAIN
        for endings in (TABLES + asked, WORKBOOKS, PLAIN, OTHERS):
            found = [name for name in self._names if inner_name(name).endswith(endings) and name not in self._empty]
            if found:
                yield found

    def _places(self, names: list[str]) -> dict[str, Place | None]:
        """Match the pattern against each file's path, or else against its folder's."""
        about = {name for name in names if re.search(vendors.ABOUT_AN_EXPORT, name)}
        exported = {name.rpartition("meta/")[0] for name in about}  # such a folder has the recording's name
        folders = {name: name[: name.rfind("/") + 1] for name in names if name not in about}
        places = {}
        for name, folder in folders.items():
            places[name] = self._place(folder, name) if folder in exported else self._place(name)
        if not any(places.values()):  # the pattern may name the folder that a recording's files are in
            places = {name: self._place(folder) for name, folder in folders.items()}
        return places

    def _source(self, sheet: Sheet, place: Place) -> Source:
        name = tidy(sheet.name)
        path = place[0] if place[0].endswith(name) else f"{place[0].partition('/')[0]}/{name}"
        sheet = replace(sheet, named=sheet.named | self._labels.of(sheet.name, len(sheet.signal)))
        return Source(sheet.with_constants(_constants(place)), path, place[1])

    def _sources(self, name: str, found: Place | None) -> Iterator[Source]:
        """Give a file's tables, or a workbook's sheets."""
        file = File(self._files, name, self._config)
        try:
            tables = open_tables(file)
        except NoData as error:
            self._empty[name] = error
            return
        for table_name, table in tables.items():
            place = found if table_name == name else self._place(table_name) or found
            if place and not re.search(vendors.ABOUT_AN_EXPORT, table_name):
                try:
                    yield self._source(sheet_of(table(), table_name, self._config, self._notes), place)
                except HarjaxError as error:
                    if isinstance(error, NoData) or re.search(_PROSE, table_name.lower()):
                        self._empty[table_name] = error
                    elif side_files.is_plainly_no_motion(file) and "{sensor" not in self._pattern.text:
                        self._odd[table_name] = error
                    else:
                        raise

    def _exports(self, names: list[str]) -> tuple[list[Sheet], set[str]]:
        """Give the sheets of the phone apps' exports, and the files that belong to those."""
        sheets = []
        used: set[str] = set()
        if "{sensor" not in self._pattern.text:
            for folder, members in phone.exports(names).items():
                place = self._place(folder, *members)
                sheet = place and phone.read_export(self._files, folder, members, self._config, self._notes)
                if place and sheet:
                    sheets.append(sheet.with_constants(fields(*place)))
                    used.update(members)
        return sheets, used

    def _note_unread(self, tried: list[str], unmatched: list[str]) -> None:
        """Warn of every file that was not read, and say why."""
        notes = self._notes
        if unmatched:
            notes.warn(f"data.pattern leaves {counted(len(unmatched), 'file')} unread: {listing(unmatched, 3)}.")
        if self._empty:
            first = next(iter(self._empty.values()))
            notes.warn(f"These hold no signal, and were not read: {listing(self._empty, 5)}. {first}")
        known = {*tried, *self._empty, *self._labels.names}
        others = [name for name in self._names if name not in known]
        if others:
            workbooks = any(inner_name(name).endswith(WORKBOOKS + PLAIN + OTHERS) for name in others)
            advice = " Beside other tables, such files are read only if data.pattern names them." if workbooks else ""
            notes.warn(f"These files were passed over: {listing(others, 5)}.{advice}")
        self._pattern.report(notes)

    def sheets(self) -> list[Sheet]:
        """Read everything, and give a sheet for each file or for each set of sensors."""
        unmatched: list[str] = []
        for names in self._candidates():
            sheets, used = self._exports(names)
            places = self._places([name for name in names if name not in used])
            small = read_small_files(self._files, [name for name in places if places[name]], self._config, self._notes)
            sources = []
            for name, place in tqdm(places.items(), "Reading", unit=" files", leave=False, disable=None, delay=2):
                if place and name in small:
                    found = [self._source(small[name], place)]
                else:
                    found = list(self._sources(name, place)) if place or inner_name(name).endswith(CONTAINERS) else []
                sources += found
                if not found and not place:
                    unmatched.append(name)

            if self._odd and not (sheets or any(map(side_files.has_motion, sources))):
                raise next(iter(self._odd.values()))
            stray = {id(source): source.sheet for source in side_files.stray(sources)}
            for name in (*self._odd, *(sheet.name for sheet in stray.values())):
                self._empty[name] = NoData(f"{self._files.shown(name)} has no motion.")
            sheets += join_sensors([source for source in sources if id(source) not in stray], self._config, self._notes)
            if sheets:
                self._note_unread(names, unmatched)
                return sheets

        path = self._files.path
        if self._empty:
            raise self._empty[min(self._empty, key=lambda name: bool(re.search(_PROSE, name.lower())))]
        if unmatched:
            raise HarjaxError(
                f"data.pattern: '{self._pattern.text}' matches no file in {path}, such as {unmatched[0]}."
            )
        reasons = (why_unread(File(self._files, name, self._config)) for name in self._names[:20])
        remedy = next(filter(None, reasons), "Check data.path.")
        raise HarjaxError(f"{path} holds no table, and no file of a logger or an app that is known. {remedy}")

    def in_pieces(self) -> list[Iterator[Sheet]]:
        """Give each file's pieces, if some are long and each is a recording of its own. Otherwise give nothing."""
        names = next(self._candidates(), [])
        if max(map(self._files.sizes.__getitem__, names), default=0) <= long_files.LONG_BYTES:
            return []
        places = {name: place for name, place in self._places(names).items() if place}
        files = [File(self._files, name, self._config) for name in places]
        firsts = [long_files.first_sheet(file) for file in files]
        if phone.exports(names) or "{sensor" in self._pattern.text or not firsts or not all(firsts):
            return []
        channels = {tuple(sheet.channels) for sheet in firsts if sheet}
        if len(channels) > 1:
            return []
        kinds = {kind_in_path(*place)[0] for place in places.values()}
        if len(kinds) > 1 and any(map(is_bare, *channels)):  # the files are sensors, which have to be joined
            return []
        self._note_unread(names, [name for name in names if name not in places])

        def named(file: File) -> Iterator[Sheet]:
            constants = _constants(places[file.name])
            return (sheet.with_constants(constants) for sheet in long_files.sheets_of(file, self._notes))

        return list(map(named, files))
