"""Reading a long text table in pieces, in bounded memory. Its recordings are those that reading it whole would give."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from harjax.config.sections import Columns, DataConfig
from harjax.data.ahead import ahead
from harjax.data.channels import names_of
from harjax.data.dataset import UNLABELLED, Notes, Recording
from harjax.data.dates import Zone
from harjax.data.tabular.clock import UNITS
from harjax.data.tabular.delimited import form_of
from harjax.data.tabular.even_sampling import blocks_of, note_blocks
from harjax.data.tabular.formats.file import File
from harjax.data.tabular.gathering import recording_of, signal_of
from harjax.data.tabular.interleaved import source_column
from harjax.data.tabular.series import is_newest_first, series_of
from harjax.data.tabular.sheets import Sheet, note_reading, to_sheet
from harjax.data.tabular.table import NoData, Table
from harjax.errors import HarjaxError

LONG_BYTES = 2**25  # a longer file is read in pieces
PIECE_BYTES = 2**23
MARGIN = 2048  # rows on each side of a cut, that the mending of a clock may look at


def _tables(file: File) -> Iterator[Table]:
    """Yield a long file as tables of successive rows."""
    assert file.plain_path is not None
    with file.plain_path.open("rb") as stream:
        form = form_of(stream.read(2**17), file.origin)
        stream.seek(0)
        above = b"".join(stream.readline() for _ in range(form.first))
        below = 0
        options = {"unit": "B", "unit_scale": True, "leave": False, "disable": None, "delay": 1}
        with tqdm(desc=f"Reading {file.name}", total=file.files.sizes[file.name], **options) as bar:
            while body := stream.read(PIECE_BYTES):
                body += stream.readline()
                if bar.total - stream.tell() < PIECE_BYTES / 4:  # too little is left for a piece of its own
                    body += stream.read()
                yield replace(file.as_text(above + body, file.origin, below), partial=True)
                below += int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")))
                bar.update(len(body))


def first_sheet(file: File) -> Sheet | None:
    """Give the first rows of a file if it can be read in pieces: it is plain text, with its series one by one."""
    text = file.name.lower().endswith((".csv", ".tsv", ".txt", ".dat")) and b"\0" not in file.head
    if not (text and file.plain_path and (b"\n" in file.head or b"\r" not in file.head)):
        return None
    with file.plain_path.open("rb") as stream:
        head = stream.read(min(PIECE_BYTES, 2**20)) + stream.readline()
    try:
        table = replace(file.as_text(head, file.origin), partial=True)
        sheet = to_sheet(table, file.name, file.config, Notes())
    except HarjaxError:
        return None
    turns = sum(
        np.count_nonzero(np.diff(codes)) for role, (codes, _) in sheet.named.items() if role not in ("label", "target")
    )
    if turns > len(sheet.signal) / 20 or len(sheet.takes) or source_column(table, file.config):
        return None
    unsuited = np.isnan(sheet.signal[0]).any() or (sheet.time is not None and is_newest_first(sheet.time))
    return None if unsuited else sheet


def _settled(config: DataConfig, first: Sheet) -> DataConfig:
    """Give the config under which later pieces are read as the first was."""
    unit = next((name for name, seconds in UNITS.items() if seconds == first.unit), config.time_unit)
    keys = {"columns": Columns(**first.roles), "time_unit": unit, "blank_rows": "ignore"}
    return config.model_copy(update=keys | {"channels": tuple(names_of(first.channels))})


def sheets_of(file: File, notes: Notes) -> Iterator[Sheet]:
    """Give the pieces of a file that has a `first_sheet`."""
    config = None
    for table in ahead(_tables(file)):
        note_reading(table, notes)
        try:
            sheet = to_sheet(table, file.name, config or file.config, Notes() if config else notes)
        except NoData:  # the logger slept through this piece
            continue
        config = config or _settled(file.config, sheet)
        yield sheet


def _continued(before: Sheet, after: Sheet) -> tuple[np.ndarray | None, Zone]:
    """Carry the clock on from one piece to the next.

    A piece's clock starts afresh where it only counts, has no date, or was mended for summer time.
    """
    if before.time is None or after.time is None:
        return None, before.zone
    last = before.time[-1]
    first = after.time[0]
    if "time" not in after.roles:
        return after.time + last + np.median(np.diff(before.time)), before.zone
    shift = 0.0
    if not after.zone.utc:
        shift = float(after.zone.offset(first) - before.zone.offsets[-1])  # to the same local time on the clock so far
        hours = np.rint((last - first - shift) / 3600)
        if abs(last - first - shift - 3600 * hours) < 2 and (hours % 24 == 0 or abs(hours) == 1):
            shift += 3600 * hours  # past midnight, or the change to summer time fell between the pieces
            if hours % 24 == 0 and len(after.zone.offsets) == 1:
                return after.time + shift, before.zone

    later = [(first, float(after.zone.offset(first)))]
    later += [(at, offset) for at, offset in zip(after.zone.since, after.zone.offsets) if at > first]
    since = list(before.zone.since)
    offsets = list(before.zone.offsets)
    for at, offset in later:
        if offset - shift != offsets[-1]:
            since.append(at + shift)
            offsets.append(offset - shift)
    return after.time + shift, before.zone._replace(since=tuple(since), offsets=tuple(offsets))


def _appended(before: Sheet, after: Sheet) -> Sheet:
    """Join the next piece of a file to the pieces before it."""
    named = {}
    for role, (codes, names) in before.named.items():
        later, its_names = after.named[role]
        names = list(dict.fromkeys([*names, *its_names]))
        renumber = np.array([*map(names.index, its_names), UNLABELLED], np.int32)
        named[role] = np.concatenate([codes, renumber[later]]), names
    time, zone = _continued(before, after)
    time = None if time is None else np.concatenate([before.time, time])
    return replace(before, signal=np.concatenate([before.signal, after.signal]), time=time, named=named, zone=zone)


class _Joiner:
    """Holds back the rows whose block is not yet complete."""

    def __init__(self, config: DataConfig, rate: float, notes: Notes) -> None:
        self._config = config
        self._rate = rate
        self._notes = notes
        self._held: Sheet | None = None
        self._first = 0  # the row of `_held` with which the next block begins
        self._follows = False  # its series has given a block
        self._continues = False  # and the next continues that one's stretch
        self._passed = 0  # the rows of its series that are no longer held

    def push(self, sheet: Sheet | None) -> Iterator[Recording]:
        """Take the next piece, or None at the end."""
        held = _appended(self._held, sheet) if self._held and sheet else self._held or sheet
        self._held = None
        if held is None:
            return
        for series in sorted(series_of(held, self._config.rate, Notes()), key=lambda series: series.rows.max()):
            if held.time is None:
                series = series._replace(time=series.time + self._passed / (self._config.rate or held.rate or 1))
            first = int(np.argmax(series.rows == self._first)) if self._follows else 0
            blocks = list(blocks_of(series.time, signal_of(held, series), self._rate, self._config.max_gap, first))
            blocks[:1] = [block._replace(continues=self._continues) for block in blocks[:1]]
            open_ended = sheet is not None and series.rows.max() >= len(held.signal) - MARGIN
            ready = [block for block in blocks if not open_ended or block.used[-1] < len(series.rows) - MARGIN]
            waiting = blocks[len(ready) : len(ready) + 1]
            stop = waiting[0].used[0] if waiting else len(series.rows)

            note_blocks(ready, int(stop) - first, self._rate, self._notes, self._follows)
            for block in ready:
                yield replace(recording_of(held, series, block.piece), continues=block.continues)
            if not waiting:
                self._follows = False
                self._continues = False
                self._passed = 0
                continue
            keep = int(series.rows[max(stop - MARGIN, 0) :].min())
            self._passed += keep - int(series.rows.min())
            self._held = held.part(slice(keep, None))
            self._first = int(series.rows[stop]) - keep
            self._follows |= bool(ready)
            self._continues = waiting[0].continues
            return


def recordings_of(
    sheets: Iterable[Sheet], prepared: Callable[[Sheet], Sheet], config: DataConfig, rate: float, notes: Notes
) -> Iterator[Recording]:
    """Give the recordings of one file's pieces, each in pieces of its own. `prepared` chooses a sheet's channels."""
    joiner = _Joiner(config, rate, notes)
    for sheet in sheets:
        yield from joiner.push(prepared(sheet))
    yield from joiner.push(None)
