"""A config resolved against its data: everything that is checked before a run folder is touched."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from harjax.config.loading import Source, read_config
from harjax.config.merging import flatten
from harjax.config.schema import Config, at, families, recipe_of, validate, written
from harjax.config.sections import WindowConfig
from harjax.data.dataset import Dataset
from harjax.data.loading import load_data
from harjax.data.overview import remarks, short_classes
from harjax.data.splits import Fold, make_folds
from harjax.errors import HarjaxError
from harjax.metrics import Scoring
from harjax.models.custom import CustomConfig
from harjax.runs.records import RunInfo
from harjax.search.space import Space
from harjax.sweep.adapting import adapted
from harjax.sweep.identity import begun_in_format_1, describe_run
from harjax.sweep.own_code import check_code, load_code, named_code, with_what_modules_ask
from harjax.tracking.wandb_agent import agents_run, own_output
from harjax.user_code import Code, fingerprint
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


def _longest_if_units_differ(trials: list[Config]) -> int | None:
    units = {
        (0, 0, "") if t.model.kind == "sample" else (t.window.length, t.window.hop, t.window.label) for t in trials
    }
    return max(units)[0] if len(units) > 1 else None


def _window_extremes(spaces: dict[str, Space]) -> list[Config]:
    keys = ("model.name", "window.length", "window.step", "window.label")
    return [trial for space in spaces.values() for trial in space.extremes(keys)]


@dataclass(frozen=True)
class Experiment:
    config: Config
    spaces: dict[str, Space]  # by family, the config's own first
    data: Dataset
    code: Code
    marks: dict[str, str]  # the fingerprint of each piece of `code`
    info: RunInfo
    longest: int | None  # of the trials' windows, where they differ
    with_forest: bool = True  # the report's reference; a paper's many settings would each fit the same one

    @property
    def scoring(self) -> Scoring:
        return self.info.scoring.with_code(self.code)

    def trial(self, params: dict[str, Any], epochs: int | None = None) -> Config:
        return at(self.config, params | ({"train.epochs": epochs} if epochs else {}))

    def typical_trial(self) -> Config:
        """One whose scoring unit, unless this is a run of format 1, is that of all."""
        return min(_window_extremes(self.spaces), key=lambda t: abs(t.window.length - self.config.window.length))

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
    if agents_run():
        config = validate(written(config) | {"output": own_output(config.output)})
    return validate(written(config) | {"data.name": "csv", "data.path": None}) if data else config


def prepare(source: Source, overrides: tuple[Any, ...], data: Any, module: Any) -> Experiment:
    config = _with_given(source, overrides, data is not None, module is not None)
    if older := begun_in_format_1(config):  # it goes on reading its files as it did
        config = validate({"data.signs": "as_written", "data.blank_rows": "ignore"} | written(config))
    code = load_code(config, module)
    marks, config = {name: fingerprint(item) for name, item in code.items()}, with_what_modules_ask(config, code)
    dataset = load_data(config.data.as_format_1() if older else config.data, data)
    if len(dataset.classes) < 2:
        found = f"only the class '{dataset.classes[0]}'" if dataset.classes else "no labels"
        raise HarjaxError(
            f"The data has {found}. Name the labels with data.columns.label, data.pattern or data.intervals."
        )
    config = adapted(config, dataset)
    spaces = {name: Space(own) for name, own in families(config).items()}
    check_code(config, code, dataset)
    extremes, identity = _window_extremes(spaces), dict[str, str]()
    for key, name in dict.fromkeys((key, name) for key, name, _ in named_code(config)):
        identity[key] = identity[key] + marks[name].partition(":")[2] if key in identity else marks[name]
    longest = _longest_if_units_differ(extremes)
    info = describe_run(config, dataset, folds_of(extremes[0], dataset, longest), longest is not None, identity)
    for warning in (warning for space in spaces.values() for warning in space.wasted()):
        log.warning("%s", warning)
    windows = [trial.window for trial in extremes if trial.model.kind != "sample"]
    short = short_classes(dataset, max(windows, key=lambda window: window.length)) if windows else []
    for remark in remarks(dataset) + short:
        log.warning("%s", remark)
    if not info.subject_independent:
        log.warning("This split has the same subjects in training and test: its scores do not hold for new people.")
    points = sum(space.size or 0 for space in spaces.values())
    if config.sweep.trials and config.sweep.trials < points:
        log.warning("sweep.trials is %d, so only that many of the %d points run.", config.sweep.trials, points)
    return Experiment(config, spaces, dataset, code, marks, info, longest)
