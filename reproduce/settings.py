"""A study's settings. Each is a run of its own, so that studies can share one, and a long study can be run in parts."""

import hashlib
import json
from typing import NamedTuple

from harjax.config.merging import flatten
from harjax.config.relevance import CONDITIONS, why_ignored
from harjax.config.schema import Config, at, resolved, validate
from harjax.search.space import Space
from reproduce.outcome import setting_of

_HARMLESS = ("output", "data.path", "sweep.workers")


class Setting(NamedTuple):
    label: str
    config: Config

    def key(self, data_hash: str) -> str:
        """The same for two settings that train alike on the same data. Idle keys and defaults are left out."""
        name = self.config.model.name
        own, defaults = (flatten(resolved(each)) for each in (self.config, validate({"model.name": name})))
        idle = {*_HARMLESS, *(key for key in CONDITIONS if why_ignored(self.config, key))}
        keys = {key: value for key, value in own.items() if value != defaults.get(key) and key not in idle}
        return hashlib.sha256(json.dumps([name, keys, data_hash], sort_keys=True).encode()).hexdigest()[:10]


def settings_of(config: Config, chosen: bool) -> list[Setting]:
    """A study that chooses on validation stays one sweep."""
    if chosen or not config.sweep.space:
        return [Setting("", config)]
    space = Space(config)
    points = [space.decoded(space.fixed(number)) for number in range(space.trials)]
    return [Setting(setting_of(point), at(config, point | {"sweep.sampler": "grid"})) for point in points]
