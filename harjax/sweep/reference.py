"""Fitting the reference forest beside the search, in this process."""

import logging
from concurrent.futures import Future

from harjax.data.splits import joined
from harjax.runs.folder import RunFolder
from harjax.runs.records import TrialRecord
from harjax.sweep.experiment import Experiment
from harjax.training.reference_forest import reference_forest
from harjax.training.results import Result
from harjax.workers.pool import on_daemon

log = logging.getLogger("harjax")

_MOST_WINDOWS, _WINDOWS_A_SECOND = 20_000, 80  # that it trains on; under a budget, for each of its seconds


class Reference:
    def __init__(self, experiment: Experiment, folder: RunFolder) -> None:
        self.experiment, self.folder = experiment, folder
        # A run of format 1 may score each trial on its own windows. Its forest must wait for the winner.
        self.follows_winner = experiment.longest is not None and not experiment.info.by_sample
        self.fitting: Future[Result] | None = None

    def start(self, winner: TrialRecord | None = None) -> None:
        stored, experiment = self.folder.forest(), self.experiment
        if self.fitting or (stored and (winner is None or stored["trial"] in (None, winner.number))):
            return
        if not experiment.with_forest or (self.follows_winner and winner is None):
            return
        config = experiment.config
        recipe, folds, _ = experiment.task(experiment.trial(winner.params) if winner else experiment.typical_trial())
        folds = [joined(fold) if config.split.retrain else fold for fold in folds]
        most = int(min(_MOST_WINDOWS, _WINDOWS_A_SECOND * (config.sweep.budget or _MOST_WINDOWS) + 1000))
        self.fitting = on_daemon(reference_forest, recipe, experiment.data, folds, experiment.scoring, most)

    def finish(self, winner: TrialRecord) -> bool:
        """Store the forest, and say whether it is new."""
        if self.fitting and self.fitting.exception():  # the winner's window may fit where the first one did not
            self.fitting = None
        self.start(winner)
        if not self.fitting:
            return False
        if error := self.fitting.exception():
            log.warning("The reference forest could not be fitted: %s", error)
            return False
        result = self.fitting.result()
        self.folder.write_forest(winner.number if self.follows_winner else None, result.lanes, result.arrays["counts"])
        return True
