"""Scoring the variants of a run's data with a quick model, on the run's own folds."""

import itertools
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from harjax.ablation import variants
from harjax.ablation.variants import Variant
from harjax.analysis import report, statistics
from harjax.config.schema import recipe_of, validate
from harjax.config.sections import AugmentConfig, InputConfig, Recipe
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold, joined
from harjax.errors import HarjaxError
from harjax.models.discriminant import DiscriminantConfig
from harjax.runs.stored import StoredRun, read_run
from harjax.sweep.experiment import Experiment, prepare
from harjax.training import calls
from harjax.training.placement import capacity
from harjax.training.states import Lane, Weights
from harjax.training.trainer import Task, Trainer
from harjax.transforms.pipeline import shortest_window
from harjax.wearing.turning_back import AxesSearch
from harjax.wearing.usual import Wear, wear_in

log = logging.getLogger("harjax")

_CLOSING_SECONDS = 4.0  # for the report


def _stand_in(experiment: Experiment, run: StoredRun) -> Recipe:
    """Give a discriminant that has the run's window, and is turned and mirrored in training as its winner was.

    For a count it is the peak detector.
    """
    config = experiment.config
    if experiment.data.counted_from:
        return recipe_of(validate({"model.name": "peaks", "max_delay": config.max_delay}))
    winner = experiment.trial(run.summary["best"]["params"]).augment
    window = experiment.window.model_copy(update={"train_step": None})
    if window.length < shortest_window("rich"):
        window = window.model_copy(update={"length": shortest_window("rich")})
    return Recipe(
        seed=config.seed,
        unit="sample" if experiment.info.scored_by.has_moments else config.unit,
        max_delay=config.max_delay,
        orientation=config.orientation,
        model=DiscriminantConfig(name="discriminant"),
        window=window,
        input=InputConfig(),
        augment=AugmentConfig(rotation=winner.rotation, mirror=winner.mirror),
    )


class _Study:
    """Scores variants of the data with one recipe. Each method that scores gives one score for each fold."""

    def __init__(self, experiment: Experiment, recipe: Recipe, in_parallel: Callable[..., Any]) -> None:
        self._experiment = experiment
        self._recipe = recipe
        self._in_parallel = in_parallel
        self._folds = [joined(fold) for fold in experiment.folds]
        self._numbers = range(len(self._folds))

    def _trainer(self, data: Dataset, folds: list[Fold]) -> Trainer:
        return Trainer(data, folds, self._experiment.info.scoring, self._experiment.code)

    def _task(self, fold: int) -> Task:
        return Task(self._recipe, (Lane(fold),))

    def people_of(self, fold: Fold) -> np.ndarray:
        """Give the number of the person of each span that a fold trains on."""
        data = self._experiment.data
        return data.people[data.recording_at(fold.train[:, 0])]

    @property
    def fewest_people(self) -> int:
        """The people that every fold has to train on."""
        return min(len(set(self.people_of(fold))) for fold in self._folds)

    def _with_fewer_people(self, number: int, count: int) -> Fold:
        fold = self._folds[number]
        people = self.people_of(fold)
        kept = np.random.default_rng([self._recipe.seed, number]).permutation(np.unique(people))[:count]
        return replace(fold, train=fold.train[np.isin(people, kept)])

    @cached_property
    def _as_it_is(self) -> tuple[Trainer, list[Weights]]:
        trainer = self._trainer(self._experiment.data, self._folds)
        return trainer, list(self._in_parallel(lambda fold: calls.fit(trainer, self._task(fold))[0], self._numbers))

    @cached_property
    def _wear(self) -> list[Wear]:
        return [wear_in(self._experiment.data, fold.train) for fold in self._folds]

    def _tested(self, variant: Variant, fold: int) -> float:
        trainer, weights = self._as_it_is
        test = variant.change(self._experiment.data.only(self._folds[fold].tests["test"]))
        if variant.turns_back and self._experiment.turns_back:
            search = AxesSearch(self._wear[fold], test.channels, test.rate, self._experiment.config.data, log.debug)
            test = replace(test, signal=np.concatenate([each.signal for each in search.of(test.recordings())]))
        tally = calls.score(trainer.of_another(test), self._task(0), [weights[fold]], "test").tallies[0]
        return tally.scores[trainer.scoring.metric]

    def _trained(self, trainer: Trainer, fold: int) -> float:
        return calls.score_tests(trainer, self._task(fold), [])[0]["test"].scores[trainer.scoring.metric]

    def as_trained(self) -> np.ndarray:
        """Score the data as it is."""
        trainer, weights = self._as_it_is
        scored = [calls.score(trainer, self._task(fold), [weights[fold]], "test") for fold in self._numbers]
        return np.array([each.tallies[0].scores[trainer.scoring.metric] for each in scored])

    def scores(self, variant: Variant) -> np.ndarray:
        """Score a variant."""
        if variant.only_in_test:
            return np.array(list(self._in_parallel(lambda fold: self._tested(variant, fold), self._numbers)))
        folds = self._folds
        if variant.question == "people":
            folds = [self._with_fewer_people(number, int(variant.amount or 1)) for number in self._numbers]
        trainer = self._trainer(variant.change(self._experiment.data), folds)
        return np.array(list(self._in_parallel(lambda fold: self._trained(trainer, fold), self._numbers)))


