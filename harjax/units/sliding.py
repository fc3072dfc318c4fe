"""What labelling by sample and by window share: outputs that follow one another at a fixed hop."""

from typing import Any

import numpy as np

from harjax.labelling import decoder as decoding
from harjax.labelling.decoder import Decoded
from harjax.labelling.novelty import Flicker, Novelty
from harjax.labelling.parts import Part
from harjax.units.base import Layout
from harjax.units.framing import Classifier, Steps, no_steps
from harjax.units.watching import Watcher

_FLICKER_SECONDS = 60  # for which a sensor that has stood still and moved again is known to be alive


class SlidingFramer:
    """Gives an output every hop, and labels the samples of that step. A unit adds how its recordings end."""

    def __init__(self, layout: Layout, model: Classifier, memory: float) -> None:
        self._layout = layout
        self._model = model
        self._memory = memory
        self._buffer: np.ndarray | None = None  # the latest samples, from the start of the next window on
        self._seen = 0  # samples
        self._outputs = 0
        self._model_state: Any = None
        self._average: np.ndarray | None = None
        self._decoding = decoding.init(model.decoder, model.classes)
        self._nothing = no_steps(model.classes)

    def push(self, samples: np.ndarray) -> Steps:
        layout = self._layout
        self._seen += len(samples)
        if not layout.length:
            probabilities, self._model_state = self._model.samples(samples, self._model_state)
            return self._decode(probabilities)

        if self._buffer is None:
            self._buffer = np.repeat(samples[:1], max(layout.lead, 0), axis=0)
        self._buffer = np.concatenate([self._buffer, samples])
        whole_windows = (self._seen + layout.lead - layout.length) // layout.hop + 1
        known = min(whole_windows, self._steps_begun())
        if known <= self._outputs:
            return self._nothing
        return self._decode(self._next_windows(known - self._outputs, 0))

    def _steps_begun(self) -> int:
        return -(-self._seen // self._layout.hop)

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

    def _decode(self, probabilities: np.ndarray) -> Steps:
        """Smooth and decode the next outputs, and place their labels on the samples."""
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
        hop = self._layout.hop
        number = before - self._model.decoder.lag
        early = max(-number, 0)
        first = hop * np.arange(number + early, number + decoded.labels.shape[1])
        return Steps(first, first + hop - 1, Decoded(decoded.labels[0, early:], decoded.probabilities[0, early:]))


class SlidingWatcher(Watcher):
    """Keeps the samples that a later label may be judged by, and tells a dead sensor from a coarse one."""

    def __init__(self, novelty: Novelty, layout: Layout) -> None:
        super().__init__(novelty)
        self._layout = layout
        self._samples: np.ndarray | None = None
        self._dropped = 0  # samples of the recording that came before those
        self._grace = -(-round(_FLICKER_SECONDS * novelty.rate) // layout.hop)  # steps
        self._flicker = Flicker(self._grace)

    def push(self, samples: np.ndarray) -> None:
        self._samples = samples if self._samples is None else np.concatenate([self._samples, samples])

    def _keep_from(self, sample: int) -> None:
        assert self._samples is not None
        gone = min(max(sample - self._dropped, 0), len(self._samples))
        self._samples = self._samples[gone:]
        self._dropped += gone

    def _dead_in(self, part: Part, frozen: np.ndarray) -> np.ndarray:
        """Say which outputs of a stored part are frozen with no recent flicker."""
        by_stretch = np.split(frozen, np.cumsum(part.sizes)[:-1])
        return np.concatenate([Flicker(self._grace).dead(steps) for steps in by_stretch])
