"""`unit: window`: each window of a fixed length gets a label, as in most papers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harjax.config.schema import Config
from harjax.config.sections import Recipe, WindowConfig
from harjax.data import windows as windowing
from harjax.data.dataset import Dataset
from harjax.data.overview import short_classes
from harjax.data.strata import WholeEvents
from harjax.labelling.decoder import Decoded
from harjax.labelling.novelty import Novelty, sums_at
from harjax.labelling.parts import Part, Truth, numbered, truth_by_sample, weights_at
from harjax.units.arranged import Arranged
from harjax.units.base import InC, Layout, TrainingExamples, Unit
from harjax.units.framing import Classifier, Framer, Steps
from harjax.units.sample import SAMPLES
from harjax.units.sliding import SlidingFramer, SlidingWatcher
from harjax.units.watching import Watcher, WatcherInC, spans_around

_QUARTERS = 4


class Windows(Unit):
    """A model with a state has no windows, and labels samples all the same. No window may be shrunk: it is the task."""

    name = "window"
    strata = WholeEvents(needs_whole_windows=True)
    ignored_keys = ("window.stretch", "window.pooled")

    def layout(self, recipe: Recipe, rate: float) -> Layout:
        if recipe.model.carries_state:
            return SAMPLES.layout(recipe, rate)
        return WindowLayout(recipe.window.length, recipe.window.hop)

    def scored_by(self, trials: Sequence[Config]) -> Unit:
        """Give the unit by which these trials are compared.

        Windows can be compared only if all trials have the same ones.
        """
        windows = {(trial.window.length, trial.window.hop, trial.window.label) for trial in trials}
        if len(windows) > 1 or any(trial.model.carries_state for trial in trials):
            return SAMPLES
        return self

    def in_words(self, window: WindowConfig) -> str:
        return f"window of {window.length} samples"

    def warnings(self, data: Dataset, windows: Sequence[WindowConfig]) -> list[str]:
        return (
            short_classes(data, max(windows, key=lambda window: window.length))
            if windows and data.target.is_classes
            else []
        )


WINDOWS = Windows()


@dataclass(frozen=True)
class WindowLayout(Layout):
    """Output `j` reads and describes the window that starts at `j * hop`."""

    unit = WINDOWS

    @property
    def fewest_samples(self) -> int:
        return self.length

    def counts(self, sizes: np.ndarray) -> np.ndarray:
        return np.maximum((sizes - self.length) // self.hop + 1, 0)

    def training_examples(
        self, labels: np.ndarray, spans: np.ndarray, arranged: Arranged, window: WindowConfig
    ) -> TrainingExamples:
        starts, true = windowing.cut(labels, spans, window)
        return TrainingExamples(starts, true, starts + self.length // 2)

    def part(self, labels: np.ndarray, spans: np.ndarray, rule: str | None, weights: np.ndarray | None = None) -> Part:
        """Give the outputs that these spans have, with their truth.

        With no rule, a sample takes the label of the latest window that has ended, or of the first before that.

        A span that is too short for a window then has one output all the same.
        """
        counts = self.counts(spans[:, 1] - spans[:, 0])
        span, place = numbered(counts if rule else np.maximum(counts, 1))
        at = spans[span, 0] + place * self.hop
        if rule is None:
            begins = np.where(place > 0, at + self.length - 1, at)
            return Part(at, span, truth_by_sample(labels, weights, spans, begins, span))

        window = WindowConfig.model_validate({"length": self.length, "step": self.hop, "label": rule})
        starts, true = windowing.cut(labels, spans, window)
        source = np.searchsorted(at, starts)
        ends = starts + self.length - 1
        return Part(at, span, Truth(ends, np.ones_like(source), true, source, span[source], weights_at(weights, ends)))

    def outputs(
        self, windows: np.ndarray, spans: np.ndarray, part: Part, prior: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Give the probabilities of a part's outputs. Where no window fits, the classes' shares stand in."""
        if len(windows) == len(part.at):
            return windows
        counts = self.counts(spans[:, 1] - spans[:, 0])
        return np.insert(windows, np.cumsum(counts)[counts == 0], prior(), axis=0)

    def framer(self, model: Classifier, memory: float) -> Framer:
        return _WindowFramer(self, model, memory)

    def blank_novelty(self, sensors: list[list[int]], rate: float) -> Novelty:
        quarter = min(max(self.length // _QUARTERS, 8), self.length)
        return replace(super().blank_novelty(sensors, rate), block=quarter)

    def watcher(self, novelty: Novelty) -> Watcher:
        return _QuarterWatcher(novelty, self)

    def in_c(self, channels: int, classes: int, streams: bool) -> InC:
        state = [("float", "window", self.length * channels), ("int32_t", "filled", 0)]
        return InC(["by_window"], {"WINDOW": self.length, "HOP": self.hop}, state)


class _WindowFramer(SlidingFramer):
    def _placed(self, decoded: Decoded, before: int) -> Steps:
        steps = super()._placed(decoded, before)
        ends = steps.first + self._layout.length - 1
        return Steps(ends, ends, steps.decoded)

    def flush(self) -> Steps:
        return self._nothing


class _QuarterWatcher(SlidingWatcher):
    """A window is unknown if each of its quarters lies outside the box of its label."""

    def __init__(self, novelty: Novelty, layout: Layout) -> None:
        super().__init__(novelty, layout)
        self._quarters = np.linspace(0, layout.length - novelty.block, _QUARTERS).astype(int)  # where they start

    def _check_novelty(
        self, signal: np.ndarray, starts: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give how far each window's most ordinary quarter lies outside its box, and whether all four are frozen."""
        quarters = starts[:, None] + self._quarters
        sums = sums_at(signal, quarters.ravel(), self._novelty.block)
        outside, frozen = self._novelty.check(sums, np.repeat(labels, _QUARTERS))
        return outside.reshape(quarters.shape).min(axis=1), frozen.reshape(quarters.shape).min(axis=1)

    def excess(self, signal: np.ndarray, spans: np.ndarray, part: Part, labels: np.ndarray) -> np.ndarray:
        fits = np.flatnonzero(part.at + self._layout.length <= spans_around(spans, part)[:, 1])
        outside = np.full(len(labels), -np.inf)
        frozen = np.zeros(len(labels), bool)
        outside[fits], frozen[fits] = self._check_novelty(signal, part.at[fits], labels[fits])
        return self._novelty.excess(outside, self._dead_in(part, frozen), labels)

    def unknown(self, steps: Steps, seen: int) -> np.ndarray:
        assert self._samples is not None
        labels = steps.decoded.labels
        starts = steps.last + 1 - self._layout.length
        outside, frozen = self._check_novelty(self._samples, starts - self._dropped, labels)
        self._keep_from(int(starts[-1]) + self._layout.hop)
        return self._novelty.excess(outside, self._flicker.dead(frozen), labels) > 0

    def in_c(self, lag: int) -> WatcherInC:
        return WatcherInC({"GRACE": self._grace}, ("was_frozen", "excused"), {"quarters": self._quarters})