def _row(variant: Variant, scores: np.ndarray, before: np.ndarray, test_to_train: float) -> dict[str, Any]:
    """Give a variant's row: its score, and its change from `before` with a 95% interval."""
    change = statistics.over_folds(scores - before, test_to_train)
    has_interval = not np.isnan(change.error)
    return {
        "question": variant.question,
        "variant": variant.name,
        "amount": variant.amount,
        "score": float(scores.mean()),
        "change": change.mean,
        "low": change.mean - change.margin if has_interval else None,
        "high": change.mean + change.margin if has_interval else None,
    }


def _experiment_of(run: StoredRun, data: Any, module: Any) -> Experiment:
    """Load a finished run's data again, and refuse it if it has changed."""
    if not run.result:
        raise HarjaxError(f"{run.name} has no result yet. Let its sweep finish first.")
    experiment = prepare(run.folder.path / "config.yaml", (), data, module)
    if (experiment.info.data_hash, experiment.info.folds_hash) != (run.info.data_hash, run.info.folds_hash):
        raise HarjaxError(
            f"The data that {run.name}'s config.yaml names no longer gives the run's samples and folds. "
            "Restore that data, or sweep again."
        )
    return experiment


def ablate(path: Path, budget: float, data: Any, module: Any, began: float) -> dict[str, Any]:
    """Study a run, store what was found beside it, and write its report again. `began` is by `time.monotonic`."""
    run = read_run(path)
    experiment = _experiment_of(run, data, module)
    channels = experiment.data.channels
    recipe = _stand_in(experiment, run)
    with ThreadPoolExecutor(capacity().threads) as pool:
        study = _Study(experiment, recipe, pool.map)
        questions = [
            variants.of_sensors(channels),
            variants.of_rates(experiment.data.rate),
            variants.of_people(study.fewest_people),
            variants.of_wear(channels, experiment.turns_back),
        ]
        started = time.monotonic()
        before = study.as_trained()
        longest = {False: time.monotonic() - started, True: 0.0}  # by whether a variant is only of the test

        rows = {}
        in_turns = itertools.chain(*itertools.zip_longest(*questions))  # so that a short budget asks each question
        for variant in filter(None, in_turns):
            started = time.monotonic()
            if started - began + longest[variant.only_in_test] + _CLOSING_SECONDS <= budget:
                rows[variant] = _row(variant, study.scores(variant), before, run.info.test_to_train)
                longest[variant.only_in_test] = max(longest[variant.only_in_test], time.monotonic() - started)

    every = list(itertools.chain(*questions))
    found = {
        "metric": experiment.scoring.metric,
        "model": recipe.model.name,
        "score": float(before.mean()),
        "channels": len(channels),
        "rate": experiment.data.rate,
        "people": study.fewest_people,
        "rows": [rows[variant] for variant in every if variant in rows],
        "skipped": [variant.name for variant in every if variant not in rows],
    }
    with run.folder.locked():
        run.folder.write_ablation(found)
        report.write_report([read_run(path)])
    return found
