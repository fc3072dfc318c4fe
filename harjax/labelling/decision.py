"""What is chosen on validation outputs, for a fold or for `model/`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from harjax.labelling.decoder import Decoder


class Member(NamedTuple):
    """A trial, and its weight in an ensemble."""

    trial: int
    weight: float


@dataclass(frozen=True)
class Decision:
    """The trials whose probabilities are averaged, the best one first, and the decoder of that average."""

    members: tuple[Member, ...]
    decoder: Decoder = field(default_factory=Decoder)
    margin: float | None = None  # of the boxes outside which a label is unknown, if there are any

    @classmethod
    def alone(cls, trial: int) -> "Decision":
        """Give one trial as an ensemble, with no decoder."""
        return cls((Member(trial, 1.0),))

    @property
    def trials(self) -> list[int]:
        return [member.trial for member in self.members]

    def blend(self, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """Give the weighted mean of the members' probabilities."""
        return np.tensordot(np.array([member.weight for member in self.members], np.float32), outputs, 1)


def read_decoder(stored: dict[str, Any]) -> Decoder:
    """Make a decoder from its JSON."""
    return replace(Decoder(**stored), gains=tuple(stored.get("gains", ())))


def read_decision(stored: dict[str, Any]) -> Decision:
    """Make a decision from its JSON."""
    return Decision(
        tuple(Member(*member) for member in stored["members"]), read_decoder(stored["decoder"]), stored["margin"]
    )
