"""The whole config: validating it, varying it for a trial, and writing it down."""

import difflib
from typing import Annotated, Any

from pydantic import BaseModel, Field, PrivateAttr, SerializeAsAny, ValidationError

from harjax.config import sections
from harjax.config.database_url import hide_password
from harjax.config.merging import FAMILIES, FAMILY, SPACE, Flat, family_keys, flatten, nest
from harjax.config.registry import OPTIMIZERS, model_schema
from harjax.errors import HarjaxError, suggest
from harjax.metrics import BUILT_IN, OF_COUNTS, OF_NUMBERS

SEARCHABLE = ("model", "train", "window", "input", "augment")
SHARED = ("train.seeds", "train.int8", "train.fold_mode", "train.memory_gb")  # all trials have the same
CHOOSING_KEYS = ("unknown", "sweep.ensemble", "sweep.false_alarms", "sweep.alarm_classes")  # no trial depends on them


class Config(sections.Section):
    """A validated config. Read its keys as attributes; make a changed one with `load_config(config, ...)`."""

    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    output: sections.Text = "runs/harjax"
    refit: bool = True
    unit: sections.UnitName | None = None
    max_delay: sections.NonNegative = 2.0
    unknown: bool = True
    orientation: sections.Orientation = "as_worn"
    data: sections.DataConfig = sections.DataConfig()
    window: sections.WindowConfig = sections.WindowConfig()
    split: sections.SplitConfig = sections.SplitConfig()
    model: SerializeAsAny[sections.ModelConfig]
    input: sections.InputConfig = sections.InputConfig()
    augment: sections.AugmentConfig = sections.AugmentConfig()
    train: sections.TrainConfig = sections.TrainConfig()
    sweep: sections.SweepConfig = sections.SweepConfig()
    wandb: sections.WandbConfig = sections.WandbConfig()
    _written: Flat = PrivateAttr(default_factory=dict)


def recipe_of(config: Config) -> sections.Recipe:
    """Give the part of a config that training sees."""
    return sections.Recipe(**{name: value for name, value in config if name in sections.Recipe.model_fields})


def written(config: Config) -> Flat:
    """Give the keys as the user gave them, with no defaults."""
    return dict(config._written)


def value_of(config: Config, key: str) -> Any:
    """Give a key's value as JSON would hold it."""
    section, _, name = key.partition(".")
    value = getattr(getattr(config, section), name, None) if name else getattr(config, section)
    return list(value) if isinstance(value, tuple) else value


