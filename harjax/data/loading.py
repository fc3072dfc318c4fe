"""From the `data` section to a dataset: run the reader, then choose subjects, channels, classes and rate."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data import marks, numbers
from harjax.data.archive import Files
from harjax.data.channels import select
from harjax.data.conversion import in_one_unit
from harjax.data.corrections import corrected
from harjax.data.dataset import UNLABELLED, Dataset, Notes, Reading, Recording
from harjax.data.download import fetch
from harjax.data.readers import FORMATS, watch
from harjax.data.resampling import labels_at, resample, same_rate
from harjax.data.strata import WHOLE_EVENTS, Strata
from harjax.data.takes import short_names
from harjax.data.target import Scale
from harjax.data.turns import stated_turning, turned
from harjax.errors import HarjaxError, suggest
from harjax.text import caseless, natural, tidy


def _read(config: DataConfig, notes: Notes) -> Reading:
    """Find the dataset's reader and its files, and read them."""
    if config.name not in FORMATS:
        raise HarjaxError(f"data.name: unknown dataset '{config.name}'. {suggest(config.name, FORMATS)}")
    kind = FORMATS[config.name]
    if config.task is not None and config.task not in kind.tasks:
        choices = suggest(config.task, kind.tasks) if kind.tasks else "Remove the key."
        raise HarjaxError(f"data.task: {config.name} has no task '{config.task}'. {choices}")
    if config.path is not None:
        path = Path(config.path)
    elif config.name == "watch":
        path = watch.installed_file()
    elif config.url or kind.url:
        path = fetch(config.name, config.url or kind.url)
    else:
        raise HarjaxError(f"data.name: {config.name} needs data.path. Set it to {kind.fetch}.")
    reading = import_module(f"harjax.data.readers.{kind.module}").read(Files(path), config, notes)
    if kind.published and notes.counts[kind.published[0]] != kind.published[1]:
        what, count = kind.published
        notes.warn(f"Found {notes.counts[what]:,} {what.replace('_', ' ')}; the published {config.name} has {count:,}.")
    return reading


def _spellings(names: Counter[str], what: str, notes: Notes) -> dict[str, str]:
    """Give each name's spelling. Names that differ only in case are one name, spelled the commonest way."""
    spelling: dict[str, str] = {}
    for name, _ in names.most_common():
        if spelling.setdefault(caseless(name), tidy(name)) != tidy(name):
            notes.warn(f"The {what} '{tidy(name)}' was taken to be '{spelling[caseless(name)]}'.")
    return spelling


def _classes(reading: Reading, recordings: list[Recording], config: DataConfig, notes: Notes) -> list[str]:
    """Give the classes that are kept, each in one spelling."""
    seen: Counter[str] = Counter()
    for recording in recordings:
        counts = np.bincount(recording.labels + 1)[1:]
        seen.update({name: int(count) for name, count in zip(recording.classes, counts) if count})
    spelling = _spellings(seen, "label", notes)
    classes = [name for name in reading.classes if caseless(name) in spelling] or sorted(spelling.values(), key=natural)
    if config.classes is not None:
        aliases = {code: name for code, name in zip(reading.codes, reading.classes) if name in classes} | spelling
        for name in config.classes:
            if caseless(name) not in aliases:
                raise HarjaxError(f"data.classes: the data has no class '{name}'. {suggest(name, classes)}")
        classes = list(dict.fromkeys(aliases[caseless(name)] for name in config.classes))
    if config.null_class != "keep" and caseless(config.null_label) not in map(caseless, classes):
        hint = suggest(config.null_label, classes)
        raise HarjaxError(f"data.null_class: the data has no class '{config.null_label}'. Set data.null_label. {hint}")
    return [name for name in classes if config.null_class != "drop" or caseless(name) != caseless(config.null_label)]


def _with_sources(recordings: list[Recording]) -> list[Recording]:
    """Number the recordings. One that a file names keeps its number across the gaps in its clock."""
    sources: dict[Hashable, int] = {}
    numbered: list[Recording] = []
    for position, recording in enumerate(recordings):
        identity = (recording.name, caseless(recording.subject), recording.take) if recording.take else position
        source = numbered[-1].source if recording.continues else sources.setdefault(identity, len(sources))
        numbered.append(replace(recording, source=source))
    return numbered


