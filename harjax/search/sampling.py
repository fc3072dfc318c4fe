"""Optuna's sampler and pruners, each in a study that holds one fold's trials of one family."""

from collections.abc import Sequence

import optuna
from optuna.trial import TrialState

from harjax.config.schema import Config
from harjax.search.history import History, Tried, settings_tried
from harjax.search.space import Point, Space
from harjax.search.storage import quiet

STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}
SHARED_POINTS = 5  # `tpe` begins with so many that ignore the scores, and that all folds therefore share


def next_point(space: Space, history: History, fold: int, shared: int = SHARED_POINTS) -> Point:
    """Give the setting that a fold should try next. `history` holds its trials of this family."""
    settings = settings_tried(history)
    if space.sweep.sampler != "tpe" or len(settings) < shared:
        return space.point(len(settings))

    sampler = optuna.samplers.TPESampler(seed=space.seed(len(settings), fold), n_startup_trials=1)
    with quiet():
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for tried in settings:
            outcome = tried.outcome
            alike = tried.proposal.screening == settings[-1].proposal.screening
            if outcome and outcome.value is not None and alike:
                trial = optuna.trial.create_trial(
                    state=STATES[outcome.state],
                    value=outcome.value,
                    params=space.encoded(tried.proposal.point),
                    distributions=space.distributions,
                    intermediate_values=dict(enumerate(outcome.progress, 1)) if outcome.state == "pruned" else {},
                )
                study.add_trial(trial)
        return space.decoded(study.ask(space.distributions).params)


def _optuna_pruner(config: Config) -> optuna.pruners.BasePruner:
    epochs = config.train.epochs
    if config.sweep.pruner == "hyperband":
        return optuna.pruners.HyperbandPruner(max(1, epochs // 9), epochs)
    return optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=max(1, epochs // 3))


class Pruner:
    """Sets one fold's trials of one family against each other."""

    def __init__(self, config: Config, history: History) -> None:
        """Play through the trials that have ended, so that a resumed sweep prunes as it would have."""
        with quiet():  # Hyperband draws a trial's bracket from the study's name
            self._study = optuna.create_study(study_name="harjax", direction="maximize", pruner=_optuna_pruner(config))
        self._running: dict[int, optuna.Trial] = {}
        self._reported: dict[int, int] = {}
        for tried in history:
            if tried.outcome:
                self.end(tried)

    def stops_at(self, number: int, progress: Sequence[float]) -> int | None:
        """Take a trial's best score so far after each epoch, and give the first new epoch at which it is behind."""
        if number not in self._running:
            self._running[number] = self._study.ask()
        trial = self._running[number]
        for epoch in range(self._reported.get(number, 0) + 1, len(progress) + 1):
            self._reported[number] = epoch
            trial.report(progress[epoch - 1], epoch)
            if trial.should_prune():
                return epoch
        return None

    def end(self, tried: Tried) -> None:
        """Take the outcome of a trial."""
        outcome = tried.outcome
        assert outcome is not None
        self.stops_at(tried.number, [])
        while self._reported.get(tried.number, 0) < len(outcome.progress):
            self.stops_at(tried.number, outcome.progress)
        value = outcome.value if outcome.state == "complete" else None
        with quiet():
            self._study.tell(self._running.pop(tried.number), value, STATES[outcome.state])
