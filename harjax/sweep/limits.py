"""Sweeping under `sweep.max_flash` and `sweep.max_ram`: the size of a recipe, and shrinking a config until it fits."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from harjax.config.merging import FAMILIES, SPACE, Flat, family_keys
from harjax.config.schema import SHARED, Config, at, families, recipe_of, validate, value_of, written
from harjax.config.sections import Recipe
from harjax.data.channels import sensors
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.firmware.assembly import assemble, untrained
from harjax.firmware.program import NotInC
from harjax.firmware.size import Size, size_of
from harjax.labelling.decoder import Decoder
from harjax.labelling.layout import delay_in_samples, joint_layout
from harjax.labelling.novelty import blank_novelty, label_names
from harjax.search.decoding import largest_decoders
from harjax.search.space import choices

log = logging.getLogger("harjax")

_SIZE_KEYS = ("model.", "window.length", "window.step", "window.stretch", "window.pooled", "input.")
_MOST_POINTS = 256
_FILTERS = (48, 40, 32, 28, 24, 20, 16, 12, 8, 6, 4)


class Limits:
    """Sizes are those of `harjax export --format c`."""

    def __init__(self, config: Config, data: Dataset) -> None:
        self._config = config
        self._data = data
        self.most = (config.sweep.max_flash or math.inf, config.sweep.max_ram or math.inf)
        self.active = bool(config.sweep.max_flash or config.sweep.max_ram)

    def size(self, recipes: Sequence[Recipe], decoder: Decoder | None = None) -> Size:
        """Give the size of these members together. Without a decoder, it allows for any that may be chosen."""
        data = self._data
        members = [untrained(recipe, data.channels, data.rate) for recipe in recipes]
        channels = members[0].pipeline.channels
        layout = joint_layout([member.layout for member in members])
        novelty = blank_novelty(sensors(channels), layout, data.rate) if self._config.unknown else None
        delay = delay_in_samples(self._config.max_delay, data.rate)
        decoders = [decoder] if decoder else largest_decoders(layout, data.rate, delay, self._config.unit == "sample")
        texts = [*(channel.name for channel in channels), *label_names(data.classes)]
        int8 = bool(recipes[0].train.int8)
        sizes = [size_of(assemble(members, len(data.classes), own, novelty, int8), texts) for own in decoders]
        return Size(*map(max, zip(*sizes)))

    def load(self, recipes: Sequence[Recipe]) -> float:
        """Give the largest share of a limit that these members take."""
        return max(size / most for size, most in zip(self.size(recipes), self.most))

    def fits(self, recipes: Sequence[Recipe]) -> bool:
        """Say whether these members can be in one model."""
        return not self.active or self.load(recipes) <= 1


def _smaller(value: int, options: Sequence[int], weight: float) -> list[tuple[Any, float]]:
    """The value and the options below it, each with a rough guess at what it costs in score."""
    return [(value, 0.0), *((own, weight * math.log(value / own)) for own in options if own < value)]


def _ways_to_shrink(recipe: Recipe) -> dict[str, list[tuple[Any, float]]]:
    model: Any = recipe.model
    length = recipe.window.length
    ways = {}
    if model.name == "dense":
        ways["model.filters"] = _smaller(model.filters, _FILTERS, 1)
        ways["model.dilations"] = [(model.dilations[: -cut or None], 0.5 * cut) for cut in range(len(model.dilations))]
    elif model.name == "drnn":
        ways["model.units"] = _smaller(model.units, _FILTERS, 1)
        ways["model.layers"] = _smaller(model.layers, (2, 1), 0.3)
    elif model.name == "resnet":
        ways["model.filters"] = _smaller(model.filters, _FILTERS, 1)
        ways["model.blocks"] = _smaller(model.blocks, (3, 2, 1), 0.6)
        ways["model.kernel"] = _smaller(model.kernel, (3,), 0.3)
        ways["model.resolution"] = _smaller(model.resolution or length, (32, 16), 0.2)
    elif model.name == "features" and model.dense:
        ways["model.dense"] = [*_smaller(model.dense, (64, 32), 0.2), (None, 0.6)]

    if recipe.unit == "take" and model.kind != "sample":
        ways["window.length"] = _smaller(length, (128, 64, 48, 32, 16), 0.3)
        ways["window.pooled"] = [(True, 0.0)]
        ways["window.stretch"] = _smaller(recipe.window.stretch, (2, 1), 0.05)
    elif recipe.unit == "sample" and model.uses("window.length"):  # by window, the length is part of the score
        ways["window.length"] = _smaller(length, [max(length * eighths // 8, 16) for eighths in (6, 4, 3, 2, 1)], 1)
    return ways


def _changed(recipe: Recipe, keys: Flat) -> Recipe:
    """Quicker than validating a config for each of many candidates."""
    for key, value in keys.items():
        section, _, name = key.partition(".")
        recipe = recipe.model_copy(update={section: getattr(recipe, section).model_copy(update={name: value})})
    return recipe


def _shrinkings(recipe: Recipe) -> Iterator[Flat]:
    """Changes that make a recipe smaller, the least harmful first."""
    ways = _ways_to_shrink(recipe)
    for chosen in sorted(itertools.product(*ways.values()), key=lambda own: sum(loss for _, loss in own)):
        yield {key: value for key, (value, loss) in zip(ways, chosen) if loss or key == "window.pooled"}


def _points(family: Config) -> list[Flat]:
    """The combinations of the searched keys that change a model's size."""
    entries = {
        key: choices(entry)
        for key, entry in family.sweep.space.items()
        if key.startswith(_SIZE_KEYS) and (isinstance(entry, list) or isinstance(entry["low"], int))
    }
    if math.prod(map(len, entries.values())) > _MOST_POINTS:
        entries = {key: values[:: max(len(values) - 1, 1)] for key, values in entries.items()}
    return [dict(zip(entries, values)) for values in itertools.product(*entries.values())]


