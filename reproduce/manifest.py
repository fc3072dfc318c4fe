"""What `sweeps/PAPER/studies.toml` says: the studies, the paper's values and its claims."""

import math
import tomllib
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

SWEEPS = Path(__file__).parents[1] / "sweeps"


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class StandIn(Strict):
    """Other data, for when the paper's own is missing, and the overrides that it needs."""

    data: str
    keys: list[str] = []


class Study(Strict):
    title: str
    note: str = ""
    file: str | None = None  # the study's own name, unless given
    keys: list[str] = []
    stand_in: StandIn | Literal[False] | None = None  # the paper's, unless given
    beside: str | None = None  # an earlier study, whose table shows this one as a column under its title
    chosen: bool = False  # show only the setting that was best on validation
    paper: dict[str, dict[str, float]] = {}  # in percent, by setting and then by test set


class Cell(NamedTuple):
    """One score in a study's table. `setting` is enough of its `key=value` pairs to tell it from the others."""

    study: str
    setting: str = ""
    part: str = "test"


class Claim(Strict):
    """That `score - minus`, in points, lies between two bounds. A number as `minus` needs the paper's own data."""

    text: str
    score: Cell
    minus: Cell | float
    at_least: float = 0
    at_most: float = math.inf


class Paper(Strict):
    title: str
    note: str
    private: bool = False  # its data is, so the data that its files name is a stand-in too
    stand_in: StandIn | None = None
    parts: dict[str, str] = {"test": "Test"}  # the test sets' headings
    studies: dict[str, Study]
    claims: list[Claim]


def papers() -> list[str]:
    return sorted(path.parent.name for path in SWEEPS.glob("*/studies.toml"))


def read_paper(name: str) -> Paper:
    return Paper.model_validate(tomllib.loads((SWEEPS / name / "studies.toml").read_text(encoding="utf-8")))


def matches(wanted: str, setting: str) -> bool:
    """`wanted` may give alternatives, with a bar between them."""
    return any(set(option.split()) <= set(setting.split()) for option in wanted.split("|"))
