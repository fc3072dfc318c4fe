"""Units as people spell them, and converting between those that are known."""

import math
import re

from harjax.text import caseless

G = 9.80665

_A_SECOND = r"(?:/|per|_)?(?:s|sec|second)(?:-1)?"
# A spelling, what it measures, and its size in m/s², rad/s or µT.
_UNITS = [
    (r"m(?:/|per|_)?(?:s|sec)(?:2|-2|/s)|mps2|m/ss", "acc", 1.0),
    (r"g|g's|gs", "acc", G),
    (r"mg|millig", "acc", G / 1000),
    (rf"rad(?:ians?)?{_A_SECOND}", "gyro", 1.0),
    (rf"(?:deg(?:rees?)?|°|º){_A_SECOND}|dps", "gyro", math.pi / 180),
    (r"mdps", "gyro", math.pi / 180_000),
    (r"[uµμ]t|microtesla", "mag", 1.0),
    (r"nt", "mag", 1e-3),
    (r"mt", "mag", 1e3),
    (r"t|tesla", "mag", 1e6),
    (r"gauss", "mag", 100.0),
]
_OTHERS = (
    r"[mnuµμ]?s|secs?|(?:milli)?seconds|hz|[-–—]+|n/?a|none|text|txt|no_?units?|a\.?u\.?|deg|rad|°.?|[hk]?pa|lux|%|m?v"
)


def _plain(unit: str) -> str:
    return re.sub(r"[\s()\[\]^*·⋅.]", "", caseless(unit)).replace("²", "2").replace("¹", "1").replace("⁻", "-")


def measure(unit: str) -> tuple[str, float] | None:
    """Give the kind of sensor that has this unit, and the unit's size."""
    plain = _plain(unit)
    return next(((kind, size) for spelling, kind, size in _UNITS if re.fullmatch(spelling, plain)), None)


def kind_measured_in(unit: str) -> str:
    """Give the kind of sensor that has this unit, or nothing if the unit is not known."""
    known = measure(unit)
    return known[0] if known else ""


def looks_like_unit(text: str) -> bool:
    """Say whether a cell could be the unit of a column."""
    return bool(measure(text) or re.fullmatch(_OTHERS, _plain(text)) or re.fullmatch(r"[(\[].*|.*/s.*", text))


def factor(kind: str, source: str, target: str) -> float:
    """Give the factor that turns a sensor's values from one unit into another. It is 1 unless both are known."""
    have = measure(source)
    want = measure(target)
    if not have or not want or have[0] != want[0] or (kind == "mag") != (have[0] == "mag"):  # G may be gauss
        return 1.0
    return have[1] / want[1]
