"""A trained model, as users hold it."""

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from harjax.data.channels import names_of
from harjax.data.target import Classes
from harjax.data.turns import stated_turning
from harjax.deploy import drafts
from harjax.deploy.amounts import as_numbers, count_totals, numbers_table
from harjax.deploy.labelled import Labelling
from harjax.deploy.labels import as_rows, as_segments, as_table, as_totals, in_local_time
from harjax.deploy.recordings import read_recordings, reading_keys
from harjax.deploy.repetitions import KeptSignals
from harjax.deploy.runtime import Runtime
from harjax.deploy.stream import Stream
from harjax.errors import HarjaxError, suggest
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import read_model
from harjax.runs.stored import model_warning
from harjax.text import counted

log = logging.getLogger("harjax")


def _check_options(target: Classes, segments: bool, totals: bool, probabilities: bool, repetitions: bool) -> None:
    """Refuse options of `predict` that do not go together, or that this model cannot serve."""
    if totals and (segments or probabilities):
        raise HarjaxError("Totals have neither segments nor probabilities. Ask for those in a second call.")
    if target.scale and (segments or totals or probabilities or repetitions):
        raise HarjaxError("This model predicts a number, which has no segments, totals, probabilities or repetitions.")
    if target.counted_from and (segments or repetitions):
        raise HarjaxError("This model counts moments, which have no segments. For how many there are, use --totals.")
    if repetitions and not segments:
        raise HarjaxError("Repetitions are counted for each segment, so add --segments.")


