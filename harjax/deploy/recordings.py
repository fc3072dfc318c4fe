"""Reading the recordings to label, through the training's readers, with the model's channels and rate."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.config.loading import read_config
from harjax.config.schema import written
from harjax.config.sections import DataConfig
from harjax.data.ahead import ahead
from harjax.data.annotations.intervals import labelled_by_intervals
from harjax.data.archive import Files
from harjax.data.channels import Channel, factors, match, triad, triads
from harjax.data.dataset import Notes, Recording
from harjax.data.overview import counted
from harjax.data.readers.folder import Folder
from harjax.data.readers.memory import memory_sheets
from harjax.data.tabular import long_files
from harjax.data.tabular.gathering import gather, in_units_of, note_resampling
from harjax.data.tabular.sheets import Relabelling, Sheet
from harjax.deploy.converting import conversion_for
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, listing

log = logging.getLogger("harjax")

Overrides = tuple[str | Mapping[str, Any], ...]


def _with_gravity(sheet: Sheet) -> Sheet:
    """A device that logs linear acceleration and gravity apart has their sum too."""
    sensors = {(sheet.channels[t[0]].kind, sheet.channels[t[0]].place): list(t) for t in triads(sheet.channels)}
    for (kind, place), linear in sensors.items():
        if kind == "linear_acc" and ("acc", place) not in sensors and (gravity := sensors.get(("gravity", place))):
            own, other = ([sheet.channels[i] for i in part] for part in (linear, gravity))
            total = sheet.signal[:, linear] + sheet.signal[:, gravity] * factors(other, own)[None]
            channels = sheet.channels + triad(f"{place}_acc".lstrip("_"), own[0].unit)
            sheet = replace(sheet, channels=channels, signal=np.hstack([sheet.signal, total]))
    return sheet


def _pieces(
    runtime: Runtime, source: Any, config: Relabelling, in_units: list[Channel], notes: Notes
) -> Iterator[Recording]:
    stored = runtime.stored
    is_path = isinstance(source, str | os.PathLike)

    def matched(sheet: Sheet) -> Sheet:
        if sheet.time is None and not (config.rate or sheet.rate):
            if is_path:
                assumed = f"so it is taken to be at {stored.rate:g} Hz. If not, give --rate."
                notes.warn(f"{sheet.origin} has no time column, {assumed}")
            sheet = replace(sheet, rate=stored.rate)
        sheet = _with_gravity(sheet)
        sheet = sheet.with_channels(match(stored.channels, sheet.channels, sheet.origin))
        return in_units_of(sheet, in_units, notes)

    if is_path:
        folder = Folder(Files(Path(source).expanduser()), config, notes)
        long = folder.in_pieces()
        for pieces in long:
            yield from ahead(long_files.recordings_of(pieces, matched, config, stored.rate, notes), 3)
        if long:
            return note_resampling(stored.rate, notes)
        sheets = folder.sheets()
    elif isinstance(source, np.ndarray):
        names = [channel.name for channel in stored.channels]
        sheets = memory_sheets({"signal": source}, config.model_copy(update={"channels": names}), notes)
    else:
        sheets = memory_sheets(source, config, notes)
    yield from gather(list(map(matched, sheets)), config, notes, stored.rate).recordings


def reading_keys(runtime: Runtime, overrides: Overrides) -> DataConfig:
    """Give the `data` keys with which a model's training files were read, changed by some overrides."""
    if not overrides:
        return runtime.config.data
    trained = {key: value for key, value in runtime.stored.config.items() if key.startswith("data.")}
    config = read_config(trained | {"data.name": "csv"}, *overrides)
    others = [key for key, value in written(config).items() if not key.startswith(("data.", "model.name")) and value]
    refused = [*others, *(f"data.{key}" for key in ("path", "url", "task") if getattr(config.data, key))]
    if refused:
        raise HarjaxError(f"Only the data keys that say how to read the new file can be set, not {listing(refused)}.")
    return config.data


def read_recordings(runtime: Runtime, source: Any, rate: float | None, keys: DataConfig) -> Iterator[Recording]:
    """Read a path or data in memory, as `reading_keys` say. A long file's recordings come in pieces.

    `rate` is that of data with no clock.
    """
    stored = runtime.stored
    notes = Notes()
    of_model = {"rate": rate or keys.rate, "trained_on": stored.channels, "assumed_rate": stored.rate}
    config = Relabelling.model_validate(dict(keys) | of_model)
    conversion = conversion_for(runtime, keys.units, notes.warn)
    pieces = conversion.of(_pieces(runtime, source, config, conversion.for_headers, notes))
    if config.intervals:
        pieces = iter(labelled_by_intervals(list(pieces), stored.rate, config, notes))
    yield from runtime.layout.unit.strata.joined(pieces)
    for warning in [*notes.warnings, *counted(notes)]:
        log.warning("%s", warning)
