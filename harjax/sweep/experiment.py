"""A config resolved against its data: everything that is checked before a run folder is touched."""

import logging
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harjax import metrics
from harjax.config.loading import Source, read_config
from harjax.config.merging import FAMILY, flatten
from harjax.config.schema import Config, at, families, recipe_of, validate, written
from harjax.config.sections import Recipe, WindowConfig
from harjax.cores import return_freed_memory, share_accelerator
from harjax.data.crossing import CrossedFolds, crossed, uncrossed
from harjax.data.dataset import Dataset
from harjax.data.loading import load_data
from harjax.data.numbers import check_is_no_number
from harjax.data.overview import remarks
from harjax.data.splits import Fold, make_folds
from harjax.errors import HarjaxError, suggest
from harjax.labelling.alarms import Alarms
from harjax.labelling.scoring import Scoring
from harjax.runs.records import Planned, RunInfo
from harjax.search import portfolio
from harjax.search.history import Proposal
from harjax.search.space import Space
from harjax.sweep.adapting import adapted, for_amounts, with_units_defaults
from harjax.sweep.identity import describe_run
from harjax.sweep.limits import Limits
from harjax.sweep.own_code import check_code, load_code, named_code, with_what_modules_ask
from harjax.sweep.shrinking import within_limits
from harjax.text import caseless
from harjax.tracking.wandb_agent import agents_run, own_output
from harjax.units import unit_named
from harjax.units.base import Unit
from harjax.units.sample import SAMPLES
from harjax.user_code import Code, fingerprint
from harjax.wearing.background import Background, read_background, with_everyday_class

log = logging.getLogger("harjax")


@dataclass(frozen=True)
class Experiment:
    """A config with its data, its folds, its search spaces and the user's code."""

    config: Config
    spaces: dict[str, Space]  # by family, the config's own first
    data: Dataset
    folds: list[Fold]
    window: WindowConfig  # a typical one, for the reference forest
    code: Code
    marks: dict[str, str]  # the fingerprint of each piece of `code`
    info: RunInfo
    alarms: Alarms | None
    background: Background | None = None
    with_forest: bool = True  # the report's reference; a paper's many settings would each fit the same one

    @cached_property
    def crossed(self) -> CrossedFolds:
        """The lanes that the workers know, and the people that each fold may choose on."""
        return crossed(self.data, self.folds) if self.config.sweep.cross_validate else uncrossed(self.folds)

    @cached_property
    def portfolio(self) -> list[Proposal]:
        """The settings that come before any search."""
        return portfolio.opening(self.config, self.spaces, portfolio.changes_seldom(self.data, self.folds))

    @property
    def unit(self) -> Unit:
        """What the config asks to be labelled. Windows that differ between trials are scored by sample."""
        return unit_named(self.config.unit)

    @cached_property
    def scoring(self) -> Scoring:
        return self.info.scoring.with_code(self.code).with_values(self.data.values)

    @property
    def turns_back(self) -> bool:
        """Whether its model will look for the way in which a device lies."""
        return self.config.data.axes == "auto" and self.config.orientation != "any"

    @property
    def limits(self) -> Limits:
        return Limits(self.config, self.data)

    @property
    def main_family(self) -> str:
        return next(iter(self.spaces))

    def trial(self, params: dict[str, Any], epochs: int | None = None) -> Config:
        """Give the config at a point of the space."""
        trial = at(self.config, params | ({"train.epochs": epochs} if epochs else {}))
        if not self.config.sweep.reseed or trial.model.summary:  # whose trials share their augmented copies
            return trial
        written = self.spaces[params.get(FAMILY, self.main_family)].written
        changed = [f"{key}={value}" for key, value in params.items() if value != written.get(key, value)]
        return trial.model_copy(update={"seed": trial.seed ^ zlib.crc32(" ".join(changed).encode())})

    def recipe(self, trial: Planned) -> Recipe:
        """Give all that a worker is told about a trial."""
        recipe = recipe_of(self.trial(trial.params, trial.planned_epochs))
        return recipe.model_copy(update={"keeps_last_epoch": trial.crossing != "none"})


def folds_of(config: Config, data: Dataset, longest: int | None = None) -> list[Fold]:
    """Give a config's folds. Where samples are scored, the windows of a split never overlap, so none is scored twice.

    `longest` is the longest window of a sweep that is scored by sample.
    """
    window = config.window
    if longest or config.model.carries_state:
        window = WindowConfig(length=longest or window.length, step=longest or window.length)
    unit = SAMPLES if config.model.carries_state and not config.unit else unit_named(config.unit)
    return make_folds(data.for_splitting(), config.split, window, config.seed, unit.strata)


def _with_given(source: Source, overrides: tuple[Any, ...], data: bool, module: bool) -> Config:
    """Give the config, with the data and the module that were handed in taking the place of those it names."""
    if module and isinstance(source, Mapping):
        source = {"model.name": "custom"} | flatten(source)
    if module and not read_config(source).model.is_users:
        overrides = (*overrides, {"model.name": "custom"})
    config = read_config(source, *overrides)

    keys = written(with_units_defaults(config))
    if agents_run():
        keys["output"] = own_output(config.output)
    if data:
        keys |= {"data.name": "csv", "data.path": None}
    return validate(keys)


