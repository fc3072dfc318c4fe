"""What a framer is: it cuts one recording's samples into a model's inputs as they arrive, and gives labels."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from harjax.labelling.decoder import Decoded, Decoder


class Classifier(Protocol):
    """A trained model, as functions from prepared samples to class probabilities."""

    decoder: Decoder
    classes: int

    def windows(self, signal: np.ndarray, count: int) -> np.ndarray:
        """Give [count, class], for the windows of `signal` that start at multiples of the layout's hop."""

    def samples(self, signal: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """For a model with a state, which is None at first, give [time, class] and the next state."""


class Steps(NamedTuple):
    """Labels, each with the first and the last sample that it is given for. A window's is given at its end."""

    first: np.ndarray
    last: np.ndarray
    decoded: Decoded


def no_steps(classes: int) -> Steps:
    """Give no label at all, in arrays that can be joined to others."""
    nowhere = np.zeros(0, int)
    return Steps(nowhere, nowhere, Decoded(nowhere, np.zeros((0, classes), np.float32)))


def joined(pieces: list[Steps]) -> Steps:
    """Put successive labels together."""
    first, last, decoded = zip(*pieces)
    return Steps(np.concatenate(first), np.concatenate(last), Decoded(*map(np.concatenate, zip(*decoded))))


class Framer(Protocol):
    """Labels one recording, with a state of fixed size."""

    def push(self, samples: np.ndarray) -> Steps:
        """Take at least one prepared sample, as [time, channel], and give the labels that are now known."""

    def flush(self) -> Steps:
        """End a recording that has had samples, and give its last labels."""
