"""Laying one config over another. Both are flat: a dotted key to a value."""

import re
from collections.abc import Mapping
from typing import Any

from harjax.config.registry import model_schema
from harjax.errors import HarjaxError
from harjax.user_code import name_of

Flat = dict[str, Any]
CODE_KEYS = ("model.name", "train.loss", "train.optimizer", "augment.function", "sweep.metric")  # may name user code
SPACE = "sweep.space"
FAMILIES = "sweep.families"
PORTFOLIO = "sweep.portfolio"
FAMILY = "family"  # in a trial's point, the name of its family

_SECTIONS = {"data", "window", "split", "model", "input", "augment", "train", "sweep", "wandb"}
_SECTIONS |= {"data.columns", "data.units"}
# Setting the first key drops an inherited value of the second, which would overrule it.
_REPLACES = {"window.length": "window.seconds", "sweep.trials": "sweep.budget"}


def _clean(key: object) -> str:
    return str(key).strip().lower()


def _dotted(prefix: str, name: object) -> str:
    """Join a key to its section. The keys of a user's module are Python names, so their case matters."""
    is_of_the_model = f"{prefix}{name}".startswith("model.")
    return prefix + (str(name).strip() if is_of_the_model else _clean(name))


def _named(value: Any) -> Any:
    """Replace a function or a class from Python with the name under which a config holds it."""
    if isinstance(value, list):
        return list(map(_named, value))
    return name_of(value) if callable(value) else value


def _flatten_space(space: Any, prefix: str = "") -> Flat:
    """Turn a search space with nested sections into one with dotted keys."""
    if not isinstance(space, Mapping):
        raise HarjaxError(f"{SPACE} should map keys to lists or ranges, as in 'model.units: [20, 40]'.")
    flat: Flat = {}
    for key, value in space.items():
        if _clean(key) in _SECTIONS and isinstance(value, Mapping):
            flat |= _flatten_space(value, _clean(key) + ".")
        else:
            flat[_dotted(prefix, key)] = _named(value)
    return flat


def _flatten_family(name: str, family: Any) -> Flat | None:
    if family is None:
        return None
    if not isinstance(family, Mapping):
        raise HarjaxError(f"{FAMILIES}.{name} should hold keys, as in {{model: {{name: dcnn}}, space: {{...}}}}.")
    return flatten({re.sub(r"^space\b", SPACE, str(key)): value for key, value in family.items()})


def _flatten_families(key: str, value: Any) -> Flat:
    """Flatten a key under `sweep.families`. The key may go on, as in sweep.families.NAME.train.epochs."""
    name, _, inner = key.removeprefix(FAMILIES).removeprefix(".").partition(".")
    if name:
        return {key: _flatten_family(name, {inner: value} if inner else value)}
    if not isinstance(value, Mapping | None):
        raise HarjaxError(f"{FAMILIES} should map names to the keys of each family, as in 'dcnn: {{}}'.")
    return {key: {_clean(name): _flatten_family(name, family) or {} for name, family in (value or {}).items()}}


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Flat:
    """Turn nested sections into dotted keys, and refuse a key that is given twice."""
    flat: Flat = {}
    for name, value in tree.items():
        key = _dotted(prefix, name)
        key = "model.name" if key.lower() == "model.name" else key
        value = _named(value)
        if key == SPACE:
            found: Flat = {key: _flatten_space(value or {})}
        elif f"{key}.".startswith(f"{FAMILIES}."):
            found = _flatten_families(key, value)
        elif key in _SECTIONS and isinstance(value, Mapping | None):
            found = flatten(value or {}, key + ".")
        elif key in ("data", "model") and isinstance(value, str):
            found = flatten({"name": value}, key + ".")
        elif key in _SECTIONS:
            raise HarjaxError(f"'{key}' is a section. Set one of its keys, as in {key}.KEY=VALUE.")
        elif key in ("data.name", "model.name") and isinstance(value, str) and ":" not in value:
            found = {key: _clean(value)}
        else:
            found = {key: value}
        repeated = found.keys() & flat.keys()
        if repeated:
            raise HarjaxError(f"'{repeated.pop()}' is given twice.")
        flat |= found
    return flat


def nest(flat: Flat) -> dict[str, Any]:
    """Turn dotted keys into nested sections."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        branch = tree
        *parents, leaf = key.split(".")
        for parent in parents:
            branch = branch.setdefault(parent, {})
            if not isinstance(branch, dict):
                raise HarjaxError(f"Unknown key '{key}': '{parent}' has no keys of its own.")
        branch[leaf] = value
    return tree


def _for_model(base: Flat, model: object) -> Flat:
    """Forget what described the former model, and the searches that mean nothing to the new one."""
    schema = model_schema(model)

    def describes_the_model(key: str) -> bool:
        return key.startswith(("model.", "input.", FAMILIES, PORTFOLIO)) and key != "input.channels"

    def stays_searched(key: str) -> bool:
        if key == "model.dropout":
            return "dropout" in schema.model_fields and schema.uses(key)
        return schema.uses(key) and not key.startswith("model.")

    kept = {key: value for key, value in base.items() if not describes_the_model(key)}
    kept[SPACE] = {key: values for key, values in base.get(SPACE, {}).items() if stays_searched(key)}
    return kept


def family_keys(base: Flat, name: str) -> Flat:
    """Give one family's keys. It inherits what would outlast a change of `model.name`, and has its own space."""
    keys = {"model.name": name} | base[FAMILIES][name]
    return overlay(_for_model(base, keys["model.name"]) | {SPACE: {}}, keys)


