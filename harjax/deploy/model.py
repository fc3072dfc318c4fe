"""A trained model, as users hold it."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.deploy.input_check import input_warning
from harjax.deploy.labels import merge_segments
from harjax.deploy.recordings import read_recordings
from harjax.deploy.runtime import Runtime
from harjax.deploy.stream import Stream
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import read_model
from harjax.text import counted

log = logging.getLogger("harjax")


class Model:
    def __init__(self, runtime: Runtime, folder: RunFolder, warning: str | None) -> None:
        self._runtime, self._folder, self._warning = runtime, folder, warning
        self.classes, self.rate = list(runtime.stored.classes), runtime.stored.rate
        self.channels = [channel.name for channel in runtime.stored.channels]

    def __repr__(self) -> str:
        return (
            f"<Model {self._runtime.name}: "
            f"{counted(len(self.channels), 'channel')} at {self.rate:g} Hz, {len(self.classes)} classes>"
        )

    def predict(
        self, data: Any, *, rate: float | None = None, smooth: float = 0.0, segments: bool = False
    ) -> pd.DataFrame:
        """Label a file, a folder, a DataFrame, or an array [time, channel] in the order of `channels`.

        Gives `time`, `label` and `confidence`; with `segments`, `start` and `end` for `time`. `rate` is that of
        data with no clock. `smooth` is the time constant, in seconds, of a running average of the probabilities.
        """
        recordings, tables = read_recordings(self._runtime, data, rate), []
        signals = [recording.signal for recording in recordings]
        if signals and (warning := input_warning(self._runtime.stored, np.concatenate(signals))):
            log.warning("%s", warning)
        for recording in recordings:
            positions, probabilities = self.stream(smooth=smooth)._classify(recording.signal)
            assert recording.time is not None
            if len(positions):
                labels = np.array(self.classes, object)[probabilities.argmax(1)]
                table = pd.DataFrame(
                    {
                        "time": recording.time[positions],
                        "label": labels,
                        "confidence": probabilities.max(1).astype(float),
                    }
                )
                tables.append(merge_segments(table, recording.time[0]) if segments else table)
        if not tables:
            longest = max((len(recording.signal) for recording in recordings), default=0)
            raise HarjaxError(
                f"The recording is too short: {counted(longest, 'unbroken sample')}, "
                f"and a label needs {self._runtime.pipeline.length or 1}."
            )
        if short := len(recordings) - len(tables):
            log.warning("Stretches shorter than a window have no label: %d of %d.", short, len(recordings))
        return pd.concat(tables, ignore_index=True)

    def stream(self, *, rate: float | None = None, smooth: float = 0.0) -> Stream:
        """An object whose `push` takes live samples, arriving at `rate` if not at the model's."""
        return Stream(self._runtime, rate, smooth)

    def export(self, format: str, output: str | os.PathLike[str] | None = None, *, int8: bool = False) -> Path:
        """Write the model as `onnx`, `litert` or `coreml`, with a JSON beside it, and give its path."""
        from harjax.deploy.export import export

        path = Path(output) if output else self._folder.path / "export"
        return export(self._runtime, format, path, int8, self._folder.excerpts, self._warning)


def open_model(path: str | os.PathLike[str], module: Any) -> Model:
    path = Path(path).expanduser()
    runtime = Runtime(read_model(path), module)
    inside = (path / "model.json").exists() and path.absolute().name == "model"
    folder, warning = RunFolder((path.parent if path.name else Path("..")) if inside else path), None
    with contextlib.suppress(HarjaxError):  # a model needs no run around it
        if folder.exists() and (warning := folder.model_warning(folder.records())):
            log.warning("%s", warning)
    return Model(runtime, folder, warning)
