"""What one trial trains on: the prepared signal, and for each fold its fitted scaling and its batches."""

from dataclasses import dataclass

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
from harjax.training.scored_parts import ScoredPart
from harjax.transforms.compression import compress
from harjax.transforms.pipeline import InputStatistics, make_pipeline


@dataclass(frozen=True)
class TrainPart:
    spans: np.ndarray
    examples: Windows  # for a per-sample model, the labelled samples
    fitted: InputStatistics
    class_weights: np.ndarray
    shares: np.ndarray  # of each class among the examples


class Inputs:
    def __init__(self, recipe: Recipe, data: Dataset, folds: list[Fold], scoring: Scoring | None = None) -> None:
        self.recipe, self.data, self.folds = recipe, data, folds
        self.scoring = scoring or Scoring(unscored=data.unscored)
        self.pipeline, columns = make_pipeline(recipe, data.channels, data.rate)
        self.signal = data.signal if columns == list(range(len(data.channels))) else data.signal[:, columns]
        if self.pipeline.config.fusion != "none":
            self.signal = np.concatenate([self.pipeline.causal_stage()(self.signal[a:b]) for a, b in data.spans()])
        self.notes: list[str] = []
        self.train = [self._train_part(fold, number) for number, fold in enumerate(folds)]
        for number, fold in enumerate(folds):
            for name, spans in ({"validation": fold.validation} | fold.tests).items():
                if len(spans) and not (self.scoring.by_sample and len(self.scored(spans).starts)):
                    self.examples(spans, f"the {name} part of fold {number}")
        # Few long recordings cannot fill many rows.
        parallel = [
            np.diff(s).sum() / np.diff(s).max() for f in folds for s in [f.validation if len(f.validation) else f.train]
        ]
        self.eval_rows = 128 if self.pipeline.length else int(np.clip(np.median(parallel) // 4 * 4, 4, 32))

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
        examples = self.examples(fold.train, f"the train part of fold {number}", self.recipe.window.train_step)
        asked = self.recipe.input
        fitted = self.pipeline.fit(self.signal, fold.train, examples.starts)
        if asked.compression < 1 and self.recipe.model.kind == "window":

            def vectors(which: np.ndarray) -> np.ndarray:
                windows = windowing.gather(self.signal, examples.starts[which], self.recipe.window.length)
                return self.pipeline.derive(windows).reshape(len(which), -1)

            keep = compress(vectors, examples.labels, asked.compression, asked.similarity)
            examples = Windows(examples.starts[keep], examples.labels[keep])
            if keep.mean() > asked.compression + 0.01 and not self.notes:
                kept = f"kept {keep.mean():.0%} of fold {number}'s windows, not {asked.compression:.0%}"
                reason = f"in some classes too few have a similarity of {asked.similarity}"
                self.notes.append(f"input.compression {kept}: {reason}.")
        counts = np.bincount(examples.labels, minlength=len(self.data.classes))
        balanced = counts.sum() / np.count_nonzero(counts) / np.maximum(counts, 1)
        weights = balanced if self.recipe.train.class_weights == "balanced" else np.ones(len(counts))
        return TrainPart(fold.train, examples, fitted, weights.astype(np.float32), counts / counts.sum())

    def epoch(self, fold: int, rng: np.random.Generator) -> Batches:
        part, train, warp = self.train[fold], self.recipe.train, self.recipe.augment.time_warp
        if self.pipeline.length:
            return batches.shuffled_windows(part.examples, train.batch_size, rng)
        if train.batching == "spans":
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

    def in_order(self, part: ScoredPart) -> Batches:
        if self.pipeline.length:
            return batches.ordered_windows(part.starts, self.eval_rows)
        return batches.ordered_samples(self.data.labels, part.spans, self.eval_rows)

    def example_batch(self) -> tuple[np.ndarray, np.ndarray]:
        """The shapes of one step of `in_order`: its indices, and which rows keep their state."""
        shape = (self.eval_rows,) if self.pipeline.length else (self.eval_rows, batches.EVAL_CHUNK)
        return np.zeros(shape, np.int32), np.zeros(self.eval_rows, bool)
