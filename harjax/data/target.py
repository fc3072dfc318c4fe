"""What is predicted of each example. It sizes a model's head, and names what comes out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harjax.text import caseless

_WEIGHT_POWERS = {"none": 0.0, "mild": 0.25, "balanced": 1.0}


@dataclass(frozen=True)
class Classes:
    """One of several classes. A label is a position in `names`, or the number after the last for unknown."""

    names: tuple[str, ...]
    null: int | None = None  # the class that is no event
    unscored: int | None = None  # the class that scores leave out
    everyday: int | None = None  # the class that was added for everyday motion, where there is no Null

    @classmethod
    def with_null_named(cls, names: Sequence[str], null_label: str, everyday: int | None = None) -> "Classes":
        """Give these classes, of which any that has that name in any case is Null."""
        numbers = {caseless(name): number for number, name in enumerate(names)}
        null = numbers.get(caseless(null_label))
        return cls(tuple(names), null, everyday=None if everyday == null else everyday)

    @property
    def outputs(self) -> int:
        """The width of a model's last layer."""
        return len(self.names)

    @property
    def unknown(self) -> int:
        """The label of motion that is unlike any activity that was taught."""
        return self.outputs if self.everyday is None else self.everyday

    @property
    def label_names(self) -> list[str]:
        """The names of the classes, and then that of the unknown label, which no class of the user's may have."""
        name = "unknown"
        while caseless(name) in map(caseless, self.names):
            name += " (untaught)"
        return [*self.names, name]

    def loss_weights(self, amounts: np.ndarray, strength: str) -> np.ndarray:
        """Give each class's weight in the loss, from how much there is of it. `strength` is `train.class_weights`."""
        balanced = amounts.sum() / np.count_nonzero(amounts) / np.maximum(amounts, 1)
        return (balanced ** _WEIGHT_POWERS[strength]).astype(np.float32)

    def describe(self) -> dict[str, Any]:
        """Give what an export's JSON says of the outputs."""
        return {"classes": list(self.names)}