def _as_chosen(
    recording: Recording, columns: list[int], label_of: dict[str, int], recorded_rate: float, rate: float
) -> Recording:
    """Give a recording with these channels, at this rate. `label_of` has the dataset's label for each class's name."""
    renumber = [label_of.get(caseless(name), UNLABELLED) for name in recording.classes]
    labels = np.array([*renumber, UNLABELLED], np.int32)[recording.labels]
    signal = recording.signal
    values = recording.values
    if columns != list(range(signal.shape[1])):
        signal = signal[:, columns]
    if not same_rate(recorded_rate, rate):
        signal, nearest = resample(signal, recorded_rate, rate)
        labels = labels_at(labels, nearest)
        values = None if values is None else values[nearest]
    return replace(recording, signal=signal, labels=labels, values=values)


def assemble(reading: Reading, config: DataConfig, notes: Notes, strata: Strata = WHOLE_EVENTS) -> Dataset:
    """Give the dataset of the subjects, channels and classes that the config chooses."""
    recordings = list(strata.joined(recording for recording in reading.recordings if len(recording.signal)))
    people = _spellings(Counter(recording.subject for recording in recordings), "subject", notes)
    if config.subjects is not None:
        for name in config.subjects:
            if caseless(name) not in people:
                raise HarjaxError(f"data.subjects: the data has no subject '{name}'. {suggest(name, people.values())}")
        wanted = set(map(caseless, config.subjects))
        recordings = [recording for recording in recordings if caseless(recording.subject) in wanted]
    if not recordings:
        raise HarjaxError(f"{config.path or 'The data'} holds no usable samples.")
    if config.columns.target:
        recordings = list(map(numbers.labelled_where_known, recordings))
    elif config.columns.count:
        recordings = marks.with_rates(recordings, reading.rate, config.null_label)
    columns = list(select(reading.channels, config.channels, "data.channels"))
    classes = _classes(reading, recordings, config, notes)
    number = {caseless(name): label for label, name in enumerate(classes)}
    rate = config.rate or reading.rate
    recordings = _with_sources(recordings)
    if config.max_samples and not config.columns.count:  # a total holds only for all of its recording
        recordings = strata.thinned(recordings, config.max_samples, reading.rate, notes)

    recordings = [_as_chosen(recording, columns, number, reading.rate, rate) for recording in recordings]
    signals = [recording.signal for recording in recordings]
    labels = [recording.labels for recording in recordings]
    values = []
    if config.columns.target or config.columns.count:
        values = [recording.values for recording in recordings if recording.values is not None]
    is_a_bound = [not recording.continues for recording in recordings] + [True]
    bounds = np.cumsum([0, *map(len, signals)])[is_a_bound]
    weights = np.array([recording.weight for recording in recordings], np.float32)
    recordings = [recording for recording in recordings if not recording.continues]
    return Dataset(
        signal=np.concatenate(signals, out=np.empty((bounds[-1], len(columns)), np.float32)),
        labels=np.concatenate(labels),
        bounds=bounds,
        names=tuple(recording.name for recording in recordings),
        subjects=tuple(people[caseless(recording.subject)] for recording in recordings),
        parts=tuple(recording.part for recording in recordings),
        channels=tuple(reading.channels[column] for column in columns),
        classes=tuple(classes),
        rate=float(rate),
        unscored=number[caseless(config.null_label)] if config.null_class == "ignore" else None,
        notes=notes,
        short_names=tuple(short_names(recordings)),
        null=number.get(caseless(config.null_label)),
        origins=tuple(0.0 if recording.time is None else float(recording.time[0]) for recording in recordings),
        sources=tuple(recording.source for recording in recordings),
        takes=tuple(recording.take for recording in recordings),
        values=np.concatenate(values) if values else None,
        weights=np.repeat(weights, list(map(len, signals))) if (weights != 1).any() else None,
    )


def with_targets(data: Dataset, config: DataConfig, strata: Strata, scale: Scale | None = None) -> Dataset:
    """Give an assembled dataset the labels that models learn: classes, a number's bins, or the moments to count."""
    if config.columns.target:
        return strata.with_bins(data, config.columns.target, scale)
    if config.columns.count:
        return marks.from_totals(data, config.null_label)
    return marks.from_marks(data, config.null_label) if config.marks else strata.labelled(data)


def load_data(config: DataConfig, given: Any = None, strata: Strata = WHOLE_EVENTS) -> Dataset:
    """Read the dataset that the config names, or the user's DataFrames or arrays."""
    notes = Notes()
    if given is None:
        reading = _read(config, notes)
    else:
        reading = import_module("harjax.data.readers.memory").read(given, config, notes)
    data = corrected(assemble(in_one_unit(reading, config.units, notes), config, notes, strata), config)
    signal = turned(data.signal, data.channels, stated_turning(config.axes, data.channels))
    return with_targets(replace(data, signal=signal), config, strata)
