"""`unit: take`: each recording gets one label, when it ends."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from harjax.config.sections import Recipe, WindowConfig
from harjax.config.shrinking import Ways, smaller
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.strata import WholeTakes
from harjax.data.windows import commonest_labels
from harjax.labelling.decoder import decode
from harjax.labelling.novelty import Novelty, Sums, some_of_each_class, sums_of
from harjax.labelling.parts import Part, Truth, numbered, weights_at
from harjax.units.arranged import Arranged
from harjax.units.base import InC, Layout, TrainingExamples, Unit
from harjax.units.excerpts import EXAMPLE_SECONDS, Example, spread
from harjax.units.framing import Classifier, Framer, Steps, no_steps
from harjax.units.pooling import Pool
from harjax.units.watching import Watcher, spans_around

_STEADY_SPREAD = 10  # the ratio of the long takes to the short ones, beyond which they cannot be gestures


class Takes(Unit):
    """The unit that gives one label to each recording."""

    name = "take"
    strata = WholeTakes()
    ignored_keys = ("window.seconds", "window.step", "window.label")
    defaults: ClassVar = {"data.max_gap": 2.0}  # a radio's dropout should not end a take
    fills_recording = True

    def layout(self, recipe: Recipe, rate: float) -> Layout:
        if recipe.model.carries_state:
            return TakeLayout(0, 1)
        window = recipe.window
        longest = window.length * window.stretch
        if window.pooled:
            longest += longest % 2  # its rows are merged in pairs
        return TakeLayout(window.length, longest, pooled=window.pooled)

    def window_for(self, data: Dataset) -> dict[str, Any]:
        """Give a window as long as the usual take. Takes of very different lengths are steady, and not stretched.

        Nor are those whose target is a number, which may depend on their pace.
        """
        short, usual, long = np.quantile(np.diff(data.bounds), [0.1, 0.5, 0.9])
        length = 2 ** round(np.log2(usual))
        if long > _STEADY_SPREAD * short or data.scale:
            return {"window.length": int(np.clip(length, 64, 256)), "window.stretch": 1}
        return {"window.length": int(np.clip(length, 64, 512))}

    def smaller_windows(self, recipe: Recipe) -> Ways:
        return {
            "window.length": smaller(recipe.window.length, (128, 64, 48, 32, 16), 0.3),
            "window.pooled": [(True, 0.0)],
            "window.stretch": smaller(recipe.window.stretch, (2, 1), 0.05),
        }

    def class_amounts(
        self, labels: np.ndarray, bounds: np.ndarray, classes: int, weights: np.ndarray | None = None
    ) -> np.ndarray:
        firsts = bounds[:-1]
        return super().class_amounts(labels[firsts], bounds, classes, None if weights is None else weights[firsts])


TAKES = Takes()


def stretched(piece: np.ndarray, length: int) -> np.ndarray:
    """Resample [time, channel] to `length` samples, by linear interpolation from its first sample to its last."""
    at = np.linspace(0, len(piece) - 1, length)
    left = at.astype(int)
    right = np.minimum(left + 1, len(piece) - 1)
    weight = (at - left).astype(np.float32)[:, None]
    return piece[left] * (1 - weight) + piece[right] * weight


@dataclass(frozen=True)
class TakeLayout(Layout):
    """A take is cut into pieces of about `hop` samples, each is stretched to `length`, and their outputs are averaged.

    A `pooled` take is not cut: its neighbouring samples are averaged until at most `hop` are left.
    """

    unit = TAKES
    pooled: bool = False

    def counts(self, sizes: np.ndarray) -> np.ndarray:
        if not self.length:
            return sizes
        return np.ones_like(sizes) if self.pooled else np.maximum((sizes + self.hop // 2) // self.hop, 1)

    def piece_edges(self, size: int) -> np.ndarray:
        """Give the edges of a take's pieces. The last piece is between a half and one and a half of the others."""
        count = int(self.counts(np.array(size)))
        return np.append(np.arange(count) * self.hop, size)

    def as_window(self, piece: np.ndarray) -> np.ndarray:
        """Give a piece of a take as the model sees it."""
        if self.pooled:
            firsts = np.arange(0, len(piece), 2 ** ((len(piece) - 1) // self.hop).bit_length())
            sums = np.add.reduceat(piece, firsts, dtype=np.float64)
            piece = (sums / np.diff(firsts, append=len(piece))[:, None]).astype(np.float32)
        return stretched(piece, self.length)

    def arrange(self, signal: np.ndarray, spans: np.ndarray) -> Arranged:
        if not self.length:
            return super().arrange(signal, spans)
        pieces = []
        for start, stop in spans:
            for piece in np.split(signal[start:stop], self.piece_edges(stop - start)[1:-1]):
                pieces.append(self.as_window(piece))
        counts = self.counts(spans[:, 1] - spans[:, 0])
        stops = np.cumsum(counts) * self.length
        firsts = stops - counts * self.length
        return Arranged(np.concatenate(pieces), spans, np.column_stack([firsts, stops]), firsts, counts, self.length)

    def training_examples(
        self, labels: np.ndarray, spans: np.ndarray, arranged: Arranged, window: WindowConfig
    ) -> TrainingExamples:
        counts = self.counts(spans[:, 1] - spans[:, 0])
        true = np.repeat(commonest_labels(labels, spans), counts)
        chances = np.repeat(counts**-0.5, counts)  # so that a long take does not drown the others
        return TrainingExamples(arranged.starts(spans), true, np.repeat(spans[:, 0], counts), chances)

    def part(self, labels: np.ndarray, spans: np.ndarray, rule: str | None, weights: np.ndarray | None = None) -> Part:
        true = commonest_labels(labels, spans)
        rows = np.flatnonzero(true != UNLABELLED)
        ends = spans[rows, 1] - 1
        truth = Truth(ends, np.ones_like(rows), true[rows], rows, rows, weights_at(weights, ends))
        return Part(spans[:, 0], np.arange(len(spans)), truth)

    def sampled_part(self, data: Dataset, spans: np.ndarray, part: Part, most: int = 0) -> tuple[Part, np.ndarray]:
        """Keep every take, since each has one output."""
        return part, np.arange(len(part.at))

    def spans_of_windows(self, spans: np.ndarray, part: Part) -> np.ndarray:
        return numbered(self.counts(spans[:, 1] - spans[:, 0]))[0]

    def outputs(
        self, windows: np.ndarray, spans: np.ndarray, part: Part, prior: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Give each take's probabilities: the mean of its pieces', weighted by their lengths."""
        counts = self.counts(spans[:, 1] - spans[:, 0])
        sizes = np.concatenate([np.diff(self.piece_edges(stop - start)) for start, stop in spans])
        sums = np.add.reduceat(windows * sizes[:, None], np.cumsum(counts) - counts)
        return (sums / np.diff(spans)).astype(np.float32)

    def example_samples(self, rate: float) -> int:
        return self.length or super().example_samples(rate)

    def _middle_piece(self, take: np.ndarray, rate: float) -> np.ndarray:
        if not self.length:
            return take[: round(10 * EXAMPLE_SECONDS * rate)]
        edges = self.piece_edges(len(take))
        middle = (len(edges) - 1) // 2
        return self.as_window(take[edges[middle] : edges[middle + 1]])

    def kept_examples(self, data: Dataset, label: int, count: int) -> list[Example]:
        """Give examples of a class. Each is a take's middle piece, as the model sees it."""
        spans = spread(data.spans()[data.labels[data.bounds[:-1]] == label], count)
        pieces = [self._middle_piece(data.signal[start:stop], data.rate) for start, stop in spans]
        return [Example(piece, np.full(len(piece), label, data.labels.dtype)) for piece in pieces]

    def framer(self, model: Classifier, memory: float) -> Framer:
        return _TakeFramer(self, model)

    def watcher(self, novelty: Novelty) -> Watcher:
        return _TakeWatcher(novelty)

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        if self.length:
            description["window"]["pooled"] = self.pooled
        return description

    def in_c(self, channels: int, classes: int, streams: bool) -> InC:
        sizes = {"WINDOW": max(self.length, 1), "HOP": self.hop}
        state = [("float", "totals", classes)]
        if not self.length:
            return InC(["by_take"], sizes, state)
        longest = self.hop if self.pooled else 2 * self.hop - self.hop // 2
        state += [("float", "piece", longest * channels), ("float", "window", self.length * channels)]
        state.append(("int32_t", "filled", 0))
        if not self.pooled:
            return InC(["by_take", "stretching"], sizes, state)
        state += [("int32_t", "in_row", 0), ("int32_t", "halvings", 0)]
        return InC(["by_take", "stretching", "pooling"], sizes, state)


class _TakeFramer:
    """Sums the probabilities of a take's pieces over its samples, and gives their mean at the end."""

    def __init__(self, layout: TakeLayout, model: Classifier) -> None:
        self._layout = layout
        self._model = model
        self._seen = 0  # samples
        self._total = np.zeros(model.classes)
        self._model_state: Any = None
        self._pool: Pool | None = None
        self._buffer: np.ndarray | None = None  # the samples from the start of the next piece on
        self._nothing = no_steps(model.classes)

    def _add(self, piece: np.ndarray, samples: int) -> None:
        self._total += samples * self._model.windows(self._layout.as_window(piece), 1)[0]

    def _add_pieces(self, edges: np.ndarray) -> None:
        assert self._buffer is not None
        for start, stop in itertools.pairwise(edges):
            self._add(self._buffer[start:stop], stop - start)
        self._buffer = self._buffer[edges[-1] :]

    def push(self, samples: np.ndarray) -> Steps:
        self._seen += len(samples)
        if not self._layout.length:
            probabilities, self._model_state = self._model.samples(samples, self._model_state)
            self._total += probabilities.sum(axis=0)
        elif self._layout.pooled:
            self._pool = self._pool or Pool(self._layout.hop, samples.shape[1])
            self._pool.push(samples)
        else:
            self._buffer = np.concatenate([samples] if self._buffer is None else [self._buffer, samples])
            self._add_pieces(self._layout.piece_edges(len(self._buffer))[:-1])  # the last piece may yet grow
        return self._nothing

    def flush(self) -> Steps:
        if self._pool:
            self._add(self._pool.means(), self._seen)
        elif self._buffer is not None:
            self._add_pieces(self._layout.piece_edges(len(self._buffer)))
        mean = (self._total / self._seen).astype(np.float32)
        last = np.array([self._seen - 1])
        return Steps(np.array([0]), last, decode(self._model.decoder, mean[None], np.array([1])))


def _sums_of_takes(signal: np.ndarray, spans: np.ndarray) -> Sums:
    each = [sums_of(signal[None, start:stop]) for start, stop in spans]
    return Sums(*map(np.concatenate, zip(*each)))


class _TakeWatcher(Watcher):
    """A take is unknown if it lies outside the box of its label as a whole."""

    def __init__(self, novelty: Novelty) -> None:
        super().__init__(novelty)
        self._sums: Sums | None = None
        self._latest = np.zeros(0)  # sample

    def _excess_of(self, sums: Sums, labels: np.ndarray) -> np.ndarray:
        return self._novelty.excess(*self._novelty.check(sums, labels), labels)

    def _pieces(
        self, signal: np.ndarray, labels: np.ndarray, spans: np.ndarray, classes: int
    ) -> tuple[Sums, np.ndarray]:
        true = labels[spans[:, 0]]
        kept = some_of_each_class(true, classes)
        return _sums_of_takes(signal, spans[kept]), true[kept]

    def excess(self, signal: np.ndarray, spans: np.ndarray, part: Part, labels: np.ndarray) -> np.ndarray:
        return self._excess_of(_sums_of_takes(signal, spans_around(spans, part)), labels)

    def push(self, samples: np.ndarray) -> None:
        new = sums_of(samples[None])
        old = self._sums
        if old is not None:
            count = old.size + new.size
            shift = new.mean - old.mean
            squares = old.squares + new.squares + shift**2 * old.size * new.size / count
            changes = old.changes + new.changes + (samples[:1] - self._latest) ** 2
            new = Sums(count, old.mean + shift * new.size / count, squares, changes)
        self._sums = new
        self._latest = samples[-1:].copy()

    def unknown(self, steps: Steps, seen: int) -> np.ndarray:
        assert self._sums is not None
        return self._excess_of(self._sums, steps.decoded.labels) > 0
