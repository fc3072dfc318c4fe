"""Recordings as readers give them, and the one flat array they become."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from harjax.data.channels import Channel, names_of
from harjax.data.copies import copied_pairs, linked
from harjax.data.dates import Zone
from harjax.data.target import Classes, Counted, Scale
from harjax.text import natural

UNLABELLED = -1


def numbered_name(name: str, repeat: int) -> str:
    """Give the name of a recording with its number from `Dataset.repeats`, if it has one."""
    return f"{name} #{repeat}" if repeat else name


def label_runs(labels: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Give [run, (start, stop, label)]: the unbroken runs of one label inside spans that are in order."""
    edges = np.union1d(spans, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    starts = edges[:-1]
    span = np.searchsorted(spans[:, 0], starts, side="right") - 1
    inside = (span >= 0) & (starts < spans[span, 1])
    return np.column_stack([starts, edges[1:], labels[starts]])[inside]


@dataclass(frozen=True)
class Recording:
    """An unbroken, evenly sampled stretch of one person's signal."""

    name: str
    subject: str
    signal: np.ndarray  # [time, channel]
    labels: np.ndarray  # [time]: positions in `classes`, or UNLABELLED
    classes: Sequence[str]
    part: str = ""  # in the official split: train, validation, test, unused, or the name of a further test set
    time: np.ndarray | None = None  # [time], in seconds on the file's clock
    take: str = ""  # its name in the table's column of recordings
    zone: Zone = field(default_factory=Zone)
    tick: float = 1.0  # the seconds in one unit of the file's clock
    clock: Literal["numbers", "text", "none"] = "none"  # how its file writes the time
    continues: bool = False  # it is the next piece of the one before, in a file that is read in pieces
    source: int = 0  # the same for all pieces of one recording, once a dataset is being assembled
    weight: float = 1.0  # how many samples each of its own stands for, where the data was thinned
    values: np.ndarray | None = None  # [time], of `data.columns.target` or `count`, with NaN where it is empty

    @property
    def file(self) -> str:
        """Its name without that of its take, which the other recordings of its table share."""
        return self.name.removesuffix(self.take)


@dataclass
class Notes:
    """What reading skipped, filled or doubted."""

    counts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)  # worth saying, though nothing is wrong
    corrected: str | None = None  # how much `data.corrections` changed, in words
    damaged_rows: dict[str, list[int]] = field(default_factory=dict)  # that were skipped, by file

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


@dataclass(frozen=True)
class Reading:
    """What every reader returns."""

    recordings: list[Recording]
    channels: Sequence[Channel]
    rate: float
    classes: Sequence[str] = ()  # the published order, where there is one
    codes: Sequence[str] = ()  # the published number of each class


