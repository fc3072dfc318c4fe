"""Reading the recordings to label, through the training's readers, with the model's channels and rate."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.data.archive import Files
from harjax.data.channels import match
from harjax.data.dataset import Notes, Recording
from harjax.data.overview import counted
from harjax.data.readers.memory import memory_sheets
from harjax.data.readers.tables import read_sheets
from harjax.data.tabular.sheets import Relabelling, Sheet, gather
from harjax.deploy.runtime import Runtime

log = logging.getLogger("harjax")


def read_recordings(runtime: Runtime, source: Any, rate: float | None) -> list[Recording]:
    stored, notes = runtime.stored, Notes()
    names = [channel.name for channel in stored.channels]
    config = Relabelling.model_validate(
        {**dict(runtime.config.data), "rate": rate or stored.rate, "trained_on": stored.channels}
    )
    if isinstance(source, str | os.PathLike):
        sheets = read_sheets(Files(Path(source)), config, notes)
    elif isinstance(source, np.ndarray):
        sheets = memory_sheets({"signal": source}, config.model_copy(update={"channels": names}), notes)
    else:
        sheets = memory_sheets(source, config, notes)

    def matched(sheet: Sheet) -> Sheet:
        if sheet.time is None and rate is None and isinstance(source, str | os.PathLike):
            notes.warn(
                f"{sheet.origin} has no time column, so it is taken to be at {stored.rate:g} Hz. If not, give --rate."
            )
        return replace(
            sheet,
            channels=stored.channels,
            signal=sheet.signal[:, match(stored.channels, sheet.channels, sheet.origin)],
        )

    recordings = gather([matched(sheet) for sheet in sheets], config, notes, target=stored.rate).recordings
    for warning in [*notes.warnings, *counted(notes)]:
        log.warning("%s", warning)
    return recordings