def _overlay_families(base: Flat, layer: Flat) -> dict[str, Flat]:
    """Lay keys over those of the families.

    A key that is set for the whole sweep also replaces each family's own value and search.
    """
    if FAMILIES in layer or SPACE in layer:  # a new space says in full what is to be searched
        families = dict(layer.get(FAMILIES, {}))
    else:
        shared = {key for key in layer if key.startswith(("window.", "augment.", "train.", "input.channels"))}
        shared |= {_REPLACES[key] for key in shared & _REPLACES.keys()}
        families = {}
        for name, family in base.get(FAMILIES, {}).items():
            fixed = {key: value for key, value in family.items() if key not in shared}
            searched = {key: values for key, values in family.get(SPACE, {}).items() if key not in shared}
            families[name] = fixed | {SPACE: searched}
    for key in (key for key in layer if key.startswith(f"{FAMILIES}.")):
        name = key.split(".")[2]
        if layer[key] is None:
            families.pop(name, None)
        else:
            families[name] = overlay(families.get(name, {}), layer[key])
    return families


def _with_second(order: Any, family: str, even_if_later: bool) -> Any:
    """Give a family the second place in one order of a portfolio. An order that is not valid is refused elsewhere."""
    if not isinstance(order, list) or not all(isinstance(entry, Mapping) for entry in order):
        return order
    if any(entry.get(FAMILY) == family for entry in (order[:2] if even_if_later else order)):
        return order
    return [*order[:1], {FAMILY: family}, *order[1:]]


def _portfolio_under(merged: Flat, layer: Flat) -> dict[str, Any]:
    """Let even a short sweep reach a family that the user adds or changes, or a key that they add to the space."""
    orders = dict(merged[PORTFOLIO])
    for key in (key for key in layer if layer[key] is not None):
        for unit, order in orders.items():
            if key.startswith(f"{FAMILIES}."):
                orders[unit] = _with_second(order, key.split(".")[2], even_if_later=False)
            elif key.startswith(f"{SPACE}."):
                orders[unit] = _with_second(order, str(merged.get("model.name")), even_if_later=True)
    return orders


def _describes_the_data(key: str, value: Any) -> bool:
    """Say whether a key would be wrong for another dataset."""
    return key.startswith("data.") and key != "data.max_samples" and (key, value) != ("data.axes", "as_written")


def _changes(key: str, base: Flat, layer: Flat) -> bool:
    return key in base and key in layer and layer[key] != base[key]


def _without(flat: Flat, unwanted: str) -> Flat:
    return {key: value for key, value in flat.items() if key != unwanted}


def _still_inherited(base: Flat, layer: Flat) -> Flat:
    """Drop the keys that lose their meaning under a layer, such as the former model's or the former dataset's."""
    if _changes("model.name", base, layer):
        base = _for_model(base, layer["model.name"])
    if _changes("data.name", base, layer):
        base = {key: value for key, value in base.items() if not _describes_the_data(key, value)}
    if layer.get("split.kind", "fixed") != "fixed":
        base = _without(base, "split.test")
    if FAMILIES in layer or SPACE in layer:  # the order was for other settings
        base = _without(base, PORTFOLIO)
    for new, replaced in _REPLACES.items():
        if layer.get(new) is not None:
            base = _without(base, replaced)
            base[SPACE] = _without(base.get(SPACE, {}), replaced)
    return base


def _overlay_space(base: Flat, layer: Flat) -> Flat:
    """Give the search space under a layer. Setting a searched key takes it out of the inherited space."""
    inherited = {key: values for key, values in base.get(SPACE, {}).items() if key not in layer}
    space = dict(layer.get(SPACE, inherited))
    for key, values in layer.items():
        if not key.startswith(f"{SPACE}."):
            continue
        searched = key.removeprefix(f"{SPACE}.")
        if values is None:
            space.pop(searched, None)
        else:
            space[searched] = values
    return space


def overlay(base: Flat, layer: Flat) -> Flat:
    """Apply a file or an override."""
    base = _still_inherited(base, layer)
    merged = {key: value for key, value in (base | layer).items() if not key.startswith((f"{SPACE}.", FAMILIES))}
    merged[SPACE] = _overlay_space(base, layer)
    if isinstance(merged.get(PORTFOLIO), Mapping):
        merged[PORTFOLIO] = _portfolio_under(merged, layer)
    families = _overlay_families(base, layer)
    if families:
        merged[FAMILIES] = families
    return merged
