"""Settling the keys that depend on the data."""

import logging

import numpy as np

from harjax.config.merging import FAMILIES, FAMILY, SPACE, Flat
from harjax.config.schema import Config, families, portfolio_of, recipe_of, validate, written
from harjax.config.sections import SplitConfig
from harjax.data import episodes
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.splits import classes_by_recording
from harjax.errors import HarjaxError, listing
from harjax.labelling.amounts import scoring_of
from harjax.metrics import OF_COUNTS, OF_NUMBERS
from harjax.search.space import choices
from harjax.transforms.pipeline import make_pipeline, shortest_window
from harjax.units import layout_of, unit_named
from harjax.units.base import Unit

log = logging.getLogger("harjax")

_LARGEST_TABLE = 2**30  # bytes of features, that a family of a portfolio may need


def _in_samples(keys: Flat, rate: float, unit: Unit) -> Flat:
    """Turn `window.seconds` into `window.length`. A take is stretched to its window, which so has no seconds."""
    has_seconds = "window.seconds" not in unit.ignored_keys

    def samples(seconds: float) -> int:
        return max(1, round(float(seconds) * rate))

    keys = dict(keys)
    if keys.get("window.seconds") is not None:
        seconds = keys.pop("window.seconds")
        keys["window.seconds"] = None
        if has_seconds:
            keys["window.length"] = samples(seconds)

    if "window.seconds" in keys.get(SPACE, {}) and has_seconds:
        keys[SPACE] = dict(keys[SPACE])
        entry = keys[SPACE].pop("window.seconds")
        if isinstance(entry, list) or "step" in entry:
            keys[SPACE]["window.length"] = list(dict.fromkeys(map(samples, choices(entry))))
        else:
            keys[SPACE]["window.length"] = entry | {"low": samples(entry["low"]), "high": samples(entry["high"])}
    return keys


def _folds(kind: str, asked: int | None, fewest: int) -> Flat:
    """Give a split with a fold for each of the `fewest` recordings or events that a class has, up to the usual five."""
    folds = asked or min(fewest, SplitConfig().folds)
    keys: Flat = {"split.kind": kind, "split.folds": folds}
    if folds == 2:
        keys["split.validation"] = "ends"
    return keys


def _for_one_person(data: Dataset, asked: int | None) -> Flat:
    """Split by recording if each class is in several. Otherwise split by time, or cut each activity into blocks."""
    fewest = int(classes_by_recording(data).sum(axis=0).min())
    if fewest >= 2:
        log.info("The data is of one person, so it is split by recording.")
        return _folds("recordings", asked, fewest)
    if not episodes.holds_events(data, data.spans()):
        log.info("The data is of one person, and some activity has a single recording, so each is cut into blocks.")
        return {"split.kind": "blocks", "split.folds": asked or 3}

    log.info("The data is of one person, and some class is in a single recording, so it is split by time.")
    counts = episodes.occurrences(data, data.spans())
    lone = [name for name, count in zip(data.classes, counts) if count == 1]
    if lone:
        log.warning("These occur only once, so their scores say nothing of another time: %s.", listing(lone))
    return _folds("time", asked, int(min(counts[counts > 1], default=2)))


def _is_of_one_person(data: Dataset) -> bool:
    """Say whether the data names one subject, or is one session. Several with no subject may be of several people."""
    if len(set(data.subjects)) > 1:
        return False
    return data.subjects[0] != "unknown" or len(set(data.names)) == 1


def _step_on_one_grid(config: Config, rate: float) -> Flat:
    """Give a portfolio's window models a whole number of a dilated network's steps, so that it can share its work."""
    members = families(config).values()
    if any(key.startswith("window.") for family in members for key in family.sweep.space):
        return {}
    fine = [layout_of(recipe_of(family), rate).hop for family in members if family.model.shares_work]
    hop = layout_of(recipe_of(config), rate).hop
    if not fine or config.model.shares_work or config.window.step or hop % fine[0] == 0:
        return {}
    return {"window.step": max(round(hop / fine[0]), 1) * fine[0]}


