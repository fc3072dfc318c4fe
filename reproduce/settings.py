"""A study's settings. Each is a run of its own, so that studies can share one, and a long study can be run in parts."""

import hashlib
import json
from typing import NamedTuple

from harjax.config.merging import flatten
from harjax.config.schema import Config, at, resolved, validate, value_of
from harjax.search.space import Space
from harjax.units import unit_named
from harjax.units.relevance import CONDITIONS, why_ignored
from reproduce.outcome import setting_of

_HARMLESS = ("output", "data.path", "sweep.workers", "unknown", "data.axes")


class Setting(NamedTuple):
    label: str
    config: Config

    def key(self, data_hash: str) -> str:
        """The same for two settings that train alike on the same data. Keys at their defaults are left out."""
        name = self.config.model.name
        given, defaults = (flatten(resolved(each)) for each in (self.config, validate({"model.name": name})))
        keys = {key: value for key, value in given.items() if value != defaults.get(key) and key not in _HARMLESS}
        return hashlib.sha256(json.dumps([name, keys, data_hash], sort_keys=True).encode()).hexdigest()[:10]


def _plain(config: Config) -> Config:
    """With defaults for the keys that another key's value makes idle, so that they do not tell equal settings apart."""
    defaults = validate({"model.name": config.model.name})
    conditional = [*CONDITIONS, *unit_named(config.unit).ignored_keys]
    idle = [key for key in conditional if config.model.uses(key) and why_ignored(config, key)]
    return at(config, {key: value_of(defaults, key) for key in idle})


def settings_of(config: Config, chosen: bool) -> list[Setting]:
    """A study that chooses on validation stays one sweep."""
    if chosen or not config.sweep.space:
        return [Setting("", config)]
    space = Space(config)
    points = [space.point(number) for number in range(space.trials)]
    return [Setting(setting_of(point), _plain(at(config, point | {"sweep.sampler": "grid"}))) for point in points]
