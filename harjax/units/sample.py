"""`unit: sample`: every moment of a recording gets a label."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harjax.config.sections import Recipe, UnitName, WindowConfig
from harjax.config.shrinking import Ways, smaller
from harjax.data import marks, takes
from harjax.data.dataset import Dataset
from harjax.data.strata import WholeEvents
from harjax.labelling import decoder as decoding
from harjax.labelling.novelty import Novelty, sums_at
from harjax.labelling.parts import Part, numbered, truth_by_sample
from harjax.units.arranged import Arranged, aligned
from harjax.units.base import InC, Layout, TrainingExamples, Unit, delay_in_samples
from harjax.units.framing import Classifier, Framer, Steps, joined
from harjax.units.sliding import SlidingFramer, SlidingWatcher
from harjax.units.watching import Watcher, WatcherInC, spans_around

_WINDOW_SHARE = 0.8  # of max_delay, that a window may look ahead. The decoder has the rest.
_PATIENCE = 4  # blocks on end, for which the signal must be unlike its label's


class Samples(Unit):
    """The unit that labels every sample."""

    name: ClassVar[UnitName] = "sample"
    strata = WholeEvents(needs_whole_windows=False)
    ignored_keys = ("window.stretch", "window.pooled", "window.label")
    has_moments = True
    step_seconds: ClassVar[float] = 0.5  # between two outputs of a model that sees windows

    def layout(self, recipe: Recipe, rate: float) -> Layout:
        if recipe.model.carries_state:
            return SampleLayout(0, 1)
        plan = recipe.model.step_plan(recipe.max_delay, rate)
        if plan:
            length, hop, after, seconds_ahead = plan
        else:
            length = recipe.window.length
            hop = recipe.window.step or min(recipe.window.hop, max(1, round(self.step_seconds * rate)))
            after = (length + 1) // 2
            seconds_ahead = _WINDOW_SHARE * recipe.max_delay
        return SampleLayout(length, hop, min(after, delay_in_samples(seconds_ahead, rate) - hop // 2 + 1))

    def smaller_windows(self, recipe: Recipe) -> Ways:
        length = recipe.window.length
        return {"window.length": smaller(length, [max(length * eighths // 8, 16) for eighths in (6, 4, 3, 2, 1)], 1)}

    def advice(self, data: Dataset) -> str | None:
        return (marks.suggestion(data) or takes.suggestion(data)) if data.target.is_classes else None


SAMPLES = Samples()


@dataclass(frozen=True)
class SampleLayout(Layout):
    """Output `j` describes the `hop` samples from `j * hop` on, which are called a step.

    It reads a window around the step's centre. Beyond the ends of the recording, the first and the last sample repeat.
    """

    unit: ClassVar[Unit] = SAMPLES

    @property
    def lead(self) -> int:
        return self.length - self.after - self.hop // 2 if self.length else 0

    @property
    def reach(self) -> int:
        """How many of a step's own samples have surely arrived when its output is known."""
        return min(self.hop, self.delay + 1)

    @property
    def compatibility(self) -> Hashable:
        return None if self.length else self

    def answers_within(self, max_delay: int) -> bool:
        return self.delay <= max_delay

    def joined(self, members: Sequence[Layout]) -> Layout:
        """Give the longest of the members' steps, and a window that holds all of theirs."""
        if not self.length:
            return self
        before = max(member.length - member.after for member in members)
        after = max(member.after for member in members)
        return type(self)(before + after, max(member.hop for member in members), after)

    def counts(self, sizes: np.ndarray) -> np.ndarray:
        return -(-sizes // self.hop) if self.length else sizes

    def arrange(self, signal: np.ndarray, spans: np.ndarray) -> Arranged:
        if not self.length:
            return super().arrange(signal, spans)
        sizes = spans[:, 1] - spans[:, 0]
        counts = self.counts(sizes)
        before = max(self.lead, 0)
        needed = before + np.maximum((counts - 1) * self.hop + self.length - self.lead, sizes)
        totals = -(-needed // self.hop) * self.hop  # so that the steps of all spans lie on one grid
        bases = np.cumsum(totals) - totals

        padded = aligned(totals.sum(), signal.shape[1])
        for (start, stop), base, total in zip(spans, bases, totals):
            end = base + before + stop - start
            padded[base : base + before] = signal[start]
            padded[base + before : end] = signal[start:stop]
            padded[end : base + total] = signal[stop - 1]
        places = np.column_stack([bases + before, bases + before + sizes])
        return Arranged(padded, spans, places, bases + before - self.lead, counts, self.hop)

    def training_examples(
        self, labels: np.ndarray, spans: np.ndarray, arranged: Arranged, window: WindowConfig
    ) -> TrainingExamples:
        span, place = numbered(self.counts(spans[:, 1] - spans[:, 0]))
        centres = np.minimum(spans[span, 0] + place * self.hop + self.hop // 2, spans[span, 1] - 1)
        return TrainingExamples(arranged.starts(spans), labels[centres], centres)

    def part(self, labels: np.ndarray, spans: np.ndarray, rule: str | None, weights: np.ndarray | None = None) -> Part:
        counts = self.counts(spans[:, 1] - spans[:, 0])
        span, place = numbered(counts if rule else np.maximum(counts, 1))
        at = spans[span, 0] + place * self.hop
        return Part(at, span, truth_by_sample(labels, weights, spans, at, span))

    def framer(self, model: Classifier, memory: float) -> Framer:
        return _SampleFramer(self, model, memory)

    def watcher(self, novelty: Novelty) -> Watcher:
        return _StepWatcher(novelty, self)

    def in_c(self, channels: int, classes: int, streams: bool) -> InC:
        window = self.hop if streams else max(self.length, 1)
        warm_up = self.length // self.hop - 1 if streams else 0
        state = [("float", "window", window * channels), ("float", "latest", channels)]
        state += [
            ("int32_t", name, 0) for name in ("filled", "begun", "warmed", "waited", "unlabelled", "unclassified")
        ]
        return InC(["by_sample"], {"WINDOW": window, "HOP": self.hop, "LEAD": self.lead, "WARM_UP": warm_up}, state)


class _SampleFramer(SlidingFramer):
    def flush(self) -> Steps:
        pieces = [self._nothing]
        missing = self._steps_begun() - self._outputs
        if missing:
            pieces.append(self._decode(self._next_windows(missing, self._layout.length + self._layout.hop)))
        if self._model.decoder.lag:
            pieces.append(self._placed(decoding.flush(self._model.decoder, self._decoding), self._outputs))
        return joined(pieces)


def _held_for(excess: np.ndarray, place: np.ndarray, patience: int) -> np.ndarray:
    """Give each step's least excess over itself and the steps before it. `place` counts the steps of its recording."""
    least = np.where(place >= patience - 1, excess, -np.inf)
    for back in range(1, min(patience, len(excess))):
        least[back:] = np.minimum(least[back:], excess[:-back])
    return least


class _StepWatcher(SlidingWatcher):
    """Checks each step by the latest block that has ended. A label is unknown after two seconds outside its box."""

    def __init__(self, novelty: Novelty, layout: SampleLayout) -> None:
        super().__init__(novelty, layout)
        self._reach = layout.reach
        self._patience = -(-_PATIENCE * novelty.block // layout.hop)  # steps
        self._recent = np.zeros(0)  # the excess of the latest steps
        self._steps = 0
        self._checked = (-2, 0)  # the latest block and label
        self._judgement = np.zeros(1), np.zeros(1, bool)  # how far that lay outside its box, and whether it was frozen

    def _check_novelty(
        self, signal: np.ndarray, starts: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Check each step by the block that begins at its entry of `starts`, which is negative if none has ended."""
        novelty = self._novelty
        checked = np.flatnonzero(starts >= 0)
        classes = len(novelty.low)
        pairs, which = np.unique(starts[checked] * classes + labels[checked], return_inverse=True)
        distinct_starts, distinct_labels = np.divmod(pairs, classes)
        found = novelty.check(sums_at(signal, distinct_starts, novelty.block), distinct_labels)

        outside = np.full(len(labels), np.inf)
        frozen = np.zeros(len(labels), bool)
        outside[checked] = found[0][which]
        frozen[checked] = found[1][which]
        return outside, frozen

    def excess(self, signal: np.ndarray, spans: np.ndarray, part: Part, labels: np.ndarray) -> np.ndarray:
        novelty = self._novelty
        first, stop = spans_around(spans, part).T
        block = (np.minimum(part.at + self._reach, stop) - first) // novelty.block - 1
        outside, frozen = self._check_novelty(signal, np.where(block < 0, -1, first + block * novelty.block), labels)
        excess = novelty.excess(outside, self._dead_in(part, frozen), labels)
        return _held_for(excess, numbered(part.sizes)[1], self._patience)

    def unknown(self, steps: Steps, seen: int) -> np.ndarray:
        assert self._samples is not None
        novelty = self._novelty
        labels = steps.decoded.labels
        block = np.minimum(steps.first + self._reach, seen) // novelty.block - 1
        if len(labels) == 1 and (block[0], labels[0]) == self._checked:  # the usual live case
            outside, frozen = self._judgement
        else:
            outside, frozen = self._check_novelty(self._samples, block * novelty.block - self._dropped, labels)
            self._checked = block[-1], labels[-1]
            self._judgement = outside[-1:], frozen[-1:]
            self._keep_from(int(block[-1]) * novelty.block)
        excess = novelty.excess(outside, self._flicker.dead(frozen), labels)

        rows = np.concatenate([self._recent, excess])
        self._steps += len(excess)
        self._recent = rows[-self._patience :]
        if excess.max() <= 0:
            return excess > 0
        return _held_for(rows, np.arange(self._steps - len(rows), self._steps), self._patience)[-len(excess) :] > 0

    def in_c(self, lag: int) -> WatcherInC:
        kept = (self._layout.delay + lag * self._layout.hop) // self._novelty.block + 2
        sizes = {"GRACE": self._grace, "BLOCKS": kept, "REACH": self._reach, "PATIENCE": self._patience}
        return WatcherInC(sizes, ("was_frozen", "excused", "in_block", "described", "strange"), descriptions=kept)
