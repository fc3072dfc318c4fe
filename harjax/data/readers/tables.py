"""A user's own recordings: one long table, a tree of tables, or phone exports."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from harjax.config.sections import DataConfig
from harjax.data.annotations.intervals import labelled_by_intervals
from harjax.data.archive import Files
from harjax.data.channels import match, select
from harjax.data.dataset import Notes, Reading, Recording
from harjax.data.readers.folder import Folder
from harjax.data.tabular import long_files
from harjax.data.tabular.gathering import commonest_rate, gather, in_units_of, note_resampling
from harjax.data.tabular.series import series_of
from harjax.data.tabular.sheets import Sheet
from harjax.errors import listing
from harjax.text import counted


def _chosen(sheet: Sheet, config: DataConfig) -> Sheet:
    return sheet.with_channels(select(sheet.channels, config.channels, f"{sheet.origin}: data.channels"))


def _with_intervals(reading: Reading, sheets: list[Sheet], config: DataConfig, notes: Notes) -> Reading:
    column = next((sheet.roles["label"] for sheet in sheets if "label" in sheet.roles), None)
    if column and config.intervals:
        notes.warn(
            f"data.intervals takes the place of the labels in the column '{column}', so time outside the intervals "
            "loses its label. To keep those labels and change only some, use data.corrections instead."
        )
    return replace(reading, recordings=labelled_by_intervals(reading.recordings, reading.rate, config, notes))


def to_reading(sheets: list[Sheet], config: DataConfig, notes: Notes) -> Reading:
    """Give the recordings of some sheets, with their labels."""
    reading = gather([_chosen(sheet, config) for sheet in sheets], config, notes)
    bare = [sheet.name for sheet in sheets if "label" not in sheet.named]
    if not (config.intervals or config.columns.target) and 0 < len(bare) < len(sheets):
        notes.warn(f"With no label column, {counted(len(bare), 'file')} will be unlabelled: {listing(bare, 3)}.")
    return _with_intervals(reading, sheets, config, notes)


def _in_pieces(files: list[Iterator[Sheet]], config: DataConfig, notes: Notes) -> Reading:
    """Read long files a piece at a time.

    The first piece settles the channels and the rate. Only the intervals need the time of every sample.
    """
    first = next(files[0])
    files[0] = itertools.chain([first], files[0])
    channels = _chosen(first, config).channels
    series = [(first, each) for each in series_of(first, config.rate, Notes())]
    rate = config.rate or commonest_rate(series, first.origin)

    def prepared(sheet: Sheet) -> Sheet:
        return in_units_of(sheet.with_channels(match(channels, sheet.channels, sheet.origin)), channels, notes)

    def compact(piece: Recording) -> Recording:
        assert piece.time is not None
        return replace(piece, signal=piece.signal.copy(), time=piece.time if config.intervals else piece.time[[0, -1]])

    pieces = (piece for sheets in files for piece in long_files.recordings_of(sheets, prepared, config, rate, notes))
    reading = Reading(list(map(compact, pieces)), channels, rate)
    note_resampling(rate, notes)
    return _with_intervals(reading, [first], config, notes)


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read a table, or all the tables in a folder or an archive."""
    folder = Folder(files, config, notes)
    pieces = folder.in_pieces()
    return _in_pieces(pieces, config, notes) if pieces else to_reading(folder.sheets(), config, notes)