def _labelled_data(config: Config, given: Any) -> Dataset:
    """Load the data, and refuse it if it has nothing to learn."""
    data = load_data(config.data, given, unit_named(config.unit).strata)
    return_freed_memory()  # the pieces in which a long file was read would stay in this process's heap
    if data.target.is_classes:
        check_is_no_number(data)
    if data.counted_from and len(data.classes) < 2:
        raise HarjaxError("The data has nothing to count. Give marks in the labels or in data.intervals, or totals.")
    if len(data.classes) < 2:
        found = f"only the class '{data.classes[0]}'" if data.classes else "no labels"
        raise HarjaxError(
            f"The data has {found}. Name the labels with data.columns.label, data.pattern or data.intervals."
        )
    return with_everyday_class(data) if config.data.background else data


def _code_identity(config: Config, marks: dict[str, str]) -> dict[str, str]:
    """Give one fingerprint for each key that names code of the user's."""
    identity: dict[str, str] = {}
    for key, name in dict.fromkeys((key, name) for key, name, _ in named_code(config)):
        identity[key] = identity[key] + marks[name].partition(":")[2] if key in identity else marks[name]
    return identity


def _alarms(config: Config, info: RunInfo) -> Alarms | None:
    """Give the rule for alarms that the config asks for, if the data allows one."""
    sweep = config.sweep
    if sweep.false_alarms is None:
        if sweep.alarm_classes:
            raise HarjaxError("sweep.alarm_classes needs sweep.false_alarms, the most false alarms an hour.")
        return None
    if not (unit_named(config.unit).has_moments and info.has_events and info.validated):
        raise HarjaxError(
            "sweep.false_alarms needs unit=sample, labels that change inside recordings, and a split that has a "
            "validation part and does not cut at those changes."
        )
    if info.snippets:
        raise HarjaxError(
            "sweep.false_alarms: the labels are short snippets in unlabelled time, which show no rate an hour. "
            "If nothing happens between them, label that time Null, as data.between_intervals=Null does."
        )

    numbers = {caseless(name): number for number, name in enumerate(info.classes) if number != info.null}
    numbers = {name: number for name, number in numbers.items() if number != info.everyday}
    for name in sweep.alarm_classes or ():
        if caseless(name) not in numbers:
            others = [info.classes[number] for number in numbers.values()]
            raise HarjaxError(f"sweep.alarm_classes: no event has the class '{name}'. {suggest(name, others)}")
    classes = tuple(sorted({numbers[caseless(name)] for name in sweep.alarm_classes or numbers}))
    if len(classes) == len(info.classes):
        raise HarjaxError(
            "sweep.false_alarms: every class would raise one. Set sweep.alarm_classes or data.null_label."
        )
    return Alarms(sweep.false_alarms, classes)


def _warn(experiment: Experiment, windows: list[WindowConfig]) -> None:
    """Log all that the user should know before training begins."""
    config = experiment.config
    warnings = [warning for space in experiment.spaces.values() for warning in space.wasted()]
    warnings += portfolio.ignored(config, experiment.spaces)
    warnings += remarks(experiment.data)
    warnings += experiment.unit.warnings(experiment.data, windows)
    if not experiment.info.subject_independent:
        warnings.append("This split has the same subjects in training and test: its scores do not hold for new people.")
    points = sum(space.size or 0 for space in experiment.spaces.values())
    if config.sweep.trials and config.sweep.trials < points:
        warnings.append(f"sweep.trials is {config.sweep.trials}, so only that many of the {points} points run.")
    for warning in warnings:
        log.warning("%s", warning)

    for fact in experiment.data.notes.facts:
        log.info("%s", fact)
    advice = experiment.unit.advice(experiment.data)
    if advice:
        log.info("%s", advice)


def prepare(source: Source, overrides: tuple[Any, ...], data: Any, module: Any) -> Experiment:
    """Read and check a config, its data and the user's code. The arguments are those of `run_sweep`."""
    share_accelerator()  # importing the user's code may start JAX, and the workers need the GPU
    config = _with_given(source, overrides, data is not None, module is not None)
    code = load_code(config, module)
    marks = {name: fingerprint(item) for name, item in code.items()}
    config = with_what_modules_ask(config, code)
    dataset = _labelled_data(config, data)
    config = within_limits(adapted(for_amounts(config, dataset), dataset), dataset)
    spaces = {name: Space(family) for name, family in families(config).items()}
    check_code(config, code, dataset)

    keys = ("model.name", "window.length", "window.step", "window.label")
    extremes = [trial for space in spaces.values() for trial in space.extremes(keys)]
    windows = [trial.window for trial in extremes if trial.model.uses("window.length")]
    unit = unit_named(config.unit).scored_by(extremes)
    longest = max(window.length for window in windows or [config.window]) if unit.has_moments else None
    folds = folds_of(extremes[0], dataset, longest)
    typical = min(windows or [config.window], key=lambda window: abs(window.length - config.window.length))

    background = None
    if config.data.background:
        shortest = 2 * max(window.length for window in windows or [config.window])
        background = read_background(dataset, config.data, unit.fills_recording, shortest)
    info = describe_run(config, dataset, folds, unit, _code_identity(config, marks))
    if background:
        info = replace(info, background_hash=background.recorded.digest())
    if config.sweep.metric in metrics.BY_EVENT and not info.has_events:
        raise HarjaxError(
            f"sweep.metric: {config.sweep.metric} needs unit=sample, labels that change inside recordings, "
            "and a split that does not cut at those changes."
        )
    alarms = _alarms(config, info)
    experiment = Experiment(config, spaces, dataset, folds, typical, code, marks, info, alarms, background)
    _warn(experiment, windows)
    return experiment
