"""From the samples of one recording to labels, as the samples arrive. The state has a fixed size."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from harjax.data.target import Classes
from harjax.labelling.decoder import Decoded
from harjax.labelling.novelty import Novelty
from harjax.units.base import Layout
from harjax.units.framing import Classifier, Steps, joined, no_steps


class WholeModel(Classifier, Protocol):
    """A classifier with all that lies around it."""

    layout: Layout
    novelty: Novelty | None
    target: Classes

    def causal_stage(self) -> Callable[[np.ndarray], np.ndarray]:
        """Give a function that prepares the successive pieces of one recording."""


class Labeller:
    """Labels one recording. `memory` is the share of a running average of the probabilities that each step keeps."""

    def __init__(self, model: WholeModel, memory: float = 0.0) -> None:
        self._unknown = model.target.unknown
        self._prepare = model.causal_stage()
        self._framer = model.layout.framer(model, memory)
        self._watcher = model.layout.watcher(model.novelty) if model.novelty else None
        self._seen = 0  # samples
        self._open: Steps | None = None  # a label that was known before all of its samples had arrived
        self._nothing = no_steps(model.classes)

    def push(self, samples: np.ndarray) -> Steps:
        """Take [time, channel] at the model's rate, and give the labels that are now known."""
        if not len(samples):
            return self._nothing
        self._seen += len(samples)
        if self._watcher:
            self._watcher.push(samples)
        return self._arrived(self._with_unknown(self._framer.push(self._prepare(samples))))

    def flush(self) -> Steps:
        """End the recording, and give its last labels."""
        if not self._seen:
            return self._nothing
        return self._arrived(self._with_unknown(self._framer.flush()))

    def _arrived(self, steps: Steps) -> Steps:
        """Give the labels of the samples that have arrived, and keep that of any others for when they do."""
        if self._open is not None and self._open.first[0] < self._seen:
            steps = joined([self._open, steps])
            self._open = None
        if not len(steps.last) or steps.last[-1] < self._seen:
            return steps
        latest = Decoded(*(column[-1:] for column in steps.decoded))
        self._open = Steps(np.array([self._seen]), steps.last[-1:], latest)
        return steps._replace(last=np.minimum(steps.last, self._seen - 1))

    def _with_unknown(self, steps: Steps) -> Steps:
        if not self._watcher or not len(steps.last):
            return steps
        labels = np.where(self._watcher.unknown(steps, self._seen), self._unknown, steps.decoded.labels)
        return steps._replace(decoded=steps.decoded._replace(labels=labels))
