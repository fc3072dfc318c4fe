"""The search space as Optuna sees it, and the points of the samplers that need no history.

Optuna's grid and random samplers visit other points in another order, so a stored sweep would resume to other trials.
"""

import itertools
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from harjax.config.relevance import CONDITIONS, why_ignored
from harjax.config.schema import Config, at, value_of
from harjax.errors import HarjaxError

Point = dict[str, Any]

DEFAULT_TRIALS = 12


def stored(value: Any) -> Any:
    """Optuna's choices must be scalars."""
    return json.dumps(value) if isinstance(value, list) else value


def choices(entry: Any) -> list[Any]:
    if isinstance(entry, list):
        return entry
    step = entry.get("step", 1)
    return [round(entry["low"] + i * step, 12) for i in range(round((entry["high"] - entry["low"]) / step) + 1)]


def _holds(entry: Any, value: Any) -> bool:
    if isinstance(entry, list) or "step" in entry:
        return value in choices(entry)
    return isinstance(value, int | float) and entry["low"] <= value <= entry["high"]


def distribution(entry: Any) -> BaseDistribution:
    if isinstance(entry, list):
        return CategoricalDistribution([stored(value) for value in entry])
    return IntDistribution(**entry) if isinstance(entry["low"], int) else FloatDistribution(**entry)


class Space:
    """Of one family."""

    def __init__(self, config: Config) -> None:
        self.sweep, self.seed, self.entries = config.sweep, config.seed, dict(config.sweep.space)
        self.config = config
        self.written = {key: self._written(config, key) for key in self.entries}
        self.listed: list[Point] = []
        if self.sweep.sampler == "one_at_a_time":
            around = [{key: v} for key, entry in self.entries.items() for v in choices(entry) if v != self.written[key]]
            self.listed = [self.written | change for change in [{}, *around]]
            self.entries = {
                k: choices(e) + [self.written[k]] * (not _holds(e, self.written[k])) for k, e in self.entries.items()
            }
        self.distributions = {key: distribution(entry) for key, entry in self.entries.items()}
        adaptive = self.sweep.pruner != "none" or self.sweep.sampler == "tpe"
        if config.split.validation == "none" and self.entries and adaptive:
            raise HarjaxError(
                "With split.validation: none there is no score to prune or adapt on. "
                "Set sweep.pruner=none and sweep.sampler to grid, random or one_at_a_time."
            )

    def _written(self, config: Config, key: str) -> Any:
        """The config's own value, spelled as the space spells it."""
        value, entry = value_of(config, key), self.entries[key]
        if isinstance(entry, list) and isinstance(value, list) and value not in entry:
            return next((choice for choice in entry if value_of(at(config, {key: choice}), key) == value), value)
        return value

    def extremes(self, keys: Iterable[str]) -> list[Config]:
        """A trial for each combination of these keys' choices, or of the ends of their ranges."""
        searched = {key: self.entries[key] for key in keys if key in self.entries}
        ends = [entry if isinstance(entry, list) else [entry["low"], entry["high"]] for entry in searched.values()]
        return [at(self.config, dict(zip(searched, values))) for values in itertools.product(*ends)]

    def wasted(self) -> list[str]:
        """A warning for each searched key that no trial would notice."""
        warnings = []
        for key in self.entries:
            trials = self.extremes(["model.name", *CONDITIONS.get(key, ())[:1]])
            if all(reasons := dict.fromkeys(why_ignored(trial, key) for trial in trials)):
                warnings.append(f"sweep.space: {key} has no effect with {' or '.join(map(str, reasons))}. Remove it.")
        return warnings

    @property
    def size(self) -> int | None:
        """How many points there are to visit, for the samplers that visit each once."""
        if self.sweep.sampler == "grid" or not self.entries:
            return math.prod(len(choices(entry)) for entry in self.entries.values())
        return len(self.listed) or None

    @property
    def trials(self) -> int:
        wanted = self.sweep.trials or self.size or DEFAULT_TRIALS
        return min(wanted, self.size or wanted)

    @property
    def cheap(self) -> bool:
        """Whether a trial takes seconds, so that screening would save nothing."""
        return all(trial.model.kind in ("features", "estimator") for trial in self.extremes(["model.name"]))

    def fixed(self, number: int) -> Point:
        """What is settled about a trial before any result is known, in Optuna's form."""
        if self.listed:
            point = self.listed[number]
        elif self.sweep.sampler == "grid":
            point = {}
            for key, entry in reversed(self.entries.items()):
                number, position = divmod(number, len(values := choices(entry)))
                point[key] = values[position]
        elif self.sweep.sampler == "tpe":  # the search starts from the config as written
            point = {key: v for key, v in self.written.items() if number == 0 and _holds(self.entries[key], v)}
        else:
            rng = np.random.default_rng([self.seed, number])
            point = {key: self._draw(entry, rng) for key, entry in self.entries.items()}
        return {key: stored(value) for key, value in point.items()}

    @staticmethod
    def _draw(entry: Any, rng: np.random.Generator) -> Any:
        if isinstance(entry, list) or "step" in entry:
            return (values := choices(entry))[rng.integers(len(values))]
        whole = isinstance(entry["low"], int)
        low, high = entry["low"] - 0.5 * whole, entry["high"] + 0.5 * whole
        value = math.exp(rng.uniform(math.log(low), math.log(high))) if entry.get("log") else rng.uniform(low, high)
        return min(max(round(value) if whole else value, entry["low"]), entry["high"])

    def neighbours(self, centre: Point, skip: Iterable[str] = ()) -> list[Point]:
        """The points that differ from `centre` in the choice of one listed key."""
        listed = {key: entry for key, entry in self.entries.items() if isinstance(entry, list) and key not in skip}
        return [
            centre | {key: stored(v)} for key, entry in listed.items() for v in entry if stored(v) != centre.get(key)
        ]

    def encoded(self, params: Point) -> Point:
        """Those of `params` that lie in this space, in Optuna's form."""
        return {key: stored(v) for key, v in params.items() if key in self.entries and _holds(self.entries[key], v)}

    def decoded(self, params: Point) -> Point:
        point = {}
        for key, entry in self.entries.items():
            point[key] = (
                entry[[stored(v) for v in entry].index(params[key])] if isinstance(entry, list) else params[key]
            )
        return point
