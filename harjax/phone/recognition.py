"""From a phone's uneven samples to labels, through the model's own stream."""

import logging
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.data import units
from harjax.data.channels import names_of
from harjax.data.resampling import too_slow
from harjax.data.tabular.even_sampling import estimate_rate
from harjax.data.vendors import EXPORTED_UNITS
from harjax.deploy.model import Model, open_model
from harjax.deploy.phones import SENSOR_NAMES, units_in_training, why_no_phone
from harjax.deploy.runtime import BATCH
from harjax.deploy.stream import Label, Stream, labeller_of
from harjax.deploy.web_export import package_of
from harjax.errors import HarjaxError, listing
from harjax.phone import motion
from harjax.phone.limits import Refusal
from harjax.units.base import Unit

log = logging.getLogger("harjax")

_RATE_SECONDS = 0.5  # of samples, from which the phone's rate is found
_LEAST_HOLE = 0.1  # seconds between two rows, from which a late push may still fill them in
_MISSING_SECONDS = 1.5  # without a sensor, after which the phone is taken to lack it


class Recogniser:
    """A model, and how a phone's rows become its input. `problem` says why they cannot."""

    def __init__(self, model: Model) -> None:
        stored = model.runtime.stored
        self.model = model
        self.id = secrets.token_hex(8)  # by which a page sees that the model has changed
        self.channels = stored.channels
        self.place = stored.channels[0].place
        self.problem = why_no_phone(stored)
        self.units = units_in_training(stored)
        self.package: dict[str, bytes] | None = None  # the files of the web export, with which the page recognises
        if not self.problem:
            self.columns = [motion.COLUMNS[item.kind].start + "xyz".index(item.axis) for item in stored.channels]
            pairs = zip(stored.channels, self.units)
            self.scale = np.array([[units.factor(item.kind, EXPORTED_UNITS[item.kind], unit) for item, unit in pairs]])

    @property
    def unit(self) -> Unit:
        """What the model labels."""
        return self.model.runtime.layout.unit

    @property
    def has_classes(self) -> bool:
        """Whether it names activities, and gives neither a count nor a number."""
        return self.model.runtime.target.is_classes

    def export(self) -> None:
        """Build the package, if the model can be exported for the web."""
        try:
            self.package = package_of(self.model.runtime, self.model.folder.excerpts, {}).files
        except HarjaxError as error:
            log.info("The page sends its samples here to be labelled, since the model does not run in it. %s", error)

    def warm_up(self) -> None:
        """Compile now, so that no phone waits for it."""
        runtime = self.model.runtime
        sample = runtime.stored.fitted["rms"].astype(np.float32)
        for outputs in (1, BATCH):
            self.model.stream(rate=2 * self.model.rate)  # loads the resampler's filter
            labeller = labeller_of(runtime, 0.0)
            samples = 1 if self.unit.fills_recording else runtime.layout.extent(outputs) + 1
            labeller.push(np.tile(sample, (samples, 1)))
            labeller.flush()

    def described(self) -> dict[str, Any]:
        """Give what the page needs to know of the model."""
        runtime = self.model.runtime
        return {
            "id": self.id,
            "classes": self.model.classes,
            "unknown": runtime.names[-1] if len(runtime.names) > runtime.classes else None,
            "null": None if runtime.target.null is None else runtime.names[runtime.target.null],
            "unit": self.model.unit,
            "target": self.model.target,
            "problem": self.problem,
            "exported": self.package is not None,
        }

    def as_table(self, rows: np.ndarray, subject: str, label: str) -> str:
        """Give a phone's rows as a labelled CSV, with the model's own channels and units."""
        if self.problem:
            raise Refusal(422, self.problem)
        frame = pd.DataFrame(rows[:, self.columns] * self.scale, columns=names_of(self.channels))
        return frame.assign(**{"time (s)": rows[:, 0]}, subject=subject, label=label).to_csv(index=False)


class Recognition:
    """Holds the model that is in use. `modules` are the user's own classes, which a model may need."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        self.modules = list(modules)
        self.current: Recogniser | None = None

    def adopt(self, run: Path) -> None:
        """Make a run's model ready, and then use it."""
        recogniser = Recogniser(open_model(run, self.modules))
        if not recogniser.problem:
            recogniser.export()
            recogniser.warm_up()
        self.current = recogniser