@dataclass(frozen=True)
class Dataset:
    """All recordings end to end. Recording `r` is the samples from `bounds[r]` up to `bounds[r + 1]`."""

    signal: np.ndarray  # [sample, channel], float32
    labels: np.ndarray  # [sample], int32
    bounds: np.ndarray
    names: tuple[str, ...]
    subjects: tuple[str, ...]  # of each recording
    parts: tuple[str, ...]
    channels: tuple[Channel, ...]
    classes: tuple[str, ...]
    rate: float
    unscored: int | None = None  # a Null class that is trained on but left out of the score
    notes: Notes = field(default_factory=Notes)
    null: int | None = None  # the class that is no event
    short_names: tuple[str, ...] = ()  # of each recording, as tables of predictions give it
    origins: tuple[float, ...] = ()  # of each recording, the time of its first sample on the file's clock
    sources: tuple[int, ...] = ()  # of each recording, a number that it shares with the other pieces of its original
    weights: np.ndarray | None = None  # [sample]: how many samples each stands for, unless that is always one
    takes: tuple[str, ...] = ()  # of each recording, its name in its table's column of recordings
    values: np.ndarray | None = None  # [sample]: the number to predict, or the moments that each sample holds
    scale: Scale | None = None  # where a number is predicted, the classes are its bins
    counted_from: Counted | None = None  # where moments are counted
    everyday: int | None = None  # a class that only `data.background` teaches

    @property
    def target(self) -> Classes:
        """What a model of this data predicts."""
        return Classes(self.classes, self.null, self.unscored, self.everyday, self.scale, self.counted_from)

    @cached_property
    def subject_names(self) -> list[str]:
        """Each subject once, in natural order."""
        return sorted(set(self.subjects), key=natural)

    @cached_property
    def subject_numbers(self) -> np.ndarray:
        """For each recording, its subject's position in `subject_names`."""
        numbers = {name: number for number, name in enumerate(self.subject_names)}
        return np.array([numbers[name] for name in self.subjects])

    def spans(self, recordings: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Give the bounds of these recordings, or of all, as [recording, (start, stop)]."""
        spans = np.stack([self.bounds[:-1], self.bounds[1:]], axis=1)
        return spans if recordings is None else spans[np.asarray(recordings, int)]

    def only(self, spans: np.ndarray) -> "Dataset":
        """Give the dataset whose recordings are these spans."""
        recordings = self.recording_at(spans[:, 0]).tolist()
        samples = np.concatenate([np.arange(start, stop) for start, stop in spans])
        described: dict[str, Any] = {}
        for name in ("names", "subjects", "parts", "short_names", "origins", "sources", "takes"):
            each = getattr(self, name)
            described[name] = each and tuple(each[recording] for recording in recordings)
        return replace(
            self,
            signal=self.signal[samples],
            labels=self.labels[samples],
            bounds=np.cumsum([0, *np.diff(spans)[:, 0]]),
            weights=None if self.weights is None else self.weights[samples],
            values=None if self.values is None else self.values[samples],
            **described,
        )

    def for_splitting(self) -> "Dataset":
        """Give the data as folds see it. Bins and marks are no activities, so they all count as one class."""
        if self.target.is_classes:
            return self
        return replace(self, labels=np.minimum(self.labels, 0), classes=("labelled",), null=None)

    def recordings(self) -> list[Recording]:
        """Give each recording on its own."""
        return [
            Recording(name, subject, self.signal[start:stop], self.labels[start:stop], self.classes, take=take)
            for name, subject, take, (start, stop) in zip(
                self.names, self.subjects, self.takes, self.spans(), strict=True
            )
        ]

    @cached_property
    def copies(self) -> list[tuple[int, int]]:
        """The pairs of recordings of which one is a copy from the other."""
        return copied_pairs(self.signal, self.spans())

    @cached_property
    def people(self) -> np.ndarray:
        """A number for each recording's person. Subjects that share a copied recording are one person."""
        return linked(self.subject_numbers, self.copies)

    @cached_property
    def originals(self) -> np.ndarray:
        """A number for each recording. Pieces and copies of one original have the same."""
        return linked(np.array(self.sources or range(len(self.names))), self.copies)

    def repeats(self) -> np.ndarray:
        """Number from 1 the recordings that neither name, subject nor clock tells apart. All others get 0."""
        alike = defaultdict(list)
        for number, key in enumerate(zip(self.names, self.subjects)):
            alike[key].append(number)
        starts = np.array(self.origins or [0.0] * len(self.names))
        ends = starts + (np.diff(self.bounds) - 1) / self.rate
        repeats = np.zeros(len(self.names), int)
        for numbers in alike.values():
            in_order = sorted(numbers, key=starts.__getitem__)
            if (starts[in_order[1:]] < ends[in_order[:-1]]).any():
                repeats[numbers] = np.arange(len(numbers)) + 1
        return repeats

    def recording_at(self, samples: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, samples, side="right") - 1

    def stretches(self, spans: np.ndarray | None = None) -> np.ndarray:
        """Give [stretch, (start, stop, label)]: the unbroken runs of one label, in some spans or in all recordings."""
        return label_runs(self.labels, self.spans() if spans is None else spans)

    def is_background(self, labels: np.ndarray) -> np.ndarray:
        """Say which of these labels are Null or missing."""
        return (labels == UNLABELLED) | (labels == self.null)

    def changes_inside(self, spans: np.ndarray) -> bool:
        """Say whether any of the spans holds more than one class."""
        for start, stop in spans:
            labels = self.labels[start:stop]
            if (labels[labels != UNLABELLED] != labels.max()).any():
                return True
        return False

    def digest(self) -> str:
        """Give a hash of the samples, the labels and the names, by which a run knows its data."""
        described = [self.subjects, self.parts, names_of(self.channels), self.classes, self.rate]
        digest = hashlib.sha256(json.dumps(described).encode())
        for array in (self.signal, self.labels, self.bounds):
            digest.update(np.ascontiguousarray(array).data)
        for optional in (self.weights, self.values):
            if optional is not None:
                digest.update(optional.data)
        return digest.hexdigest()


def labelled(name: str, subject: str, signal: np.ndarray, label: str, part: str = "") -> Recording:
    """Make a recording of one activity."""
    return Recording(name, subject, signal, np.zeros(len(signal), np.int32), [label], part)
