"""From the samples of one recording to labels, as the samples arrive. The state has a fixed size."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from harjax.labelling import decoder as decoding
from harjax.labelling.decoder import Decoded, Decoder
from harjax.labelling.layout import Layout
from harjax.labelling.novelty import Novelty
from harjax.labelling.pooling import Pool
from harjax.labelling.watcher import Watcher


class Classifier(Protocol):
    """A trained model, as functions from samples to class probabilities."""

    layout: Layout
    decoder: Decoder
    novelty: Novelty | None
    classes: int

    def causal_stage(self) -> Callable[[np.ndarray], np.ndarray]:
        """Give a function that prepares the successive pieces of one recording."""

    def windows(self, signal: np.ndarray, count: int) -> np.ndarray:
        """Give [count, class], for the windows of `signal` that start at multiples of the layout's hop."""

    def samples(self, signal: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """For a model with a state, which is None at first, give [time, class] and the next state."""


class Steps(NamedTuple):
    """Labels, each with the first and the last sample that it is given for. A window's is given at its end."""

    first: np.ndarray
    last: np.ndarray
    decoded: Decoded


def joined(pieces: list[Steps]) -> Steps:
    """Put successive labels together."""
    first, last, decoded = zip(*pieces)
    return Steps(np.concatenate(first), np.concatenate(last), Decoded(*map(np.concatenate, zip(*decoded))))


class Labeller:
    """Labels one recording. `memory` is the share of a running average of the probabilities that each step keeps."""

    def __init__(self, model: Classifier, memory: float = 0.0) -> None:
        self._model = model
        self._layout = model.layout
        self._memory = memory
        self._prepare = model.causal_stage()
        self._watcher = Watcher(model.novelty, model.layout) if model.novelty else None
        self._buffer: np.ndarray | None = None  # the latest samples, from the start of the next window or piece on
        self._seen = 0  # samples
        self._outputs = 0
        self._carried: Any = None  # the model's own state
        self._average: np.ndarray | None = None
        self._decoding = decoding.init(model.decoder, model.classes)
        self._total = np.zeros(model.classes)  # of a take's probabilities, over its samples
        self._pool: Pool | None = None
        self._open: Steps | None = None  # a label that was known before all of its samples had arrived

        nowhere = np.zeros(0, int)
        self._nothing = Steps(nowhere, nowhere, Decoded(nowhere, np.zeros((0, model.classes), np.float32)))

    def push(self, samples: np.ndarray) -> Steps:
        """Take [time, channel] at the model's rate, and give the labels that are now known."""
        if not len(samples):
            return self._nothing
        if self._watcher:
            self._watcher.push(samples)
        return self._arrived(self._with_unknown(self._advance(self._prepare(samples))))

    def flush(self) -> Steps:
        """End the recording, and give its last labels."""
        return self._arrived(self._with_unknown(self._finish()))

    def _arrived(self, steps: Steps) -> Steps:
        """Give the labels of the samples that have arrived, and keep that of any others for when they do."""
        if self._open is not None and self._open.first[0] < self._seen:
            steps = joined([self._open, steps])
            self._open = None
        if not len(steps.last) or steps.last[-1] < self._seen:
            return steps
        self._open = Steps(np.array([self._seen]), steps.last[-1:], Decoded(*(own[-1:] for own in steps.decoded)))
        return steps._replace(last=np.minimum(steps.last, self._seen - 1))

    def _with_unknown(self, steps: Steps) -> Steps:
        """An unknown label has the number after the last class."""
        if not self._watcher or not len(steps.last):
            return steps
        last = steps.last
        if self._layout.unit == "sample":
            last = np.minimum(steps.first + self._layout.reach, self._seen) - 1
        labels = np.where(self._watcher.unknown(last, steps.decoded.labels), self._model.classes, steps.decoded.labels)
        return steps._replace(decoded=steps.decoded._replace(labels=labels))

    def _advance(self, samples: np.ndarray) -> Steps:
        self._seen += len(samples)
        if not self._layout.length:
            probabilities, self._carried = self._model.samples(samples, self._carried)
            if self._layout.unit != "take":
                return self._decode(probabilities)
            self._total += probabilities.sum(axis=0)
            return self._nothing

        if self._layout.pooled:
            self._pool = self._pool or Pool(self._layout.hop, samples.shape[1])
            self._pool.push(samples)
            return self._nothing
        if self._buffer is None:
            self._buffer = np.repeat(samples[:1], max(self._layout.lead, 0), axis=0)
        self._buffer = np.concatenate([self._buffer, samples])
        if self._layout.unit == "take":
            self._add_pieces(ending=False)
            return self._nothing

        read = self._seen + self._layout.lead - self._layout.length
        known = min(read // self._layout.hop + 1, -(-self._seen // self._layout.hop))
        return self._decode(self._next_windows(known - self._outputs, 0)) if known > self._outputs else self._nothing

    def _finish(self) -> Steps:
        if not self._seen or self._layout.unit == "window":
            return self._nothing
        if self._layout.unit == "take":
            self._add_pieces(ending=True)
            if self._pool:
                self._total += self._seen * self._model.windows(self._layout.as_window(self._pool.means()), 1)[0]
            mean = (self._total / self._seen).astype(np.float32)
            last = np.array([self._seen - 1])
            return Steps(np.array([0]), last, decoding.decode(self._model.decoder, mean[None], np.array([1])))

        pieces = [self._nothing]
        missing = -(-self._seen // self._layout.hop) - self._outputs
        if missing:
            pieces.append(self._decode(self._next_windows(missing, self._layout.length + self._layout.hop)))
        if self._model.decoder.lag:
            pieces.append(self._placed(decoding.flush(self._model.decoder, self._decoding), self._outputs))
        return joined(pieces)

    def _next_windows(self, count: int, repeats: int) -> np.ndarray:
        """Give the probabilities of so many windows, after repeating the latest sample so many times."""
        assert self._buffer is not None
        layout = self._layout
        start = self._outputs * layout.hop - layout.lead - (self._seen - len(self._buffer))
        signal = self._buffer
        if repeats:
            signal = np.concatenate([signal, np.repeat(signal[-1:], repeats, axis=0)])
        self._buffer = self._buffer[min(start + count * layout.hop, len(self._buffer) - 1) :].copy()
        return self._model.windows(signal[start : start + layout.extent(count)], count)

    def _add_pieces(self, ending: bool) -> None:
        if self._buffer is None:
            return
        edges = self._layout.piece_edges(len(self._buffer))
        if not ending:  # the last piece may yet grow
            edges = edges[:-1]
        for start, stop in zip(edges, edges[1:]):  # noqa: RUF007
            piece = self._layout.as_window(self._buffer[start:stop])
            self._total += (stop - start) * self._model.windows(piece, 1)[0]
        self._buffer = self._buffer[edges[-1] :]

    def _decode(self, probabilities: np.ndarray) -> Steps:
        if self._memory:
            probabilities = probabilities.copy()
            for row in probabilities:
                if self._average is not None:
                    row += self._memory * (self._average - row)
                self._average = row
        self._decoding, decoded = decoding.step(self._model.decoder, self._decoding, probabilities[None])
        before = self._outputs
        self._outputs += len(probabilities)
        return self._placed(decoded, before)

    def _placed(self, decoded: Decoded, before: int) -> Steps:
        """Find the samples of labels that came out of the decoder after it had taken `before` outputs."""
        layout = self._layout
        number = before - self._model.decoder.lag
        early = max(-number, 0)
        first = layout.hop * np.arange(number + early, number + decoded.labels.shape[1])
        decoded = Decoded(decoded.labels[0, early:], decoded.probabilities[0, early:])
        if layout.unit == "window":
            return Steps(first + layout.length - 1, first + layout.length - 1, decoded)
        return Steps(first, first + layout.hop - 1, decoded)