class Model:
    """Labels recordings. It has the `classes`, `channels`, `rate` and `unit` that it was trained with.

    A model of a number has no classes, and names that number's column as its `target`.
    """

    def __init__(self, runtime: Runtime, folder: RunFolder, warning: str | None) -> None:
        self.runtime = runtime
        self.folder = folder
        self._warning = warning
        self.classes = [] if runtime.target.scale else list(runtime.stored.classes)
        self.target = runtime.target.scale.name if runtime.target.scale else None
        self.rate = runtime.stored.rate
        self.unit = runtime.layout.unit.name
        self.channels = names_of(runtime.stored.channels)

    def __repr__(self) -> str:
        gives = self.target or f"{len(self.classes)} classes"
        return f"<Model {self.runtime.name}: {counted(len(self.channels), 'channel')} at {self.rate:g} Hz, {gives}>"

    def predict(
        self,
        data: Any,
        *overrides: str | Mapping[str, Any],
        rate: float | None = None,
        smooth: float = 0.0,
        segments: bool = False,
        totals: bool = False,
        probabilities: bool = False,
        repetitions: bool = False,
    ) -> pd.DataFrame:
        """Label a file, a folder, a DataFrame, or an array [time, channel] in the order of `channels`.

        Gives `time`, `label` and `confidence` for each sample, take or window, as the model's `unit` is. Input with
        several recordings also gets `subject` and `recording`, and input with dates gets `date`. A count has
        a row for each moment, and a number has `value`, `low` and `high` in place of the label and the confidence.

        Args:
            data: the recordings.
            *overrides: keys of `data` that say how to read it, such as `"data.time_zone=Europe/Paris"`.
            rate: that of data with no clock.
            smooth: the time constant, in seconds, of a running average of the probabilities.
            segments: merge equal labels. `start` and `end` then replace `time`.
            totals: give the `seconds` and the `bouts` of each label instead, for each recording and `day`. For a
                count, give each label's `count`, its rate `per_minute` and the `seconds` of the recording.
            probabilities: add a column `p_CLASS` for each class.
            repetitions: add how often the motion of each segment repeats. It is empty where it does not.

        Raises:
            HarjaxError: If the data lacks one of `channels`, or the options do not go together.
        """
        target = self.runtime.target
        _check_options(target, segments, totals, probabilities, repetitions)
        labelling = Labelling(self.runtime, smooth)
        keys = reading_keys(self.runtime, overrides)
        pieces = read_recordings(self.runtime, data, rate, keys)
        kept = KeptSignals(self.runtime.stored.channels, self.rate)
        found = labelling.of(kept.of(pieces) if repetitions else pieces)
        every_sample = self.runtime.layout.unit.has_moments
        if target.scale:
            rows = as_numbers(found, every_sample, target.scale, self.runtime.decoder.spread)
            return numbers_table(rows, in_local_time(labelling.recordings))
        if segments or (totals and target.is_classes):
            rows = as_segments(found, labelling.recordings, probabilities)
        else:
            rows = as_rows(found, every_sample, probabilities)
        recordings = in_local_time(labelling.recordings)
        if totals:
            return (as_totals if target.is_classes else count_totals)(rows, recordings, target, self.rate)
        table = as_table(rows, recordings, self.runtime.names)
        if repetitions:
            table.insert(table.columns.get_loc("confidence") + 1, "repetitions", kept.repetitions(rows))
        return table

    def draft(
        self,
        data: Any,
        *overrides: str | Mapping[str, Any],
        format: str,
        rate: float | None = None,
        smooth: float = 0.0,
    ) -> dict[str, bytes]:
        """Label data as `predict` does, and give the files of an annotation tool by their names.

        With the format `elan` there is an `.eaf` for each recording, and with `label-studio` one `tasks.json`.
        """
        target = self.runtime.target
        if format not in drafts.FORMATS:
            raise HarjaxError(f"Unknown format '{format}'. {suggest(format, drafts.FORMATS)}")
        if target.scale:
            raise HarjaxError("This model predicts a number, which has no segments to correct.")
        labelling = Labelling(self.runtime, smooth)
        found = labelling.of(read_recordings(self.runtime, data, rate, reading_keys(self.runtime, overrides)))
        rows = as_segments(found, labelling.recordings, False) if target.is_classes else as_rows(found, True, False)
        by_recording = drafts.drafts_of(rows, labelling.recordings, self.classes, self.rate)
        return drafts.files_of(by_recording, format, self.rate, are_moments=not target.is_classes)

    def stream(
        self,
        *overrides: str | Mapping[str, Any],
        rate: float | None = None,
        smooth: float = 0.0,
        probabilities: bool = False,
    ) -> Stream:
        """Begin to label live samples.

        Args:
            *overrides: Keys of `data`, such as `"data.units.acc=mg"`.
            rate: The samples in a second, if that is not the model's rate.
            smooth: The time constant, in seconds, of a running average of the probabilities.
            probabilities: Give each label a fourth item, which is a dict of the probabilities by class.

        Returns:
            An object whose `push` takes samples and gives labels, and whose `flush` ends a recording.

        Example:
            ```python
            stream = model.stream()
            for time, label, confidence in stream.push(samples):
                print(time, label)
            ```
        """
        return Stream(self.runtime, reading_keys(self.runtime, overrides), rate, smooth, probabilities)

    def export(
        self,
        format: str,
        output: str | os.PathLike[str] | None = None,
        *,
        int8: bool = False,
        name: str = "model",
        arduino: bool = False,
        axes: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    ) -> Path:
        """Write the model for a device, with a JSON beside it that describes it.

        Args:
            format: `onnx`, `litert`, `coreml`, `c` or `web`.
            output: A file, or for `c` and `web` a folder. The default lies in the run's `export` folder.
            int8: Store the weights in 8 bits.
            name: What the C's public names begin with, or the name of the web package.
            arduino: Lay the C out as an Arduino library.
            axes: For `c` and `web`, the device's fixed mapping, as `data.axes` has it. The default is the training's.

        Returns:
            The path of what was written.

        Raises:
            HarjaxError: If the model has no such export, the export disagrees with Python, or it would replace a file
                that harjax did not write.
        """
        path = Path(output).expanduser() if output else self.folder.path / "export"
        if arduino and format != "c":
            raise HarjaxError("--arduino is for --format c.")
        if format in ("c", "web"):
            from harjax.deploy.c_export import export_c
            from harjax.deploy.web_export import export_web

            keys = reading_keys(self.runtime, ({"data.axes": axes},) if axes else ())
            turning = stated_turning(keys.axes, self.runtime.stored.channels)
            options: dict[str, Any] = {"int8": int8, "name": name, "turning": turning}
            if format == "web":
                folder = path if output else path / "web"
                return export_web(self.runtime, folder, self.folder.excerpts, self._warning, **options)
            return export_c(self.runtime, path, self.folder.excerpts, self._warning, arduino=arduino, **options)
        if name != "model" or axes:
            raise HarjaxError("--name and data.axes are for --format c and --format web.")
        from harjax.deploy.export import export

        return export(self.runtime, format, path, int8, self.folder.excerpts, self._warning)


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
