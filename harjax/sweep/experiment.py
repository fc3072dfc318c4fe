"""A config resolved against its data: everything that is checked before a run folder is touched."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from harjax.config.loading import Source, read_config
from harjax.config.merging import flatten
from harjax.config.schema import Config, recipe_of, validate, written
from harjax.config.sections import WindowConfig
from harjax.data.dataset import Dataset
from harjax.data.loading import load_data
from harjax.data.overview import remarks
from harjax.data.splits import Fold, make_folds
from harjax.errors import HarjaxError
from harjax.models.custom import CustomConfig, check_arguments
from harjax.models.user_code import fingerprint, load_named
from harjax.runs.records import RunInfo
from harjax.search.space import Space
from harjax.sweep.identity import describe_run
from harjax.workers.messages import Task

log = logging.getLogger("harjax")


def folds_of(config: Config, data: Dataset, longest: int | None = None) -> list[Fold]:
    """A config's folds. Where samples are scored, the windows of a split never overlap, so none is scored twice.

    `longest` is the longest window of a sweep whose trials differ in theirs.
    """
    length = longest or config.window.length
    apart = longest or config.model.kind == "sample"
    return make_folds(
        data, config.split, WindowConfig(length=length, step=length) if apart else config.window, config.seed
    )


def _longest_if_units_differ(space: Space) -> int | None:
    units = set()
    for trial in space.extremes(("model.name", "window.length", "window.step", "window.label")):
        window = trial.window
        units.add((0, 0, "") if trial.model.kind == "sample" else (window.length, window.hop, window.label))
    return max(units)[0] if len(units) > 1 else None


@dataclass(frozen=True)
class Experiment:
    config: Config
    space: Space
    data: Dataset
    module: Any  # the user's Flax class, if the config names one
    info: RunInfo
    longest: int | None  # of the trials' windows, where they differ

    def task(self, trial: Config) -> Task:
        """All that a worker is told about a trial."""
        return Task(recipe_of(trial), folds_of(trial, self.data, self.longest if self.info.by_sample else None))


def _with_given(source: Source, overrides: tuple[Any, ...], data: bool, module: bool) -> Config:
    """The config, with the data and the module that were handed in taking the place of those it names."""
    if module and isinstance(source, Mapping):
        source = {"model.name": "custom"} | flatten(source)
    if module and not isinstance(read_config(source).model, CustomConfig):
        overrides = (*overrides, {"model.name": "custom"})
    config = read_config(source, *overrides)
    return validate(written(config) | {"data.name": "csv", "data.path": None}) if data else config


def _users_module(config: Config, module: Any) -> Any:
    names = [
        name for name in config.sweep.space.get("model.name", [config.model.name]) if name == "custom" or ":" in name
    ]
    if not names:
        return None
    if len(names) > 1:
        raise HarjaxError("sweep.space: model.name may list only one module of your own.")
    module = module or load_named(names[0])
    keys = [key.removeprefix("model.") for key in [*written(config), *config.sweep.space] if key.startswith("model.")]
    check_arguments(module, [] if "model.name" in config.sweep.space else [key for key in keys if key != "name"])
    return module


def prepare(source: Source, overrides: tuple[Any, ...], data: Any, module: Any) -> Experiment:
    config = _with_given(source, overrides, data is not None, module is not None)
    space, module = Space(config), _users_module(config, module)
    dataset = load_data(config.data, data)
    if len(dataset.classes) < 2:
        found = f"only the class '{dataset.classes[0]}'" if dataset.classes else "no labels"
        raise HarjaxError(
            f"The data has {found}. Name the labels with data.columns.label, data.pattern or data.intervals."
        )
    longest, code = _longest_if_units_differ(space), {"model.name": fingerprint(module)} if module else {}
    info = describe_run(config, dataset, folds_of(config, dataset, longest), longest is not None, code)
    for warning in space.wasted():
        log.warning("%s", warning)
    for remark in remarks(dataset):
        log.warning("%s", remark)
    if not info.subject_independent:
        log.warning("This split has the same subjects in training and test: its scores do not hold for new people.")
    if space.size and space.trials < space.size:
        log.warning("sweep.trials is %d, so only that many of the %d points run.", space.trials, space.size)
    return Experiment(config, space, dataset, module, info, longest)