def _keys(schema: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in schema.model_fields.items():
        nested = isinstance(field.default, BaseModel)
        keys += _keys(type(field.default), f"{prefix}{name}.") if nested else [prefix + name]
    return keys


def known_keys(model: object) -> list[str]:
    """List the dotted keys that a config of this model may have."""
    return [key for key in _keys(Config) if key != "model"] + _keys(model_schema(model), "model.")


def explain(error: ValidationError, prefix: str) -> HarjaxError:
    """Turn pydantic's first complaint into a message that names the key."""
    first = error.errors()[0]
    place = [part for part in first["loc"] if isinstance(part, str) and part.isidentifier()]
    key = ".".join([prefix, *(part for part in place if part not in ("int", "float"))]).strip(".")
    problem = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    found = "" if isinstance(first["input"], dict) else f"; got {hide_password(repr(first['input']))}"
    return HarjaxError(f"{key}: {problem}{found}.")


def _unknown_key(key: str, known: list[str], model: str) -> HarjaxError:
    """Give the error for a key that is misspelt, or that stands in the wrong section."""
    elsewhere = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
    siblings = [other for other in known if other.partition(".")[0] == key.partition(".")[0]]
    misplaced = len(elsewhere) == 1 and not difflib.get_close_matches(key, siblings, cutoff=0.9)
    hint = f"Did you mean '{elsewhere[0]}'?" if misplaced else suggest(key, siblings or known)
    whose = f" for model {model}" if key.startswith("model.") else ""
    return HarjaxError(f"Unknown key '{key}'{whose}. {hint}")


def validate(flat: Flat) -> Config:
    """Check every key but the space, and fill in the defaults of the model's paper."""
    name = flat.get("model.name", "drnn")
    schema = model_schema(name).variant(flat)
    known = known_keys(name)
    for key in flat:
        if key not in known and not (key.startswith("model.") and schema.uses(key)):
            raise _unknown_key(key, known, name)

    tree = nest(schema.defaults | flat | {"model.name": name})
    try:
        tree["model"] = schema.model_validate(tree["model"])
    except ValidationError as error:
        raise explain(error, "model") from None
    try:
        config = Config.model_validate(tree)
    except ValidationError as error:
        raise explain(error, "") from None
    for key, names in (("train.optimizer", sorted(OPTIMIZERS)), ("sweep.metric", (*BUILT_IN, *OF_NUMBERS, *OF_COUNTS))):
        chosen = value_of(config, key)
        if names and ":" not in chosen and chosen not in names:
            raise HarjaxError(f"{key}: '{chosen}' is unknown, and is not file.py:name. {suggest(chosen, names)}")
    if config.model.serves == ("count",) and config.unit != "count":
        raise HarjaxError(f"model.name: {name} finds moments, so it needs unit=count.")
    if config.model.shares_work and config.unit not in config.model.serves:
        raise HarjaxError(f"model.name: {name} labels every moment, so it needs unit=sample.")
    if config.unit == "count" and config.data.columns.target:
        raise HarjaxError("unit=count counts moments, and data.columns.target predicts a number. Give only one.")
    config._written = flat | {"model.name": name}
    return config


def main_family(config: Config) -> str:
    """Give the name of the family of the config's own model."""
    return config.model.name.rpartition(":")[2]


def portfolio_of(config: Config) -> tuple[Flat, ...]:
    """Give the entries of `sweep.portfolio` for the config's unit, or those for a number."""
    orders = config.sweep.portfolio or {}
    if config.data.columns.target:
        return orders.get("number", ())
    return orders.get(config.unit or "window", ())


def is_for_others(config: Config, family: str) -> bool:
    """Say whether the portfolio names a family only for other units."""
    named = {entry.get(FAMILY) for entries in (config.sweep.portfolio or {}).values() for entry in entries}
    return family in named - {entry.get(FAMILY) for entry in portfolio_of(config)}


def is_idle(config: Config, family: str) -> bool:
    """Say whether a further family is not for this unit, by its model or by the portfolio."""
    if is_for_others(config, family):
        return True
    return (config.unit or "window") not in model_schema(family_keys(written(config), family)["model.name"]).serves


def families(config: Config) -> dict[str, Config]:
    """Give the config's own model and each further family, as configs of one family."""
    if not config.sweep.families:
        return {main_family(config): config}
    main_keys = {key: value for key, value in written(config).items() if key != FAMILIES}
    others = {name: validate(family_keys(written(config), name)) for name in config.sweep.families}
    return {main_family(config): validate(main_keys)} | others


def at(config: Config, point: Flat) -> Config:
    """Give the config of the trial at one point of the space."""
    name = point.get(FAMILY)
    point = {key: value for key, value in point.items() if key != FAMILY}
    flat = family_keys(written(config), str(name)) if name in config.sweep.families else written(config)
    flat |= point | {SPACE: {}, FAMILIES: {}, "sweep.storage": None}
    if "model.name" in point:
        schema = model_schema(point["model.name"])
        flat = {key: value for key, value in flat.items() if not key.startswith("model.") or schema.uses(key)}
    return validate(flat)


def resolved(config: Config) -> dict[str, Any]:
    """Give every key with its value, safe to save: loading it gives the same trials."""
    flat = flatten(config.model_dump(mode="json"))
    if "model.name" in config.sweep.space:  # each model brings its own defaults, so none may be pinned
        defaults = {key for key in flat if key.partition(".")[0] in SEARCHABLE} - config._written.keys()
        flat = {key: value for key, value in flat.items() if key not in defaults}
    flat[FAMILIES] = {}
    for name, family in list(families(config).items())[1:]:  # in full, since all that it inherits is now pinned
        tree = resolved(family)
        tree["train"] = {key: value for key, value in tree.get("train", {}).items() if f"train.{key}" not in SHARED}
        flat[FAMILIES][name] = {section: tree[section] for section in SEARCHABLE if section in tree}
        flat[FAMILIES][name]["space"] = family.sweep.space
    if config.sweep.storage:
        flat["sweep.storage"] = hide_password(config.sweep.storage)
    if "wandb.project" not in config._written:  # pinning the default would overrule W&B's own setting
        del flat["wandb.project"]
    return nest(flat)
