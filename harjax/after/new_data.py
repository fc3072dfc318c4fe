"""Reading labelled data for a stored model, with the model's channels, rate and classes."""

import contextlib
import logging
import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.corrections import corrected
from harjax.data.dataset import UNLABELLED, Dataset, Notes, Reading, Recording
from harjax.data.loading import assemble, with_targets
from harjax.deploy.model import Model
from harjax.deploy.recordings import Overrides, read_recordings, reading_keys
from harjax.errors import HarjaxError
from harjax.text import caseless

log = logging.getLogger("harjax")


class NewData(NamedTuple):
    """Labelled data that has been read for a stored model."""

    data: Dataset  # its classes are the model's, and then those that the model lacks
    recordings: list[Recording]  # the dataset's, with their clocks
    source: str  # its path, or what else it is


def _has_labels(recordings: list[Recording]) -> bool:
    return any(recording.values is not None or (recording.labels != UNLABELLED).any() for recording in recordings)


def _labelled_recordings(model: Model, source: Any, keys: DataConfig, rate: float | None) -> list[Recording]:
    """Read new recordings with their labels.

    Files that hold no labels may have them in their paths, as the training's files had.
    """
    keys = keys.model_copy(update={"subjects": None, "classes": None})
    recordings = list(read_recordings(model.runtime, source, rate, keys))
    if not _has_labels(recordings) and not keys.pattern and isinstance(source, str | os.PathLike):
        with contextlib.suppress(HarjaxError):
            pattern = model.folder.info().settings.get("data.pattern")
            if pattern:
                keys = keys.model_copy(update={"pattern": pattern})
                recordings = list(read_recordings(model.runtime, source, rate, keys))
    if not (_has_labels(recordings) or keys.columns.target):
        raise HarjaxError(
            "The new data has no labels. Name them with data.columns.label, data.pattern or data.intervals."
        )
    return recordings


def _with_models_classes(data: Dataset, known: list[str], keys: DataConfig) -> Dataset:
    """Number the classes as the model does, with any new ones after those."""
    classes = known + [name for name in data.classes if caseless(name) not in map(caseless, known)]
    numbers = {caseless(name): number for number, name in enumerate(classes)}
    null = numbers.get(caseless(keys.null_label))
    renumber = np.array([*(numbers[caseless(name)] for name in data.classes), UNLABELLED], np.int32)
    if keys.null_class == "drop" and null is not None and null >= len(known):
        renumber = np.where(renumber == null, UNLABELLED, renumber - (renumber > null)).astype(np.int32)
        del classes[null]
        null = None
    unscored = null if keys.null_class == "ignore" else None
    return replace(data, labels=renumber[data.labels], classes=tuple(classes), null=null, unscored=unscored)


def read_new_data(model: Model, source: Any, overrides: Overrides, rate: float | None) -> NewData:
    """Read a path or data in memory. The overrides are keys of `data`, and `rate` is that of data with no clock."""
    keys = reading_keys(model.runtime, overrides)
    recordings = _labelled_recordings(model, source, keys, rate)
    if keys.columns.target and all(recording.values is None for recording in recordings):
        raise HarjaxError(f"The new data has no column '{keys.columns.target}'. Name it with data.columns.target.")
    if keys.columns.count and all(recording.values is None for recording in recordings):  # it may have marks instead
        keys = keys.model_copy(update={"columns": keys.columns.model_copy(update={"count": None})})
    reading = Reading(recordings, model.runtime.stored.channels, model.rate)
    target = model.runtime.target
    chosen = keys.model_dump(include={"classes", "subjects", "columns", "null_label"})
    data = assemble(reading, DataConfig(**chosen), Notes())
    if keys.corrections != model.runtime.config.data.corrections:  # those of the training are for other files
        data = corrected(data, keys)
        for warning in data.notes.warnings:
            log.warning("%s", warning)
    if not target.scale:
        data = _with_models_classes(data, list(model.classes), keys)
    if not (data.labels != UNLABELLED).any():
        raise HarjaxError(f"The new data has no label but {keys.null_label}, which the model leaves out.")
    people = set(map(caseless, data.subjects))
    recordings = [
        recording for recording in recordings if len(recording.signal) and caseless(recording.subject) in people
    ]
    name = str(source) if isinstance(source, str | os.PathLike) else "data from Python"
    return NewData(with_targets(data, keys, model.runtime.layout.unit.strata, target.scale), recordings, name)