class Listener:
    """One phone's stream. Rows may come twice; `patience` is the seconds to wait for those that come late."""

    def __init__(self, recogniser: Recogniser, patience: float = 0.0) -> None:
        self.recogniser = recogniser
        self._patience = patience
        self._waiting = np.zeros((0, 1 + len(recogniser.channels)))
        self._stream: Stream | None = None
        self._last = np.full((1, 1 + len(recogniser.channels)), -np.inf)  # the latest row that was used
        self._rate = 0.0  # of the even clock
        self._origin = 0.0  # the time of its first sample
        self._made = 0  # samples on that clock
        self.samples = 0  # that were heard
        self.warning: str | None = None
        self._whole_at: float | None = None
        takes = recogniser.unit.fills_recording
        self._max_gap = recogniser.model.runtime.config.data.max_gap if takes else motion.MAX_GAP

    def _usable(self, rows: np.ndarray) -> np.ndarray:
        """Give the new rows that have all of the model's channels, in the model's units."""
        recogniser = self.recogniser
        if recogniser.problem:
            raise Refusal(422, recogniser.problem)
        values = rows[:, recogniser.columns] * recogniser.scale
        whole = ~np.isnan(values).any(axis=1)
        if len(rows) and (whole.any() or self._whole_at is None):
            self._whole_at = rows[whole, 0].max() if whole.any() else rows[0, 0]
        if len(rows) and not whole.any() and rows[-1, 0] - (self._whole_at or 0) > _MISSING_SECONDS:
            lacking = (SENSOR_NAMES[item.kind] for item, gone in zip(recogniser.channels, np.isnan(values[-1])) if gone)
            raise Refusal(422, f"The model needs {listing(dict.fromkeys(lacking))}, which this device does not give.")
        return np.column_stack([rows[:, 0], values])[whole & (rows[:, 0] > self._last[0, 0])]

    def _feed(self, rows: np.ndarray) -> list[Label]:
        """Put rows that have no gap on an even clock, and give their labels."""
        assert self._stream is not None
        self.samples += len(rows)
        labels = []
        if rows[0, 0] - self._last[0, 0] > self._max_gap:
            labels = self._stream.flush()
            self._origin = rows[0, 0]
            self._made = 0
        else:
            rows = np.concatenate([self._last, rows])
        since = rows[:, 0] - self._origin
        self._last = rows[-1:]
        grid = np.arange(self._made, int((since[-1] + 1e-4) * self._rate) + 1) / self._rate
        self._made += len(grid)
        even = np.column_stack([np.interp(grid, since, column) for column in rows.T[1:]])
        return labels + self._stream.push(even, self._origin + grid[-1]) if len(grid) else labels

    def end(self) -> list[Label]:
        """Give the last labels of the recording. A model of takes answers only now."""
        labels = self.hear(np.zeros((0, motion.WIDTH)), ending=True)
        self._last = np.full_like(self._last, -np.inf)
        return labels + self._stream.flush() if self._stream else labels

    def hear(self, rows: np.ndarray, ending: bool = False) -> list[Label]:
        """Take a phone's rows, and give the labels that they complete."""
        waiting = self._waiting = motion.merged(self._waiting, self._usable(rows))
        if not self._stream:
            if motion.seconds(waiting[:, 0]) < _RATE_SECONDS and not (ending and len(waiting) > 1):
                self._waiting = waiting[-1000:]
                return []
            # Much faster samples go through the stream's low-pass filter.
            device_rate = estimate_rate([waiting[:, 0]]) or 0
            wanted = self.recogniser.model.rate
            self._rate = device_rate if device_rate > 1.2 * wanted else wanted
            self._stream = self.recogniser.model.stream(rate=self._rate)
            if too_slow(device_rate or wanted, wanted):
                self.warning = (
                    f"This device gives {device_rate:.0f} samples a second, which is too few to trust the labels."
                )
        steps = np.diff(waiting[:, 0], prepend=self._last[0, 0])
        recent = waiting[:, 0] > waiting[-1:, 0] - self._patience
        longest_usual = max(_LEAST_HOLE, 3 * np.median(steps)) if len(steps) > 2 else _LEAST_HOLE
        hole = (steps > longest_usual) & np.isfinite(steps) & recent
        ready = int(hole.argmax()) if hole.any() and not ending else len(waiting)
        self._waiting = waiting[ready:]
        pieces = np.split(waiting[:ready], np.flatnonzero(steps[:ready] > self._max_gap))
        return [label for piece in pieces if len(piece) for label in self._feed(piece)]
