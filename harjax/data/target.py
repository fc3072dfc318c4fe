"""What is predicted of each example. It sizes a model's head, and names what comes out of it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from harjax.text import caseless

_WEIGHT_POWERS = {"none": 0.0, "mild": 0.25, "balanced": 1.0}


NUMBER_COLUMNS = ("value", "low", "high")

Counted = Literal["marks", "totals"]  # what a count is learnt from


@dataclass(frozen=True)
class Scale:
    """The bins of a number. A model gives a distribution over them, and its mean is the value."""

    name: str  # of the column
    centres: tuple[float, ...]
    is_relative: bool  # the bins, and so the intervals, grow with the value

    @property
    def positions(self) -> np.ndarray:
        """The centres on the scale on which they are evenly spaced, and on which the mean is taken."""
        return (np.log(self.centres) if self.is_relative else np.array(self.centres)).astype(np.float32)

    def bins(self, values: np.ndarray) -> np.ndarray:
        """Give the nearest bin of each value."""
        centres = np.array(self.centres)
        return np.searchsorted((centres[1:] + centres[:-1]) / 2, values).astype(np.int32)

    def values(self, probabilities: Any) -> Any:
        """Give the value of each distribution in [..., bin], which is a NumPy or a JAX array."""
        mean = probabilities @ self.positions
        return mean.__array_namespace__().exp(mean) if self.is_relative else mean

    def interval(self, values: Any, spread: float) -> tuple[Any, Any]:
        """Give the low and the high ends for values whose `distance` from the truth is at most `spread`."""
        if self.is_relative:
            return values * math.exp(-spread), values * math.exp(spread)
        return values - spread, values + spread

    def with_intervals(self, probabilities: np.ndarray, spread: float) -> np.ndarray:
        """Turn [output, bin] into [output, (value, low, high)]."""
        values = self.values(probabilities).astype(float)
        return np.column_stack([values, *self.interval(values, spread)])

    def distance(self, values: np.ndarray, true: np.ndarray) -> np.ndarray:
        """Give how far values are from the truth, as the logarithm of a ratio if the scale is relative."""
        return np.abs(np.log(values / np.maximum(true, 1e-30)) if self.is_relative else values - true)


def read_scale(stored: dict[str, Any] | None) -> Scale | None:
    """Make a scale from its JSON, if there is one."""
    return Scale(stored["name"], tuple(stored["centres"]), stored["is_relative"]) if stored else None


@dataclass(frozen=True)
class Classes:
    """What a model's head tells apart. A label is a position in `names`, or the number after the last for unknown.

    For a number the classes are the bins of its `scale`. For a count they are the kinds of moment, and Null.
    """

    names: tuple[str, ...]
    null: int | None = None  # the class that is no event
    unscored: int | None = None  # the class that scores leave out
    everyday: int | None = None  # the class that was added for everyday motion, where there is no Null
    scale: Scale | None = None
    counted_from: Counted | None = None

    @classmethod
    def with_null_named(cls, names: Sequence[str], null_label: str, everyday: int | None = None) -> "Classes":
        """Give these classes, of which any that has that name in any case is Null."""
        numbers = {caseless(name): number for number, name in enumerate(names)}
        null = numbers.get(caseless(null_label))
        return cls(tuple(names), null, everyday=None if everyday == null else everyday)

    @property
    def kind(self) -> str:
        """What the head's outputs stand for: `classes`, `bins` or `moments`."""
        if self.scale:
            return "bins"
        return "moments" if self.counted_from else "classes"

    @property
    def is_classes(self) -> bool:
        """Whether the classes themselves are what the user gets, and neither a number nor a count."""
        return self.kind == "classes"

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

    @property
    def names_in_c(self) -> list[str]:
        """The names of labels that an exported C file holds. Those of a number's bins would be of no use."""
        return [] if self.scale else self.label_names

    def loss_weights(self, amounts: np.ndarray, strength: str) -> np.ndarray:
        """Give each class's weight in the loss, from how much there is of it. `strength` is `train.class_weights`."""
        balanced = amounts.sum() / np.count_nonzero(amounts) / np.maximum(amounts, 1)
        return (balanced ** _WEIGHT_POWERS[strength if self.is_classes else "none"]).astype(np.float32)

    def describe(self) -> dict[str, Any]:
        """Give what an export's JSON says of the outputs."""
        return {"target": asdict(self.scale)} if self.scale else {"classes": list(self.names)}
