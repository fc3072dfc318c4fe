"""The two things that every unit has: the `Unit` itself, and a `Layout` for each model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from harjax.config.schema import Config
from harjax.config.sections import Recipe, UnitName, WindowConfig
from harjax.config.shrinking import Ways
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.strata import Strata
from harjax.labelling.novelty import Novelty
from harjax.labelling.parts import Part, sampled_part
from harjax.units.arranged import Arranged
from harjax.units.excerpts import EXAMPLE_SECONDS, Example, around, spread
from harjax.units.framing import Classifier, Framer, Steps
from harjax.units.watching import Watcher

_KEPT_SAMPLES = 2**19  # of a validation part, whose outputs the record keeps
_BLOCK_SECONDS = 0.5  # of the pieces by which unknown motion is noticed


class Unit(ABC):
    """What gets one label. It knows what holds for any model."""

    name: ClassVar[UnitName]
    strata: ClassVar[Strata]
    ignored_keys: ClassVar[tuple[str, ...]]  # that change nothing under this unit
    defaults: ClassVar[dict[str, Any]] = {}  # for keys that the user has not set
    has_moments: ClassVar[bool] = False  # every moment has a label, so there are events, onsets and a decoder
    fills_recording: ClassVar[bool] = False  # a label is for a whole recording, and comes only at its end

    @abstractmethod
    def layout(self, recipe: Recipe, rate: float) -> "Layout":
        """Give the layout of a recipe's model on data of this rate."""

    def scored_by(self, trials: Sequence[Config]) -> "Unit":
        """Give the unit in which these trials can be compared."""
        return self

    def in_words(self, window: WindowConfig) -> str:
        """Name what is scored, for tables of trials."""
        return self.name

    def window_for(self, data: Dataset) -> dict[str, Any]:
        """Give the keys of `window` that the data itself decides, in place of `window.seconds`."""
        return {}

    def smaller_windows(self, recipe: Recipe) -> Ways:
        """Give the keys of `window` that may be lowered so that a model fits a device."""
        return {}

    def warnings(self, data: Dataset, windows: Sequence[WindowConfig]) -> list[str]:
        """Say what would be lost of this data with these windows."""
        return []

    def advice(self, data: Dataset) -> str | None:
        """Suggest another unit if it would suit the data better."""
        return None

    def class_amounts(
        self, labels: np.ndarray, bounds: np.ndarray, classes: int, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Count each class in recordings that lie end to end, between these bounds."""
        return np.bincount(labels - UNLABELLED, weights, classes + 1)[1:].astype(float)


class TrainingExamples(NamedTuple):
    """The examples in some spans, whether they have a label or not. Each array has one entry for each."""

    starts: np.ndarray  # in the arranged signal
    true: np.ndarray
    samples: np.ndarray  # one in the dataset, whose weight the example has
    chances: np.ndarray | None = None  # of being drawn, where they differ


class InC(NamedTuple):
    """What a unit adds to an exported C file."""

    blocks: Sequence[str]  # of code, that its template asks for
    sizes: Mapping[str, int]  # macros
    state: Sequence[tuple[str, str, int]]  # for each field a type, a name and a count, which is 0 for no array


@dataclass(frozen=True)
class Layout(ABC):
    """Which samples each output of a model reads, and which it describes. All sizes are in samples.

    A model that carries a state from sample to sample has a `length` of 0, and an output for each sample.
    """

    unit: ClassVar[Unit]
    length: int
    hop: int
    after: int = 1  # by sample, how much of the window lies from the step's centre on

    @property
    def lead(self) -> int:
        """How far a window begins before the first sample of its step."""
        return 0

    @property
    def delay(self) -> int:
        """The furthest that an output looks beyond a sample that it describes."""
        return self.hop // 2 + self.after - 1

    @property
    def fewest_samples(self) -> int:
        """The length of the shortest recording that gets a label."""
        return 1

    @property
    def compatibility(self) -> Hashable:
        """What the members of one ensemble must share."""
        return self

    def extent(self, count: int) -> int:
        """Give the samples that so many windows in a row cover."""
        return (count - 1) * self.hop + self.length

    def offset_of(self, member: "Layout") -> int:
        """Give where a member's window begins within this ensemble's."""
        return (self.length - self.after) - (member.length - member.after)

    def decoder_steps(self, max_delay: int) -> int:
        """Give the steps that a decoder may look ahead, if the labels may be `max_delay` samples late in all."""
        return max((max_delay - self.delay) // self.hop, 0)

    def answers_within(self, max_delay: int) -> bool:
        """Say whether it looks no further ahead than so many samples, where that is asked of it."""
        return True

    def joined(self, members: Sequence["Layout"]) -> "Layout":
        """Give the layout of an ensemble of this and other members that are compatible with it."""
        return self

    @abstractmethod
    def counts(self, sizes: np.ndarray) -> np.ndarray:
        """Give the number of windows in recordings of these sizes."""

    def arrange(self, signal: np.ndarray, spans: np.ndarray) -> Arranged:
        """Arrange these spans, which are distinct and in order, so that each window is a slice of one array."""
        return Arranged(signal, spans, spans, spans[:, 0], self.counts(spans[:, 1] - spans[:, 0]), self.hop)

    @abstractmethod
    def training_examples(
        self, labels: np.ndarray, spans: np.ndarray, arranged: Arranged, window: WindowConfig
    ) -> TrainingExamples:
        """Give the windows to train on. `window` has the step between them, where the unit leaves that open."""

    @abstractmethod
    def part(self, labels: np.ndarray, spans: np.ndarray, rule: str | None, weights: np.ndarray | None = None) -> Part:
        """Lay the outputs over spans that are in order, and give the truth that each is scored against.

        Args:
            labels: those of the dataset's samples.
            spans: [span, (start, stop)].
            rule: the `window.label` that gives a window its truth, or None to score it on every sample.
            weights: those of the dataset's samples, if it was thinned.
        """

    def sampled_part(
        self, data: Dataset, spans: np.ndarray, part: Part, most: int = _KEPT_SAMPLES
    ) -> tuple[Part, np.ndarray]:
        """Give a weighted part of about `most` samples that stands for a larger one, and which outputs it has."""
        return sampled_part(data, spans, part, most)

    def spans_of_windows(self, spans: np.ndarray, part: Part) -> np.ndarray:
        """Give the number of the span that each window of a part lies in."""
        return part.span

    def outputs(
        self, windows: np.ndarray, spans: np.ndarray, part: Part, prior: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Turn the probabilities of a part's windows into those of its outputs. `prior` gives the classes' shares."""
        return windows

    def example_samples(self, rate: float) -> int:
        """Give the length of an example that a run keeps for fine-tuning."""
        return self.length + round(EXAMPLE_SECONDS * rate)

    def kept_examples(self, data: Dataset, label: int, count: int) -> list[Example]:
        """Give at most so many examples of a class, spread evenly over the data."""
        samples = np.flatnonzero(data.labels == label)
        apart = len(samples) // max(round(data.rate / 2), 1) + 1  # pieces that are closer would be near copies
        return around(data, spread(samples, min(count, apart)), self.example_samples(data.rate))

    @abstractmethod
    def framer(self, model: Classifier, memory: float) -> Framer:
        """Give what labels one recording as it arrives. `memory` is the share that a running average keeps."""

    def answers(self, steps: Steps, null: int | None) -> Steps:
        """Give those of a framer's labels that a user is given."""
        return steps

    def blank_novelty(self, sensors: list[list[int]], rate: float) -> Novelty:
        """Give boxes of no class yet, from which a watcher fits them."""
        return Novelty(sensors, [], max(round(_BLOCK_SECONDS * rate), 8), [], [], [], rate)

    @abstractmethod
    def watcher(self, novelty: Novelty) -> Watcher:
        """Give what notices unknown motion, in a stored part or in one recording as it arrives."""

    def describe(self) -> dict[str, Any]:
        """Give what an export's JSON says of how to feed the model."""
        window = {"length": self.length, "step": self.hop, "lead": self.lead, "pooled": False}
        return {"unit": self.unit.name, "window": window if self.length else None}

    @abstractmethod
    def in_c(self, channels: int, classes: int, streams: bool) -> InC:
        """Plan the C of its framer, which is `by_UNIT.c`. A model that `streams` takes one step at a time."""


def joint_layout(members: Sequence[Layout]) -> Layout:
    """Give the layout of an ensemble."""
    return members[0].joined(members)


def delay_in_samples(seconds: float, rate: float) -> int:
    """Round a delay down to whole samples."""
    return math.floor(seconds * rate + 1e-6)
