"""Shrinking the families of a config until they meet `sweep.max_flash` and `sweep.max_ram`."""

import itertools
import logging
import math
from collections.abc import Iterator

from harjax.config.merging import FAMILIES, PORTFOLIO, SPACE, Flat, family_keys
from harjax.config.schema import SHARED, Config, at, families, recipe_of, validate, value_of, written
from harjax.config.sections import Recipe
from harjax.config.shrinking import Ways
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.firmware.program import NotInC
from harjax.search.space import choices
from harjax.sweep.limits import Limits
from harjax.units import unit_named

log = logging.getLogger("harjax")

_SIZE_KEYS = ("model.", "window.length", "window.step", "window.stretch", "window.pooled", "input.")
_MOST_POINTS = 256


def _ways_to_shrink(recipe: Recipe) -> Ways:
    ways = recipe.model.smaller_models(recipe.window.length)
    if recipe.model.uses("window.length"):
        ways |= unit_named(recipe.unit).smaller_windows(recipe)
    return ways


def _changed(recipe: Recipe, keys: Flat) -> Recipe:
    """Give a recipe with these keys changed. This is quicker than validating a config for each of many candidates."""
    for key, value in keys.items():
        section, _, name = key.partition(".")
        recipe = recipe.model_copy(update={section: getattr(recipe, section).model_copy(update={name: value})})
    return recipe


def _shrinkings(recipe: Recipe) -> Iterator[Flat]:
    """Give changes that make a recipe smaller, the least harmful first."""
    ways = _ways_to_shrink(recipe)
    for chosen in sorted(itertools.product(*ways.values()), key=lambda steps: sum(loss for _, loss in steps)):
        yield {key: value for key, (value, loss) in zip(ways, chosen) if loss or key == "window.pooled"}


def _points(family: Config) -> list[Flat]:
    """Give the combinations of the searched keys that change a model's size."""
    entries = {
        key: choices(entry)
        for key, entry in family.sweep.space.items()
        if key.startswith(_SIZE_KEYS) and (isinstance(entry, list) or isinstance(entry["low"], int))
    }
    if math.prod(map(len, entries.values())) > _MOST_POINTS:
        entries = {key: values[:: max(len(values) - 1, 1)] for key, values in entries.items()}
    return [dict(zip(entries, values)) for values in itertools.product(*entries.values())]


def _with(keys: Flat, changes: Flat) -> Flat:
    """Give a family's keys with these changes, which are then no longer searched."""
    space = {key: entry for key, entry in keys.get(SPACE, {}).items() if key not in changes}
    as_lists = {key: list(value) if isinstance(value, tuple) else value for key, value in changes.items()}
    return keys | as_lists | {SPACE: space}


def _trimmed(keys: Flat, loads: list[tuple[float, Flat]]) -> Flat:
    """Take the values that never fit out of the space, and let the config's own setting be one that fits."""
    fitting = sorted((load for load in loads if load[0] <= 1), key=lambda load: -load[0])
    space = dict(keys.get(SPACE, {}))
    _, largest = fitting[0]
    for key in largest:
        values = [point[key] for _, point in fitting]
        if len(fitting) < len(loads):
            listed = choices(space[key]) if isinstance(space[key], list) else sorted(set(values))
            space[key] = [value for value in listed if value in values]
    config = validate(keys)
    fits_as_written = any(all(value_of(config, key) == value for key, value in point.items()) for _, point in fitting)
    return keys | ({} if fits_as_written else largest) | {SPACE: space}


def _fitted(name: str, keys: Flat, limits: Limits) -> Flat | Recipe:
    """Give the keys of a family that fits, or else its smallest recipe."""

    def loads(family_keys: Flat) -> list[tuple[float, Flat]]:
        family = validate(family_keys)
        return [(limits.load([recipe_of(at(family, point))]), point) for point in _points(family)]

    found = loads(keys)
    least, point = min(found, key=lambda load: load[0])
    if least <= 1:
        return _trimmed(keys, found)

    recipe = recipe_of(at(validate(keys), point))
    smallest = recipe
    for changes in _shrinkings(recipe):
        load = limits.load([_changed(recipe, changes)])
        if load <= 1:
            shown = " ".join(f"{key}={value}" for key, value in _with({}, changes).items() if key != SPACE)
            log.info("To fit the limits, %s has %s.", name, shown)
            return _trimmed(_with(keys, changes), loads(_with(keys, changes)))
        if load < least:
            least = load
            smallest = _changed(recipe, changes)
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
    for name, family_config in every.items():
        try:
            found = _fitted(name, family_config, limits)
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
    keys_by_family = {
        name: {key: value for key, value in kept[name].items() if key.startswith(sections) and key not in SHARED}
        for name in others
    }
    for name, family in keys_by_family.items():  # the first family's window is no longer theirs
        family |= {f"window.{key}": value for key, value in validate(kept[name]).window}
    return validate(kept[main] | {FAMILIES: keys_by_family, PORTFOLIO: config.sweep.portfolio})