def _with(keys: Flat, changes: Flat) -> Flat:
    space = {key: entry for key, entry in keys.get(SPACE, {}).items() if key not in changes}
    return keys | {key: list(own) if isinstance(own, tuple) else own for key, own in changes.items()} | {SPACE: space}


def _trimmed(keys: Flat, loads: list[tuple[float, Flat]]) -> Flat:
    """Take the values that never fit out of the space, and let the config's own setting be one that fits."""
    fitting = sorted((own for own in loads if own[0] <= 1), key=lambda own: -own[0])
    space = dict(keys.get(SPACE, {}))
    for key in fitting[0][1]:
        values = [point[key] for _, point in fitting]
        if len(fitting) < len(loads):
            listed = choices(space[key]) if isinstance(space[key], list) else sorted(set(values))
            space[key] = [value for value in listed if value in values]
    config = validate(keys)
    fits_as_written = any(all(value_of(config, key) == own for key, own in point.items()) for _, point in fitting)
    return keys | ({} if fits_as_written else fitting[0][1]) | {SPACE: space}


def _fitted(name: str, keys: Flat, limits: Limits) -> Flat | Recipe:
    """Give the keys of a family that fits, or else its smallest recipe."""

    def loads(own: Flat) -> list[tuple[float, Flat]]:
        family = validate(own)
        return [(limits.load([recipe_of(at(family, point))]), point) for point in _points(family)]

    found = loads(keys)
    least, point = min(found, key=lambda own: own[0])
    if least <= 1:
        return _trimmed(keys, found)

    smallest = recipe = recipe_of(at(validate(keys), point))
    for changes in _shrinkings(recipe):
        load = limits.load([_changed(recipe, changes)])
        if load <= 1:
            shown = " ".join(f"{key}={value}" for key, value in _with({}, changes).items() if key != SPACE)
            log.info("To fit the limits, %s has %s.", name, shown)
            return _trimmed(_with(keys, changes), loads(_with(keys, changes)))
        if load < least:
            least, smallest = load, _changed(recipe, changes)
    return smallest


def within_limits(config: Config, data: Dataset) -> Config:
    """Give a config whose families can all meet the limits. Those that cannot are left out."""
    limits = Limits(config, data)
    if not limits.active:
        return config
    keys = written(config) | {"train.int8": config.train.int8 is not False}
    main, *others = families(config)
    every = {main: {key: value for key, value in keys.items() if key != FAMILIES}}
    every |= {name: family_keys(keys, name) for name in others}

    kept: dict[str, Flat] = {}
    smallest: list[Recipe] = []
    lacking = None
    for name, own in every.items():
        try:
            found = _fitted(name, own, limits)
        except NotInC as error:
            lacking = error
            continue
        if isinstance(found, Recipe):
            smallest.append(found)
        else:
            kept[name] = found
    if not kept:
        if not smallest:
            raise HarjaxError(f"sweep.max_flash and sweep.max_ram are about C. {lacking}")
        flash, ram = limits.size([min(smallest, key=lambda recipe: limits.load([recipe]))])
        raise HarjaxError(
            f"No model fits these limits. The least that would do is sweep.max_flash={flash} sweep.max_ram={ram}."
        )
    for name in every.keys() - kept.keys():
        log.info("The family %s cannot meet the limits, and is left out.", name)

    main, *others = kept
    sections = ("model.", "window.", "input.", "augment.", "train.", SPACE)
    own_keys = {
        name: {key: value for key, value in kept[name].items() if key.startswith(sections) and key not in SHARED}
        for name in others
    }
    for name, family in own_keys.items():  # the first family's window is no longer theirs
        family |= {f"window.{key}": value for key, value in validate(kept[name]).window}
    return validate(kept[main] | {FAMILIES: own_keys})
