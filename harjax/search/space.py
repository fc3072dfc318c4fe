"""The search space of one family, and the points that can be named before any score is known."""

import itertools
import json
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from harjax.config.schema import Config, at, value_of
from harjax.errors import HarjaxError
from harjax.search.storage import quiet
from harjax.units.relevance import CONDITIONS, why_ignored

Point = dict[str, Any]

DEFAULT_TRIALS = 12


def stored(value: Any) -> Any:
    """Give a value as Optuna holds it, since its choices must be scalars."""
    return json.dumps(value) if isinstance(value, list) else value


def choices(entry: Any) -> list[Any]:
    """List the values of an entry of the space: a list, or a range with a step."""
    if isinstance(entry, list):
        return entry
    step = entry.get("step", 1)
    return [round(entry["low"] + i * step, 12) for i in range(round((entry["high"] - entry["low"]) / step) + 1)]


def _holds(entry: Any, value: Any) -> bool:
    if isinstance(entry, list) or "step" in entry:
        return value in choices(entry)
    return isinstance(value, int | float) and entry["low"] <= value <= entry["high"]


def distribution(entry: Any) -> BaseDistribution:
    """Give Optuna's distribution for an entry of the space."""
    if isinstance(entry, list):
        return CategoricalDistribution([stored(value) for value in entry])
    return IntDistribution(**entry) if isinstance(entry["low"], int) else FloatDistribution(**entry)


class Space:
    """The keys that one family searches, with their values and the order in which a sampler visits them."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.sweep = config.sweep
        self.entries = dict(config.sweep.space)
        self.written = {key: self._written(config, key) for key in self.entries}
        self.listed: list[Point] = []
        if self.sweep.sampler == "one_at_a_time":
            self._list_single_changes()
        self.distributions = {key: distribution(entry) for key, entry in self.entries.items()}
        adaptive = self.sweep.pruner != "none" or self.sweep.sampler == "tpe"
        if config.split.validation == "none" and self.entries and adaptive:
            raise HarjaxError(
                "With split.validation: none there is no score to prune or adapt on. "
                "Set sweep.pruner=none and sweep.sampler to grid, random or one_at_a_time."
            )

    def _list_single_changes(self) -> None:
        """List the config as written, and then each point that differs from it in one key."""
        self.listed = [dict(self.written)]
        for key, entry in list(self.entries.items()):
            values = choices(entry)
            self.listed += [self.written | {key: value} for value in values if value != self.written[key]]
            self.entries[key] = list(values) if _holds(entry, self.written[key]) else [*values, self.written[key]]

    def _written(self, config: Config, key: str) -> Any:
        """Give the config's own value, spelled as the space spells it."""
        value = value_of(config, key)
        entry = self.entries[key]
        if isinstance(entry, list) and isinstance(value, list) and value not in entry:
            return next((choice for choice in entry if value_of(at(config, {key: choice}), key) == value), value)
        return value

    def extremes(self, keys: Iterable[str]) -> list[Config]:
        """Give a trial for each combination of these keys' choices, or of the ends of their ranges."""
        searched = {key: self.entries[key] for key in keys if key in self.entries}
        ends = [entry if isinstance(entry, list) else [entry["low"], entry["high"]] for entry in searched.values()]
        return [at(self.config, dict(zip(searched, values))) for values in itertools.product(*ends)]

    def wasted(self) -> list[str]:
        """Give a warning for each searched key that no trial would notice."""
        warnings = []
        for key in self.entries:
            trials = self.extremes(["model.name", *CONDITIONS.get(key, ())[:1]])
            reasons = dict.fromkeys(why_ignored(trial, key) for trial in trials)
            if all(reasons):
                causes = " or ".join(map(str, reasons))
                warnings.append(f"sweep.space: {key} has no effect with {causes}. Take it out of the space.")
        return warnings

    @cached_property
    def size(self) -> int | None:
        """How many points there are to visit, for the samplers that visit each once."""
        if self.sweep.sampler == "grid" or not self.entries:
            return math.prod(len(choices(entry)) for entry in self.entries.values())
        return len(self.listed) or None

    @property
    def trials(self) -> int:
        wanted = self.sweep.trials or self.size or DEFAULT_TRIALS
        return min(wanted, self.size or wanted)

    @cached_property
    def cheap(self) -> bool:
        """Whether a trial takes seconds, so that screening would save nothing."""
        return all(trial.model.sees_features for trial in self.extremes(["model.name"]))

    @property
    def augmentations(self) -> list[str]:
        """The keys of `augment` whose choices are listed."""
        return [key for key, entry in self.entries.items() if key.startswith("augment.") and isinstance(entry, list)]

    def full_epochs(self, point: Point) -> int:
        """Give the epochs of a full run at a point."""
        return point.get("train.epochs", self.config.train.epochs) if self.config.model.has_epochs else 1

    def seed(self, *numbers: int) -> int:
        """Give a sampler's seed. It depends on nothing that went before, so a resumed sweep goes on as it would."""
        return int(np.random.SeedSequence([self.config.seed, *numbers]).generate_state(1)[0])

    def point(self, number: int) -> Point:
        """Give the point at this place in the order that ignores scores. For `tpe`, the first is the config's own."""
        if self.listed:
            return self.listed[number]
        if self.sweep.sampler == "grid":  # Optuna's grid is shuffled, and a paper's first setting is its reference
            values = [choices(entry) for entry in self.entries.values()]
            positions = np.unravel_index(number, [len(options) for options in values]) if values else ()
            return {key: options[position] for key, options, position in zip(self.entries, values, positions)}

        with quiet():
            study = optuna.create_study(sampler=optuna.samplers.RandomSampler(self.seed(number)))
            drawn = self.decoded(study.ask(self.distributions).params)
        if self.sweep.sampler == "tpe" and number == 0:
            return drawn | self.within(self.written)
        return drawn

    def neighbours(self, centre: Point, keys: Iterable[str]) -> list[Point]:
        """Give the points that differ from `centre` in the choice of one of these keys. Only `tpe` leaves its order."""
        listed = [key for key in keys if isinstance(self.entries[key], list) and self.sweep.sampler == "tpe"]
        return [centre | {key: value} for key in listed for value in self.entries[key] if value != centre[key]]

    def within(self, params: Point) -> Point:
        """Give those of `params` that lie in this space."""
        return {key: value for key, value in params.items() if key in self.entries and _holds(self.entries[key], value)}

    def encoded(self, params: Point) -> Point:
        """Give a point in Optuna's form."""
        return {key: stored(params[key]) for key in self.entries}

    def decoded(self, params: Point) -> Point:
        """Undo `encoded`. Steps add up with rounding errors, which are taken out."""
        point = {}
        for key, entry in self.entries.items():
            if isinstance(entry, list):
                point[key] = entry[[stored(value) for value in entry].index(params[key])]
            else:
                point[key] = round(params[key], 12) if "step" in entry else params[key]
        return point