def _obstacle(family: Config, data: Dataset) -> str | None:
    """Say why the features of a family cannot be made for this data, if they cannot."""
    recipe = recipe_of(family)
    layout = layout_of(recipe, data.rate)
    shortest = shortest_window(str(recipe.model.summary))
    if layout.length < shortest:
        return f"its features need windows of {shortest} samples"
    pipeline, _ = make_pipeline(recipe, data.channels, data.rate)
    features = pipeline.summarise(np.zeros((1, layout.length, pipeline.width), np.float32))
    if features.nbytes * int(layout.counts(np.diff(data.bounds)).sum()) > _LARGEST_TABLE:
        return "its features of so much data would take over 1 GB"
    return None


def _for_portfolio(config: Config, data: Dataset) -> Config:
    """Leave out the portfolio's families whose features cannot be made, and put the others on one grid."""
    named = {entry[FAMILY] for entry in portfolio_of(config)}
    keys = written(config) | _step_on_one_grid(config, data.rate)
    for name, family in list(families(config).items())[1:]:
        obstacle = _obstacle(family, data) if name in named and family.model.summary else None
        if obstacle:
            log.info("The family %s is left out, because %s.", name, obstacle)
            keys[FAMILIES] = {other: kept for other, kept in keys[FAMILIES].items() if other != name}
    return validate(keys)


def with_units_defaults(config: Config) -> Config:
    """Give a config the values that its unit asks for, wherever the user has set none."""
    if config.data.columns.count and config.unit != "count":
        raise HarjaxError("data.columns.count gives the totals of moments to count, so it needs unit=count.")
    return validate(unit_named(config.unit).defaults | written(config))


def for_amounts(config: Config, data: Dataset) -> Config:
    """Give a count or a number its metric, and refuse the keys that only classes can have."""
    scoring = scoring_of(data.target)
    if data.target.is_classes:
        if config.sweep.metric in (*OF_NUMBERS, *OF_COUNTS):
            raise HarjaxError(f"sweep.metric: {config.sweep.metric} needs data.columns.target or unit=count.")
        return config

    what = "A number" if data.scale else "A count"
    if config.data.marks and config.unit != "count":
        raise HarjaxError("data.marks takes the labels for moments to count, so it needs unit=count.")
    if config.split.validation == "none":
        raise HarjaxError(
            f"{what} needs a validation part, on which its {'interval is' if data.scale else 'peaks are'} set."
        )
    if config.sweep.false_alarms is not None or (data.scale and config.data.background):
        raise HarjaxError(f"{what} has no {'data.background' if config.data.background else 'sweep.false_alarms'}.")
    allowed = [name for name in scoring.names if name != "bias"]
    metric = scoring.metric if config.sweep.metric == "macro_f1" else config.sweep.metric
    if metric not in allowed:
        raise HarjaxError(f"sweep.metric: {what.lower()} is scored by {listing(allowed)}; got '{metric}'.")
    return validate(written(config) | {"sweep.metric": metric, "unknown": False})


def adapted(config: Config, data: Dataset) -> Config:
    """Adapt the config to the data.

    A window in seconds becomes one in samples, and folds that the user did not set follow the subjects.
    """
    unit = unit_named(config.unit)
    keys = _in_samples(written(config), data.rate, unit)
    if config.window.seconds:
        keys = unit.window_for(data) | keys
    if config.sweep.families:
        keys[FAMILIES] = {name: _in_samples(family, data.rate, unit) for name, family in config.sweep.families.items()}
    labelled = np.maximum.reduceat(data.labels, data.bounds[:-1]) != UNLABELLED
    people = len(set(data.people[labelled]))
    if config.split.kind == "subjects" and "split.folds" not in keys and 2 <= people < config.split.folds:
        keys["split.folds"] = people
        alone = " Each validates on the ends of its training subject's activities." if people == 2 else ""
        log.info("The data has %d subjects, so there are %d folds.%s", people, people, alone)
    elif "split.kind" not in keys and _is_of_one_person(data):
        keys = _for_one_person(data.for_splitting(), keys.get("split.folds") and config.split.folds) | keys
    config = validate(keys)
    return _for_portfolio(config, data) if portfolio_of(config) else config
