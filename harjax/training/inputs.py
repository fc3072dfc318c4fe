"""What one recipe reads: the prepared signal, and for each fold its fitted scaling and its parts."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from harjax.config.sections import Recipe, WindowConfig
from harjax.data import windows as windowing
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.splits import Fold, distinct_spans
from harjax.data.windows import Windows
from harjax.errors import HarjaxError
from harjax.labelling.amounts import scoring_of
from harjax.labelling.parts import Part
from harjax.labelling.scoring import Scoring
from harjax.training.feature_table import FeatureTable, augmented_copies, plain_table
from harjax.training.memo import Memo
from harjax.transforms import ranges
from harjax.transforms.compression import compress
from harjax.transforms.pipeline import InputStatistics, make_pipeline
from harjax.units import layout_of
from harjax.units.arranged import Arranged
from harjax.user_code import Code

Value = TypeVar("Value")

_WATCHED_SAMPLES = 2**18


class TrainPart(NamedTuple):
    """What one fold trains on, and what was fitted to it."""

    examples: Windows  # their starts in the arranged signal; for a per-sample model, the labelled samples
    chances: np.ndarray | None  # of each example being drawn, where they differ
    fitted: InputStatistics
    class_weights: np.ndarray
    shares: np.ndarray  # of each class among the examples
    kept: float  # the share of windows that compression left

    def some(self, most: int | None) -> np.ndarray:
        """Give the positions of at most `most` examples, evenly spaced by their chances."""
        count = len(self.examples.starts)
        if most is None or count <= most:
            return np.arange(count)
        totals = np.cumsum(np.ones(count) if self.chances is None else self.chances)
        return np.unique(np.searchsorted(totals, (np.arange(most) + 0.5) * totals[-1] / most))


class Inputs:
    """Everything is worked out when it is first needed, and kept in the memo for other recipes that need the same."""

    def __init__(
        self,
        recipe: Recipe,
        data: Dataset,
        folds: Sequence[Fold],
        scoring: Scoring | None = None,
        memo: Memo | None = None,
        code: Code | None = None,
        spans: np.ndarray | None = None,
        hop: int | None = None,
    ) -> None:
        """`spans` holds those of all the folds' parts, and `memo` must have served no other data or spans.

        `hop` replaces the model's own, for a member of an ensemble that has longer steps.
        """
        self.recipe = recipe
        self.data = data
        self.folds = folds
        self.code = code or {}
        self.scoring = scoring or scoring_of(data.target, data.rate).with_values(data.values)
        self.spans = distinct_spans(folds) if spans is None else spans
        self.memo = memo or Memo()
        self.pipeline, self._columns = make_pipeline(recipe, data.channels, data.rate)

        alone = layout_of(recipe, data.rate)
        self.layout = replace(alone, hop=hop or alone.hop)
        self.alone = alone
        self.in_blocks = recipe.model.shares_work and self.layout.hop % alone.hop == 0
        self._sees_windows = bool(alone.length) and not recipe.model.sees_features
        self.by_crops = self._sees_windows and alone.unit.has_moments
        self._rule = None if self.scoring.by_sample else recipe.window.label
        self._stream_key = (tuple(self._columns), self.pipeline.config.fusion != "none")

    def shared(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Give what any recipe with this signal and layout has made under a key, or else make it."""
        return self.memo.get((self._stream_key, self.layout, key), make)

    def _stream(self) -> np.ndarray:
        data = self.data
        signal = data.signal if self._columns == list(range(len(data.channels))) else data.signal[:, self._columns]
        if self.pipeline.config.fusion == "none":
            return signal
        return np.concatenate([self.pipeline.causal_stage()(signal[start:stop]) for start, stop in data.spans()])

    @cached_property
    def arranged(self) -> Arranged:
        def make() -> Arranged:
            return self.layout.arrange(self.memo.get(self._stream_key, self._stream), self.spans)

        return self.shared("arranged", make)

    @property
    def signal(self) -> np.ndarray:
        return self.arranged.signal

    @cached_property
    def plain_table(self) -> FeatureTable | None:
        """The features of all windows, for a model that sees nothing else."""
        if not self.pipeline.summary:
            return None
        if not self.arranged.counts.any():
            raise self._nothing_in("the data", self.spans)
        return self.shared(("table", self.pipeline.summary), lambda: plain_table(self.pipeline, self.arranged))

    def _zeros(self) -> np.ndarray:
        channels = self.pipeline.channels
        return np.array([ranges.zeros(self.signal[start:stop], channels) for start, stop in self.arranged.places])

    @cached_property
    def table(self) -> FeatureTable | None:
        """The same with augmented copies, for training."""
        plain = self.plain_table
        if plain is None:
            return None
        function = self.code.get(self.recipe.augment.function or "")
        zeros = self.shared("zeros", self._zeros)
        make = partial(augmented_copies, plain, self.pipeline, self.arranged, zeros, self.recipe, function)
        copies, copied = self.shared(("copies", self.source_key), make)
        return plain._replace(copies=copies, copied=copied)

    @property
    def source_key(self) -> Hashable:
        """Tells apart the arrays that training reads on the device."""
        table = (self.pipeline.summary, self.recipe.seed, self.recipe.augment) if self.pipeline.summary else None
        return self._stream_key, self.layout, table

    def _nothing_in(self, name: str, spans: np.ndarray) -> HarjaxError:
        if self.layout.fewest_samples == 1:
            return HarjaxError(f"In {name} there is no labelled sample. Choose another split.")
        return HarjaxError(
            f"In {name} there is no labelled window of {self.layout.length} samples "
            f"(its longest recording has {np.diff(spans).max()} samples). Lower window.length."
        )

    def part(self, spans: np.ndarray, name: str = "the data") -> Part:
        """Give the outputs and the truth of some spans. `name` is for the message if nothing in them has a label."""
        key = ("part", self.layout, self._rule, spans.tobytes())
        part = self.memo.get(key, lambda: self.layout.part(self.data.labels, spans, self._rule, self.data.weights))
        if not len(part.truth.at):
            raise self._nothing_in(name, spans)
        return part

    def spans_of(self, fold: int, name: str) -> np.ndarray:
        """Give a fold's train part, its validation part or one of its test sets."""
        parts = self.folds[fold]
        return ({"train": parts.train, "validation": parts.validation} | parts.tests)[name]

    def named_part(self, fold: int, name: str) -> Part:
        return self.part(self.spans_of(fold, name), f"the {name} part of fold {fold}")

    def watched(self, fold: int) -> tuple[Part, np.ndarray]:
        """Give what is validated after each epoch, and the starts of its windows.

        Where an epoch has a fixed cost, so has this: it is a weighted sample of a large validation part.
        """
        spans = self.folds[fold].validation
        part = self.named_part(fold, "validation")
        starts = self.arranged.starts(spans)
        one_each = len(starts) == len(part.at)
        if not (self.recipe.train.epoch_steps and one_each and np.diff(spans).sum() >= 2 * _WATCHED_SAMPLES):
            return part, starts
        key = ("watched", self.layout, self._rule, spans.tobytes())
        sample, kept = self.memo.get(key, lambda: self.layout.sampled_part(self.data, spans, part, _WATCHED_SAMPLES))
        return sample, starts[kept]

    def outputs_of(self, fold: int, spans: np.ndarray, part: Part, windows: np.ndarray) -> np.ndarray:
        """From the probabilities of a part's windows, give those of its outputs. A take's are those of its pieces."""
        return self.layout.outputs(windows, spans, part, lambda: self.train_part(fold).shares)

    @property
    def _train_window(self) -> WindowConfig:
        """The windows to train on. Where windows are split at random, each span is one, so a finer step adds none."""
        window = self.recipe.window
        step = window.train_step if self.recipe.model.uses("window.train_step") else None
        return window.model_copy(update={"step": step or self.layout.hop})

    def _examples(self, spans: np.ndarray, name: str) -> tuple[Windows, np.ndarray | None, np.ndarray]:
        """Give the labelled examples in some spans, their chances of being drawn, and their weights in the data."""
        labels = self.data.labels
        layout = self.layout
        if layout.length:
            starts, true, samples, chances = layout.training_examples(labels, spans, self.arranged, self._train_window)
        else:
            starts = samples = windowing.positions(spans)
            true = labels[starts]
            chances = None

        labelled = true != UNLABELLED
        if not labelled.any():
            raise self._nothing_in(name, spans)
        examples = Windows(starts[labelled], true[labelled])
        chances = None if chances is None else chances[labelled]
        weights = np.broadcast_to(np.float32(1), len(examples.starts))
        if self.data.weights is not None:
            weights = self.data.weights[samples[labelled]]
            chances = weights.astype(float) if chances is None else chances * weights
        evens_out = layout.unit.has_moments and self.data.target.is_classes
        if evens_out and layout.length and not self.by_crops:  # so that a rare class is met
            chances = weights * np.bincount(examples.labels, weights)[examples.labels] ** -0.5
        return examples, chances, weights

    def _compressed(self, examples: Windows) -> np.ndarray:
        def vectors(which: np.ndarray) -> np.ndarray:
            windows = windowing.gather(self.signal, examples.starts[which], self.layout.length)
            return self.pipeline.for_compression(windows).reshape(len(which), -1)

        return compress(vectors, examples.labels, self.recipe.input.compression, self.recipe.input.similarity)

    def _input_statistics(self, spans: np.ndarray, examples: Windows) -> InputStatistics:
        """Fit the ranges and the scaling of the input. Those of the raw signal are alike for all kinds of features."""
        places = self.arranged.places[self.arranged.find(spans)]
        fit = partial(self.pipeline.fit, self.signal, places, examples.starts)
        if not self.pipeline.summary:
            return fit()
        return self.shared(("statistics", self.pipeline.config, spans.tobytes()), fit)

    def _train_part(self, fold: int) -> TrainPart:
        """Gather a fold's training examples, and fit the scaling and the class weights to them."""
        spans = self.folds[fold].train
        examples, chances, amounts = self._examples(spans, f"the train part of fold {fold}")
        fitted = self._input_statistics(spans, examples)

        kept = 1.0
        if self.recipe.input.compression < 1 and self._sees_windows and not self.by_crops:
            keep = self._compressed(examples)
            examples = Windows(examples.starts[keep], examples.labels[keep])
            chances = None if chances is None else chances[keep]
            amounts = amounts[keep]
            kept = float(keep.mean())

        counts = np.bincount(examples.labels, amounts, self.data.target.outputs)
        weights = self.data.target.loss_weights(counts, self.recipe.train.class_weights)
        return TrainPart(examples, chances, fitted, weights, counts / counts.sum(), kept)

    def _tabulated(self, part: TrainPart) -> TrainPart:
        assert self.table is not None
        rows, example = self.table.with_copies(part.examples.starts)
        return part._replace(
            examples=Windows(rows, part.examples.labels[example]),
            chances=None if part.chances is None else part.chances[example],
            fitted=part.fitted | self.pipeline.fit_summary(self.table.read, rows),
        )

    def train_part(self, fold: int) -> TrainPart:
        """Give what a fold trains on. With a table, its examples are rows of that."""
        recipe = self.recipe
        same = (self.pipeline, self._sees_windows, self._train_window, recipe.input, recipe.train.class_weights)
        key = (*same, self.folds[fold].train.tobytes())
        part = self.shared(key, lambda: self._train_part(fold))
        if self.pipeline.summary:
            return self.shared((key, self.source_key), lambda: self._tabulated(part))
        return part

    def notes(self, fold: int) -> list[str]:
        """Give what the user should know about a fold's train part."""
        asked = self.recipe.input
        if not self.recipe.model.uses("input.compression") or self.train_part(fold).kept <= asked.compression + 0.01:
            return []
        return [
            f"input.compression kept {self.train_part(fold).kept:.0%} of fold {fold}'s windows, not "
            f"{asked.compression:.0%}: in some classes too few have a similarity of {asked.similarity}."
        ]
