"""Reading the recordings to label, through the training's readers, with the model's channels and rate."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import factors, match, triad, triads
from harjax.data.dataset import Notes, Recording
from harjax.data.overview import counted
from harjax.data.readers.memory import memory_sheets
from harjax.data.readers.tables import read_sheets
from harjax.data.tabular.gathering import gather, in_units_of
from harjax.data.tabular.intervals import Intervals
from harjax.data.tabular.sheets import Relabelling, Sheet
from harjax.data.takes import joined_takes
from harjax.deploy.runtime import Runtime

log = logging.getLogger("harjax")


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


def read_recordings(
    runtime: Runtime, source: Any, rate: float | None, reading: DataConfig | None = None
) -> list[Recording]:
    """Read a path or data in memory. `rate` is that of data with no clock, and `reading` replaces the model's keys."""
    stored = runtime.stored
    notes = Notes()
    is_path = isinstance(source, str | os.PathLike)
    keys = dict(reading or runtime.config.data) | {"rate": rate, "trained_on": stored.channels}
    config = Relabelling.model_validate(keys | {"assumed_rate": stored.rate})
    if is_path:
        sheets = read_sheets(Files(Path(source)), config, notes)
    elif isinstance(source, np.ndarray):
        names = [channel.name for channel in stored.channels]
        sheets = memory_sheets({"signal": source}, config.model_copy(update={"channels": names}), notes)
    else:
        sheets = memory_sheets(source, config, notes)

    def matched(sheet: Sheet) -> Sheet:
        if sheet.time is None and not (rate or sheet.rate):
            if is_path:
                notes.warn(
                    f"{sheet.origin} has no time column, so it is taken to be at {stored.rate:g} Hz. "
                    "If not, give --rate."
                )
            sheet = replace(sheet, rate=stored.rate)
        sheet = _with_gravity(sheet)
        sheet = sheet.with_channels(match(stored.channels, sheet.channels, sheet.origin))
        return in_units_of(sheet, stored.channels, notes)

    intervals = Intervals(config) if config.intervals else None
    recordings = gather([matched(sheet) for sheet in sheets], config, notes, intervals, stored.rate).recordings
    if intervals:
        intervals.report_unused(notes)
    for warning in [*notes.warnings, *counted(notes)]:
        log.warning("%s", warning)
    return joined_takes(recordings) if runtime.layout.unit == "take" else recordings
