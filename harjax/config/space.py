"""Checking each entry of `sweep.space` against the key it searches."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from harjax.config.merging import FAMILIES, FAMILY, PORTFOLIO, SPACE, Flat, family_keys
from harjax.config.registry import model_schema
from harjax.config.schema import (
    SEARCHABLE,
    SHARED,
    Config,
    at,
    explain,
    is_idle,
    known_keys,
    main_family,
    validate,
    value_of,
)
from harjax.config.sections import Range
from harjax.errors import HarjaxError, suggest


def _checked_entry(config: Config, key: str, entry: Any, model: object) -> Any:
    """Check one key's list or range, and convert its values to the key's type."""

    def typed(value: Any) -> Any:
        try:
            return value_of(at(config, {"model.name": model} | {key: value}), key)
        except HarjaxError as error:
            raise HarjaxError(f"{SPACE}: {error}") from None

    if isinstance(entry, list | tuple) and entry:
        choices: list[Any] = []
        for value in entry:
            choice = typed(value)
            if isinstance(choice, list) and isinstance(value, int):
                choice = value  # a count of features reads better in tables than the groups that it stands for
            if choice not in choices:
                choices.append(choice)
        return choices
    if not isinstance(entry, Mapping):
        raise HarjaxError(f"{SPACE}: {key} should be a list of values or a range such as {{low: 1, high: 4}}.")
    try:
        bounds = Range.model_validate({str(name).strip().lower(): value for name, value in entry.items()})
    except ValidationError as error:
        raise explain(error, f"{SPACE}: {key}") from None
    low = typed(bounds.low)
    high = typed(bounds.high)
    if not isinstance(low, int | float) or isinstance(low, bool):
        raise HarjaxError(f"{SPACE}: {key} is not a number, so give it a list of values.")
    if bounds.step is not None:
        typed(bounds.low + bounds.step)
    elif isinstance(low, float) and config.sweep.sampler in ("grid", "one_at_a_time"):
        raise HarjaxError(f"{SPACE}: sampler {config.sweep.sampler} needs a list or a step for {key}.")
    number = int if isinstance(low, int) and isinstance(high, int) else float
    checked_range = {"low": number(low), "high": number(high)}
    if bounds.step is not None:
        checked_range["step"] = number(bounds.step)
    if bounds.log:
        checked_range["log"] = True
    return checked_range


def _checked_space(config: Config) -> Flat:
    """Give the space with every value converted to its key's type."""
    space = config.sweep.space
    checked = {}
    models = space.get("model.name", [config.model.name])
    if not isinstance(models, list) or not models:
        raise HarjaxError(f"{SPACE}: model.name should be a list of models.")
    known = {key for model in models for key in known_keys(model)}
    for key, entry in space.items():
        users = [model for model in models if model_schema(model).uses(key)]
        if key not in known and not (key.startswith("model.") and users):
            searchable = sorted(name for name in known if name.partition(".")[0] in SEARCHABLE)
            raise HarjaxError(f"{SPACE}: unknown key '{key}'. {suggest(key, searchable)}")
        if key.partition(".")[0] not in SEARCHABLE or key in SHARED:
            raise HarjaxError(f"{SPACE}: {key} cannot be searched, because trials must share their data and folds.")
        if key == "window.seconds" and "window.length" in space:
            raise HarjaxError(f"{SPACE}: window.seconds only sets window.length, so search one of the two.")
        checked[key] = _checked_entry(config, key, entry, (users or models)[0])
    return checked


def _check_portfolio(config: Config) -> None:
    for entries in (config.sweep.portfolio or {}).values():
        for entry in entries:
            if not isinstance(entry.get(FAMILY), str):
                raise HarjaxError(f"{PORTFOLIO}: each entry needs its family, as in {{family: features}}; got {entry}.")
            for key in entry.keys() - {FAMILY}:
                if key.partition(".")[0] not in SEARCHABLE or "." not in key:
                    raise HarjaxError(f"{PORTFOLIO}: '{key}' should be a searched key, such as model.dense.")


def checked(flat: Flat) -> Config:
    """Give a config whose space and families have been checked too. It keeps only the families that serve its unit."""
    config = validate(flat)
    _check_portfolio(config)
    families = {}
    for name, overrides in config.sweep.families.items():
        try:
            if is_idle(config, name):
                continue
            if name == main_family(config):
                raise HarjaxError("that is the name of the config's own model. Choose another.")
            for key in overrides:
                if not key.startswith(SPACE) and (key.partition(".")[0] not in SEARCHABLE or key in SHARED):
                    raise HarjaxError(f"{key} is the same for the whole sweep, so set it outside the family.")
            keys = {key: value for key, value in overrides.items() if not key.startswith(SPACE)}
            families[name] = keys | {SPACE: _checked_space(validate(family_keys(flat, name)))}
        except HarjaxError as error:
            raise HarjaxError(f"{FAMILIES}.{name}: {error}") from None
    return validate(flat | {SPACE: _checked_space(config)} | ({FAMILIES: families} if FAMILIES in flat else {}))
