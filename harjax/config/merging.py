"""Laying one config over another. Both are flat: a dotted key to a value."""

from collections.abc import Mapping
from typing import Any

from harjax.config.registry import model_schema
from harjax.errors import HarjaxError

Flat = dict[str, Any]
SPACE = "sweep.space"

_SECTIONS = {"data", "data.columns", "window", "split", "model", "input", "augment", "train", "sweep", "wandb"}


def _clean(key: object) -> str:
    return str(key).strip().lower()


def _flatten_space(space: Any, prefix: str = "") -> Flat:
    if not isinstance(space, Mapping):
        raise HarjaxError(f"{SPACE} should map keys to lists or ranges, as in 'model.units: [20, 40]'.")
    flat: Flat = {}
    for key, value in space.items():
        if _clean(key) in _SECTIONS and isinstance(value, Mapping):
            flat |= _flatten_space(value, _clean(key) + ".")
        else:
            flat[prefix + _clean(key)] = value
    return flat


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Flat:
    flat: Flat = {}
    for name, value in tree.items():
        # The keys of a user's module are Python names, so their case matters.
        key = prefix + (str(name).strip() if f"{prefix}{name}".startswith("model.") else _clean(name))
        key = "model.name" if key.lower() == "model.name" else key
        if key == SPACE:
            found: Flat = {key: _flatten_space(value or {})}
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
        if repeated := found.keys() & flat.keys():
            raise HarjaxError(f"'{repeated.pop()}' is given twice.")
        flat |= found
    return flat


def nest(flat: Flat) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        branch, (*parents, leaf) = tree, key.split(".")
        for parent in parents:
            branch = branch.setdefault(parent, {})
            if not isinstance(branch, dict):
                raise HarjaxError(f"Unknown key '{key}': '{parent}' has no keys of its own.")
        branch[leaf] = value
    return tree


def _for_model(base: Flat, model: object) -> Flat:
    """Forget what described the former model, and the searches that mean nothing to the new one."""
    schema = model_schema(model)
    kept = {
        key: value
        for key, value in base.items()
        if not key.startswith("model.") and (not key.startswith("input.") or key == "input.channels")
    }
    kept[SPACE] = {
        key: values
        for key, values in base.get(SPACE, {}).items()
        if schema.uses(key)
        and (not key.startswith("model.") or (key == "model.dropout" and "dropout" in schema.model_fields))
    }
    return kept


def overlay(base: Flat, layer: Flat) -> Flat:
    """Apply a file or an override. Setting a searched key takes it out of the inherited space."""
    if layer.get("model.name", base.get("model.name")) != base.get("model.name") and "model.name" in base:
        base = _for_model(base, layer["model.name"])
    if layer.get("data.name", base.get("data.name")) != base.get("data.name") and "data.name" in base:
        base = {key: value for key, value in base.items() if not key.startswith("data.")}
    if layer.get("split.kind", "fixed") != "fixed":
        base = {key: value for key, value in base.items() if key != "split.test"}
    inherited = {key: values for key, values in base.get(SPACE, {}).items() if key not in layer}
    merged = base | layer | {SPACE: dict(layer.get(SPACE, inherited))}
    for key in [key for key in layer if key.startswith(SPACE + ".")]:
        searched, values = key.removeprefix(SPACE + "."), merged.pop(key)
        if values is None:
            merged[SPACE].pop(searched, None)
        else:
            merged[SPACE][searched] = values
    return merged
