"""What one trial trains on: the prepared signal, and for each fold its fitted scaling and its batches."""

from functools import partial
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data import windows as windowing
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold
from harjax.data.windows import Windows
from harjax.errors import HarjaxError
from harjax.metrics import Scoring
from harjax.training import batches, scored_parts
from harjax.training.batches import Batches
from harjax.training.feature_table import FeatureTable, feature_table
from harjax.training.memo import Memo
from harjax.training.scored_parts import ScoredPart
from harjax.transforms.compression import compress
from harjax.transforms.pipeline import InputStatistics, make_pipeline
from harjax.user_code import Code

MEMO_BYTES = 2**30
_WATCHED_SAMPLES, _WATCHED_PIECE = 2**18, 2**12


class TrainPart(NamedTuple):
    spans: np.ndarray
    examples: Windows  # for a per-sample model, the labelled samples
    fitted: InputStatistics
    class_weights: np.ndarray
    shares: np.ndarray  # of each class among the examples
    kept: float  # the share of windows that compression left


class Inputs:
    def __init__(
        self,
        recipe: Recipe,
        data: Dataset,
        folds: list[Fold],
        scoring: Scoring | None = None,
        memo: Memo | None = None,
        code: Code | None = None,
    ) -> None:
        """`memo` must have served no other data."""
        self.recipe, self.data, self.folds, memo = recipe, data, folds, memo or Memo(MEMO_BYTES)
        self.code = code or {}
        self.scoring = (scoring or Scoring(unscored=data.unscored)).with_code(self.code)
        self.pipeline, columns = make_pipeline(recipe, data.channels, data.rate)
        self.signal = data.signal if columns == list(range(len(data.channels))) else data.signal[:, columns]
        if self.pipeline.config.fusion != "none":
            self.signal = np.concatenate([self.pipeline.causal_stage()(self.signal[a:b]) for a, b in data.spans()])
        same = (self.pipeline, recipe.model.kind, recipe.window, recipe.input, recipe.train.class_weights)
        self.train = [
            memo.get((*same, fold.train.tobytes()), partial(self._train_part, fold, number))
            for number, fold in enumerate(folds)
        ]
        self.notes = [
            f"input.compression kept {part.kept:.0%} of fold {number}'s windows, not {recipe.input.compression:.0%}: "
            f"in some classes too few have a similarity of {recipe.input.similarity}."
            for number, part in enumerate(self.train)
            if part.kept > recipe.input.compression + 0.01 and recipe.model.uses("input.compression")
        ][:1]
        for number, fold in enumerate(folds):
            for name, spans in ({"validation": fold.validation} | fold.tests).items():
                if len(spans) and not (self.scoring.by_sample and len(self.scored(spans).starts)):
                    self.examples(spans, f"the {name} part of fold {number}")
        # Few long recordings cannot fill many rows.
        parallel = [
            np.diff(s).sum() / np.diff(s).max() for f in folds for s in [f.validation if len(f.validation) else f.train]
        ]
        self.eval_rows = 128 if self.pipeline.length else int(np.clip(np.median(parallel) // 4 * 4, 4, 32))
        self.table: FeatureTable | None = None
        if self.pipeline.rich:
            self._tabulate(memo)

    def _tabulate(self, memo: Memo) -> None:
        """From here on, a train part's examples are rows of the table."""
        asked = [spans for k in range(len(self.folds)) for spans in self.parts(k).values()]
        asked += [self.watched(fold.validation) for fold in self.folds if len(fold.validation)]
        starts = [*(self.scored(spans).starts for spans in asked), *(part.examples.starts for part in self.train)]
        channels = self.pipeline.channels
        self.table = feature_table(
            self.recipe, self.signal, channels, np.unique(np.concatenate(starts)), memo, self.code
        )
        for number, part in enumerate(self.train):
            rows = self.table.rows(part.examples.starts)
            self.train[number] = part._replace(
                examples=Windows(rows.ravel(), np.tile(part.examples.labels, len(rows))),
                fitted=part.fitted | self.pipeline.fit_rich(self.table.values, rows.ravel()),
            )

    def watched(self, spans: np.ndarray) -> np.ndarray:
        """What is validated after each epoch. Where an epoch has a fixed cost, so has this: evenly spread pieces."""
        every, hop = int(np.diff(spans).sum() // _WATCHED_SAMPLES), self.recipe.window.hop
        if not self.recipe.train.epoch_steps or every < 2:
            return spans
        size = -(-max(_WATCHED_PIECE, 8 * self.recipe.window.length) // hop) * hop  # keeps the windows where they were
        pieces = np.array([(at, min(at + size, stop)) for start, stop in spans for at in range(start, stop, size)])
        return pieces[::every] if len(self.scored(pieces[::every]).starts) else spans

    def examples(self, spans: np.ndarray, part: str = "the data", step: int | None = None) -> Windows:
        labels, window = self.data.labels, self.recipe.window.model_copy(update={"step": step} if step else {})
        if self.pipeline.length:
            found = windowing.cut(labels, spans, window)
            longest = f"its longest recording has {np.diff(spans).max()} samples"
            problem = f"no labelled window of {window.length} samples ({longest}). Lower window.length"
        else:
            samples = scored_parts.labelled_samples(labels, spans)
            found, problem = Windows(samples, labels[samples]), "no labelled sample. Choose another split"
        if not len(found.starts):
            raise HarjaxError(f"In {part} there is {problem}.")
        return found

    def _train_part(self, fold: Fold, number: int) -> TrainPart:
        # Where windows are split at random, each span is one window, so a finer step adds none.
        step = self.recipe.window.train_step if self.recipe.model.uses("window.train_step") else None
        examples = self.examples(fold.train, f"the train part of fold {number}", step)
        asked, kept = self.recipe.input, 1.0
        fitted = self.pipeline.fit(self.signal, fold.train, examples.starts)
        if asked.compression < 1 and self.recipe.model.kind == "window":

            def vectors(which: np.ndarray) -> np.ndarray:
                windows = windowing.gather(self.signal, examples.starts[which], self.recipe.window.length)
                return self.pipeline.for_compression(windows).reshape(len(which), -1)

            keep = compress(vectors, examples.labels, asked.compression, asked.similarity)
            examples, kept = Windows(examples.starts[keep], examples.labels[keep]), keep.mean()
        counts = np.bincount(examples.labels, minlength=len(self.data.classes))
        balanced = counts.sum() / np.count_nonzero(counts) / np.maximum(counts, 1)
        weights = balanced if self.recipe.train.class_weights == "balanced" else np.ones(len(counts))
        return TrainPart(fold.train, examples, fitted, weights.astype(np.float32), counts / counts.sum(), kept)

    def epoch(self, fold: int, rng: np.random.Generator) -> Batches:
        part, train, warp = self.train[fold], self.recipe.train, self.recipe.augment.time_warp
        if self.pipeline.length:
            return batches.shuffled_windows(part.examples, train.batch_size, rng, train.epoch_steps)
        train = train.model_copy(update={"truncation": self.recipe.model.whole_strides(train.truncation)})
        if train.batching != "streams":
            return batches.random_spans(self.data.labels, part.spans, train, warp, rng)
        return batches.jumping_streams(self.data.labels, part.spans, part.examples.starts, train, warp, rng)

    def scored(self, spans: np.ndarray) -> ScoredPart:
        if not self.pipeline.length:
            return scored_parts.each_sample(self.data.labels, spans)
        cut = scored_parts.windows_by_sample if self.scoring.by_sample else scored_parts.each_window
        return cut(self.data.labels, spans, self.recipe.window)

    def parts(self, fold: int, tests_only: bool = False) -> dict[str, np.ndarray]:
        """What a fold is scored on. Without a validation part, its train part gives a trial its value."""
        own = self.folds[fold]
        held = {"validation": own.validation} if len(own.validation) else {"train": own.train}
        return own.tests if tests_only else held | own.tests

    @property
    def _eval_chunk(self) -> int:
        return self.recipe.model.whole_strides(batches.EVAL_CHUNK)

    def in_order(self, part: ScoredPart) -> Batches:
        if self.pipeline.length:
            return batches.ordered_windows(
                self.table.rows(part.starts)[0] if self.table else part.starts, self.eval_rows
            )
        return batches.ordered_samples(self.data.labels, part.spans, self.eval_rows, self._eval_chunk)

    def example_batch(self) -> tuple[np.ndarray, np.ndarray]:
        """The shapes of one step of `in_order`: its indices, and which rows keep their state."""
        shape = (self.eval_rows,) if self.pipeline.length else (self.eval_rows, self._eval_chunk)
        return np.zeros(shape, np.int32), np.zeros(self.eval_rows, bool)
