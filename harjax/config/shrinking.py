"""How a model or a unit says which of its keys may be lowered, so that a model fits a device."""

import math
from collections.abc import Sequence
from typing import Any

# For each key, the values that it may take, each with a rough guess at what it costs in score.
Ways = dict[str, list[tuple[Any, float]]]

WIDTHS = (48, 40, 32, 28, 24, 20, 16, 12, 8, 6, 4)  # the filters or units that a layer may be narrowed to


def smaller(value: int, options: Sequence[int], weight: float) -> list[tuple[Any, float]]:
    """Give a value and the options below it. An option costs `weight` times the logarithm of how much it saves."""
    lower = [(option, weight * math.log(value / option)) for option in options if option < value]
    return [(value, 0.0), *lower]
