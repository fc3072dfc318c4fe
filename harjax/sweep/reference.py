"""The baseline that every report shows, in the same unit and on the same folds: a forest, or a peak detector."""

import contextlib
import logging
import math
from concurrent.futures import Future
from typing import Any

import numpy as np

from harjax.config.schema import recipe_of, validate
from harjax.config.sections import Recipe, WindowConfig
from harjax.labelling.scoring import as_lanes
from harjax.models.baselines import ForestConfig
from harjax.runs.files import Damaged
from harjax.runs.folder import RunFolder
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.experiment import Experiment
from harjax.training import baselines, calls
from harjax.training.states import Lane
from harjax.training.trainer import Task
from harjax.workers.pool import CallFailed

log = logging.getLogger("harjax")

_MOST_WINDOWS = 20_000  # that it trains on
_FEWEST_WINDOWS = 1000
_WINDOWS_A_SECOND = 20  # of a budget, that are added to those
_MOST_TREES = 100
_FEWEST_TREES = 40  # between these, it has a tree for each second of a budget


def _recipe(experiment: Experiment) -> Recipe:
    """Give the baseline's recipe: a peak detector for counts, and otherwise a forest."""
    config = experiment.config
    if experiment.data.counted_from:
        return recipe_of(validate({"model.name": "peaks", "max_delay": config.max_delay}))
    window = experiment.window.model_copy(update={"train_step": None})
    if experiment.info.scored_by is not experiment.unit:  # a window has to fit inside most recordings
        usual = min(int(np.median(np.diff(fold.tests["test"]))) for fold in experiment.folds)
        window = window if window.length <= usual else WindowConfig(length=usual)
    trees = round(np.clip(config.sweep.budget or _MOST_TREES, _FEWEST_TREES, _MOST_TREES))
    model = ForestConfig(name="forest", trees=trees, features="simple" if experiment.data.target.is_classes else "rich")
    return Recipe(seed=config.seed, unit=config.unit, max_delay=config.max_delay, model=model, window=window)


class Reference:
    """Fits and scores the baseline on the workers, beside the search."""

    def __init__(self, experiment: Experiment, folder: RunFolder) -> None:
        self._experiment = experiment
        self._folder = folder
        self._fitting: dict[Lane, Future[Any]] = {}
        self._wanted = experiment.with_forest
        with contextlib.suppress(Damaged):
            self._wanted = self._wanted and not folder.forest([])

    def _is_in_hand(self, lane: Lane, dispatcher: Dispatcher) -> bool:
        """Say whether a fold's forest is done, or is with these workers and not with some that have been closed."""
        future = self._fitting.get(lane)
        if future is None:
            return False
        return future in dispatcher.side_work or (future.done() and not future.exception())

    def start(self, dispatcher: Dispatcher) -> None:
        """Set the workers going on the folds that have no forest yet."""
        config = self._experiment.config
        most = int(min(_MOST_WINDOWS, _FEWEST_WINDOWS + _WINDOWS_A_SECOND * (config.sweep.budget or math.inf)))
        for lane in map(Lane, range(dispatcher.folds)):
            if not self._wanted or self._is_in_hand(lane, dispatcher):
                continue
            task = Task(_recipe(self._experiment), (lane,), "joined" if config.split.retrain else "train", most=most)
            if self._experiment.data.target.is_classes:
                self._fitting[lane] = dispatcher.pool.submit(calls.score_tests, task, [])
            else:
                self._fitting[lane] = dispatcher.pool.submit(baselines.score_tests, task)
            dispatcher.side_work.append(self._fitting[lane])

    def finish(self) -> bool:
        """Wait for the workers, store the scores, and say whether they are new."""
        try:
            tallies = {lane: future.result()[0] for lane, future in self._fitting.items()}
        except CallFailed as failure:
            log.warning("The reference forest could not be fitted: %s", failure)
            return False
        if tallies:
            self._folder.write_forest(*as_lanes(tallies, 1))
        return bool(tallies)
