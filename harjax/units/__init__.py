"""What an example is: a sample, a take, a window or a moment to count. It is all NumPy.

Each unit is one file, with a `Unit` for what holds before there is a model, and a `Layout` for where a model's outputs
lie. `base.py` describes the two. The rest of harjax calls their methods, and never compares the unit's name.
"""

from harjax.config.sections import Recipe, UnitName
from harjax.units.base import Layout, Unit
from harjax.units.count import COUNTS
from harjax.units.sample import SAMPLES
from harjax.units.take import TAKES
from harjax.units.window import WINDOWS

_UNITS = {unit.name: unit for unit in (SAMPLES, TAKES, WINDOWS, COUNTS)}


def unit_named(name: UnitName | None) -> Unit:
    """Give the unit that a config's key `unit` asks for. Without one, models label as their papers do, by window."""
    return _UNITS[name or WINDOWS.name]


def layout_of(recipe: Recipe, rate: float) -> Layout:
    """Give the layout of a recipe's model on data of this rate."""
    return unit_named(recipe.unit).layout(recipe, rate)
