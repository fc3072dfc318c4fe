"""Reading further recordings so that they have the channels, the units and the rate of some training data."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.ahead import ahead
from harjax.data.annotations.intervals import labelled_by_intervals
from harjax.data.archive import Files
from harjax.data.channels import Channel, factors, match, names_of, triad, triads
from harjax.data.conversion import Conversion
from harjax.data.dataset import Notes, Recording
from harjax.data.readers.folder import Folder
from harjax.data.readers.memory import memory_sheets
from harjax.data.tabular import long_files
from harjax.data.tabular.gathering import gather, in_units_of, note_resampling
from harjax.data.tabular.sheets import Relabelling, Sheet


def _with_gravity(sheet: Sheet) -> Sheet:
    """Add the total acceleration, where a device logs linear acceleration and gravity apart."""
    sensors = {}
    for columns in triads(sheet.channels):
        first = sheet.channels[columns[0]]
        sensors[first.kind, first.place] = list(columns)
    for (kind, place), linear in sensors.items():
        gravity = sensors.get(("gravity", place))
        if kind == "linear_acc" and gravity and ("acc", place) not in sensors:
            linear_channels = [sheet.channels[column] for column in linear]
            gravity_channels = [sheet.channels[column] for column in gravity]
            total = (
                sheet.signal[:, linear] + sheet.signal[:, gravity] * factors(gravity_channels, linear_channels)[None]
            )
            channels = sheet.channels + triad(f"{place}_acc".lstrip("_"), linear_channels[0].unit)
            sheet = replace(sheet, channels=channels, signal=np.hstack([sheet.signal, total]))
    return sheet


def _pieces(source: Any, config: Relabelling, in_units: list[Channel], notes: Notes) -> Iterator[Recording]:
    """Yield the recordings of new data with the model's channels, units and rate."""
    channels = list(config.trained_on)
    rate = config.assumed_rate
    is_path = isinstance(source, str | os.PathLike)

    def matched(sheet: Sheet) -> Sheet:
        if sheet.time is None and not (config.rate or sheet.rate):
            if is_path:
                assumed = f"so it is taken to be at {rate:g} Hz. If not, give --rate."
                notes.warn(f"{sheet.origin} has no time column, {assumed}")
            sheet = replace(sheet, rate=rate)
        sheet = _with_gravity(sheet)
        sheet = sheet.with_channels(match(channels, sheet.channels, sheet.origin))
        return in_units_of(sheet, in_units, notes)

    if is_path:
        folder = Folder(Files(Path(source).expanduser()), config, notes)
        long = folder.in_pieces()
        for pieces in long:
            yield from ahead(long_files.recordings_of(pieces, matched, config, rate, notes), 3)
        if long:
            return note_resampling(rate, notes)
        sheets = folder.sheets()
    elif isinstance(source, np.ndarray):
        names = names_of(channels)
        sheets = memory_sheets({"signal": source}, config.model_copy(update={"channels": names}), notes)
    else:
        sheets = memory_sheets(source, config, notes)
    yield from gather(list(map(matched, sheets)), config, notes, rate).recordings


def read_like(
    source: Any, keys: DataConfig, channels: Sequence[Channel], rate: float, conversion: Conversion, notes: Notes
) -> Iterator[Recording]:
    """Read a path or data in memory, with these channels and this rate. A long file's recordings come in pieces."""
    config = Relabelling.model_validate(dict(keys) | {"trained_on": channels, "assumed_rate": rate})
    pieces = conversion.of(_pieces(source, config, conversion.for_headers, notes))
    return iter(labelled_by_intervals(list(pieces), rate, config, notes)) if config.intervals else pieces
