"""A trained model, as users hold it."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.data.dataset import Recording
from harjax.data.takes import short_names
from harjax.deploy.input_check import input_warning
from harjax.deploy.labels import Columns, as_rows, as_segments
from harjax.deploy.recordings import read_recordings
from harjax.deploy.runtime import Runtime
from harjax.deploy.stream import Stream, labeller_of
from harjax.errors import HarjaxError
from harjax.labelling.labeller import Steps, joined
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import read_model
from harjax.runs.stored import model_warning
from harjax.text import counted

log = logging.getLogger("harjax")

_PIECE = 2**18  # samples that are labelled at once


class Model:
    def __init__(self, runtime: Runtime, folder: RunFolder, warning: str | None) -> None:
        self._runtime = runtime
        self._folder = folder
        self._warning = warning
        self.classes = list(runtime.stored.classes)
        self.rate = runtime.stored.rate
        self.unit = runtime.layout.unit
        self.channels = [channel.name for channel in runtime.stored.channels]

    def __repr__(self) -> str:
        return (
            f"<Model {self._runtime.name}: "
            f"{counted(len(self.channels), 'channel')} at {self.rate:g} Hz, {len(self.classes)} classes>"
        )

    def _labelled(self, recordings: list[Recording], smooth: float = 0.0) -> list[tuple[Recording, Steps]]:
        """The recordings that are long enough for a label, with their labels."""
        signals = [recording.signal for recording in recordings]
        warning = signals and input_warning(self._runtime.stored, np.concatenate(signals))
        if warning:
            log.warning("%s", warning)

        found = []
        for recording in recordings:
            labeller = labeller_of(self._runtime, smooth)
            pieces = np.split(recording.signal, range(_PIECE, len(recording.signal), _PIECE))
            steps = joined([*map(labeller.push, pieces), labeller.flush()])
            if len(steps.first):
                found.append((recording, steps))
        if not found:
            raise HarjaxError(
                f"The recording is too short: {counted(max(map(len, signals), default=0), 'unbroken sample')}, "
                f"and a label needs {self._runtime.layout.length if self.unit == 'window' else 1}."
            )
        if len(found) < len(recordings):
            short = len(recordings) - len(found)
            log.warning("Stretches shorter than a window have no label: %d of %d.", short, len(recordings))
        return found

    def _table(self, recordings: list[Recording], pieces: list[Columns], named: bool) -> pd.DataFrame:
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        columns["label"] = np.array(self._runtime.names, object)[columns["label"]]
        if named:
            rows = [len(piece["label"]) for piece in pieces]
            columns["subject"] = np.repeat(np.array([own.subject for own in recordings], object), rows)
            columns["recording"] = np.repeat(np.array(short_names(recordings), object), rows)
        return pd.DataFrame(columns)

    def predict(
        self, data: Any, *, rate: float | None = None, smooth: float = 0.0, segments: bool = False
    ) -> pd.DataFrame:
        """Label a file, a folder, a DataFrame, or an array [time, channel] in the order of `channels`.

        Gives `time`, `label` and `confidence` for each sample, take or window, as the model's `unit` is. With
        `segments`, equal labels are merged, and `start` and `end` replace `time`. Input with several recordings also
        gets `subject` and `recording`. `rate` is that of data with no clock. `smooth` is the time constant, in
        seconds, of a running average of the probabilities.
        """
        recordings = read_recordings(self._runtime, data, rate)
        labelled = self._labelled(recordings, smooth)
        pieces = []
        for recording, steps in labelled:
            assert recording.time is not None
            time = recording.time
            pieces.append(as_segments(steps, time) if segments else as_rows(steps, time, self.unit == "sample"))
        several = len({(recording.subject, recording.name) for recording in recordings}) > 1
        return self._table([recording for recording, _ in labelled], pieces, several)

    def stream(self, *, rate: float | None = None, smooth: float = 0.0, probabilities: bool = False) -> Stream:
        """An object whose `push` takes live samples, arriving at `rate` if not at the model's.

        With `probabilities`, each label has a fourth item: a dict of the probabilities by class.
        """
        return Stream(self._runtime, rate, smooth, probabilities)

    def export(self, format: str, output: str | os.PathLike[str] | None = None, *, int8: bool = False) -> Path:
        """Write the model as `onnx`, `litert` or `coreml`, with a JSON beside it, and give its path."""
        from harjax.deploy.export import export

        path = Path(output) if output else self._folder.path / "export"
        return export(self._runtime, format, path, int8, self._folder.excerpts, self._warning)


def open_model(path: str | os.PathLike[str], module: Any) -> Model:
    """Load the model of a run folder, or of its `model` folder."""
    path = Path(path).expanduser()
    runtime = Runtime(read_model(path), module)
    if (path / "model.json").exists() and path.absolute().name == "model":
        path = path.parent if path.name else Path("..")
    folder = RunFolder(path)

    warning = None
    with contextlib.suppress(HarjaxError):  # a model needs no run around it
        warning = model_warning(folder, folder.result(folder.records())[0])
    if warning:
        log.warning("%s", warning)
    return Model(runtime, folder, warning)
