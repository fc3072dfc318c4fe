"""The search: it asks the plan what each fold wants next, runs those trials, and stores them."""

import contextlib
import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Container, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from harjax.config.merging import FAMILY
from harjax.config.schema import Config, recipe_of
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.records import Outcome, Planned, TrialRecord
from harjax.search.history import History, Proposal, Tried, history_of, of_family, proposal_of
from harjax.search.plan import Plan
from harjax.search.sampling import Pruner
from harjax.search.study import Study
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.experiment import Experiment
from harjax.sweep.trial import Trial, record_of
from harjax.tracking.tracker import Tracker
from harjax.units.relevance import why_ignored

log = logging.getLogger("harjax")

NO_TIME = "sweep.budget left no time for it."
_STOPPED = "It was stopped in W&B's dashboard."
_TOO_LARGE = "It is over sweep.max_flash or sweep.max_ram, so it was not trained."


class Coordinator:
    """Runs a sweep's trials until the plan wants no more."""

    def __init__(
        self, experiment: Experiment, folder: RunFolder, study: Study, plan: Plan, dispatcher: Dispatcher
    ) -> None:
        self.plan = plan
        self.records = folder.records()
        self.trackers: list[Tracker] = []
        self.stop_requests: Container[int] = ()  # the numbers of the trials that the user wants stopped
        self.users_mistakes = 0  # how many trials failed because of the config
        self._experiment = experiment
        self._folder = folder
        self._study = study
        self._dispatcher = dispatcher
        self._folds = range(len(experiment.folds))
        self._began = time.monotonic()

        ended = {record.number for record in self.records}
        self.waiting = [planned for planned in folder.checkpoints.planned() if planned.number not in ended]
        self._running: list[Trial] = []
        self._epochs: dict[int, int] = {}  # that the trackers have heard of, by trial
        self._keys: dict[str, str] = {}
        self._noted: set[str] = set()
        self._done_before = self._trials_done()
        self._pruners = {
            (fold, family): Pruner(space.config, of_family(history, family))
            for fold, history in enumerate(self._histories() if plan.prunes else ())
            for family, space in experiment.spaces.items()
        }
        study.catch_up([*self.records, *self.waiting])

    def _trials(self) -> list[Planned]:
        return [*self.records, *self.waiting, *(trial.planned for trial in self._running)]

    def _histories(self) -> list[History]:
        trials = self._trials()
        views = self._experiment.crossed.views
        return [history_of(trials, fold, self._experiment.main_family, views[fold]) for fold in self._folds]

    def _trials_done(self) -> float:
        """Count the trials done by the average fold, with the part of each running trial that lies behind it."""
        done: float = sum(len(record.folds) for record in self.records)
        for trial in self._running:
            done += len(trial.planned.folds) * self._epochs.get(trial.planned.number, 0) / trial.config.train.epochs
        return done / len(self._folds)

    def seconds_left(self) -> float:
        """Forecast the rest of the command."""
        done = self._trials_done()
        seconds_a_trial = (time.monotonic() - self._began) / max(done - self._done_before, 0.2)
        return self.plan.seconds_left(done, seconds_a_trial, len(self._folds))

    def _params(self, proposal: Proposal) -> dict[str, Any]:
        return {FAMILY: proposal.family} | proposal.point if len(self._experiment.spaces) > 1 else proposal.point

    def _key(self, proposal: Proposal) -> str:
        """Give a key that is the same for settings that differ only in keys that they ignore."""
        if repr(proposal) not in self._keys:
            params = self._params(proposal)
            with contextlib.suppress(HarjaxError):
                trial = self._experiment.trial(params)
                params = {key: value for key, value in params.items() if not why_ignored(trial, key)}
            self._keys[repr(proposal)] = json.dumps([params, proposal.epochs, proposal.screening], sort_keys=True)
        return self._keys[repr(proposal)]

    def _earlier(self, proposal: Proposal, history: History) -> int | None:
        """Give the number of the trial in which the fold has had this setting."""
        usable = [tried for tried in history if not (tried.outcome and tried.outcome.reason == NO_TIME)]
        return next((tried.number for tried in usable if self._key(tried.proposal) == self._key(proposal)), None)

    def _plan_round(self) -> bool:
        """Number the folds' next trials, and say whether there are any. Folds that want the same share one."""
        histories = self._histories()
        proposals = self.plan.next_round(histories)
        sharing = defaultdict(list)
        for fold, proposal in proposals.items():
            sharing[repr(proposal), self._earlier(proposal, histories[fold])].append(fold)

        for (_, same_as), folds in sharing.items():
            taken = {trial.number for trial in self._trials()}
            number = next(number for number in count() if number not in taken)
            proposal = proposals[folds[0]]
            crossing = proposal.crossing if len(folds) == len(self._folds) else "none"
            params = self._params(proposal)
            planned = Planned(number, params, folds, proposal.epochs, proposal.screening, same_as, crossing)
            self._folder.checkpoints.plan(planned)
            self._study.begin(planned)
            self.waiting.append(planned)
        return bool(proposals)

    def _stops_at(self, planned: Planned, fold: int, progress: Sequence[float]) -> int | None:
        if planned.crossing != "none":  # the people who validate a lane are tested by the other fold that it serves
            return None
        pruner = self._pruners.get((fold, proposal_of(planned, self._experiment.main_family).family))
        return pruner.stops_at(planned.number, progress) if pruner else None

    def _start(self, planned: Planned) -> None:
        """Start a planned trial. A trial that repeats one that is still running goes on waiting."""
        experiment = self._experiment
        try:
            config = experiment.trial(planned.params, planned.planned_epochs)
        except HarjaxError as error:  # values that are valid alone but not together
            self.waiting.remove(planned)
            self.users_mistakes += 1
            outcomes = [Outcome(fold, "failed", reason=str(error)) for fold in planned.folds]
            self._store(record_of(planned, outcomes, self.records, len(self._folds)), experiment.config, {})
            return

        if not experiment.limits.fits([recipe_of(config)]):
            self.waiting.remove(planned)
            outcomes = [Outcome(fold, "pruned", reason=_TOO_LARGE) for fold in planned.folds]
            self._store(record_of(planned, outcomes, self.records, len(self._folds)), config, {})
            return

        original = next((record for record in self.records if record.number == planned.same_as), None)
        if original:
            self.waiting.remove(planned)
            self._store(self._repeated(planned, original), config, {})
        elif planned.same_as not in {trial.number for trial in self._trials()}:  # it repeats none, or that was lost
            self.waiting.remove(planned)
            planned = replace(planned, same_as=None)
            stops_at = partial(self._stops_at, planned)
            trial = Trial(planned, config, experiment, self._dispatcher, self._folder.checkpoints, stops_at)
            trial.start()
            self._running.append(trial)

    def _repeated(self, planned: Planned, original: TrialRecord) -> TrialRecord:
        """Give the record of a trial that repeats another, and so costs nothing."""
        outcomes = [
            replace(outcome, seconds=0.0, setup_seconds=0.0, test_seconds=0.0, crossing_seconds=0.0)
            for outcome in original.outcomes
            if outcome.fold in planned.folds
        ]
        lanes = [lane for lane in original.lanes if lane["fold"] in planned.folds]
        record = record_of(planned, outcomes, self.records, len(self._folds))
        facts = {name: getattr(original, name) for name in ("unit", "epochs", "parameters", "inference_us")}
        return replace(record, lanes=lanes, **facts)

    def _store(self, record: TrialRecord, config: Config, arrays: dict[str, np.ndarray]) -> None:
        """Store a trial that has ended, and tell the plan, the study and the trackers."""
        limits = self._experiment.limits
        if limits.active and record.state != "failed":
            flash, ram = limits.size([recipe_of(config)])
            record = replace(record, flash=flash, ram=ram)
        self._folder.add_trial(record, arrays)
        self._folder.checkpoints.forget(
            record.number, [outcome.fold for outcome in record.outcomes if outcome.state != "complete"]
        )
        self.records.append(record)
        proposal = proposal_of(record, self._experiment.main_family)
        if self._pruners:
            for outcome in record.outcomes:
                self._pruners[outcome.fold, proposal.family].end(Tried(record.number, proposal, outcome))
        self._study.end(record)
        for tracker in self.trackers:
            tracker.ended(record, config, arrays.get("curves"))

    def _follow(self, trial: Trial) -> None:
        """Pass on what is new about a trial, and store it if it has ended."""
        for note in set(trial.notes) - self._noted:
            log.warning("%s", note)
            self._noted.add(note)

        number = trial.planned.number
        curves = trial.curves()
        if curves.shape[1] > self._epochs.get(number, 0):
            self._epochs[number] = curves.shape[1]
            progress = trial.progress()
            for epoch, value in enumerate(progress, 1):
                self._study.report(number, epoch, value)
            for tracker in self.trackers:
                tracker.trained(number, trial.config, curves, progress[-1] if progress else None)

        if trial.ended:
            self._running.remove(trial)
            record, arrays = trial.finish(self.records)
            self.users_mistakes += trial.users_mistake and record.state == "failed"
            self._store(record, trial.config, arrays)

    def _has_room(self) -> bool:
        """Say whether the folds may begin a trial. They wait for each other, so as to share it."""
        under_way = [*self.waiting, *(trial.planned for trial in self._running)]
        return all(
            sum(fold in trial.folds for trial in under_way) < self._dispatcher.pool.width() for fold in self._folds
        )

    def run(self, stop: threading.Event) -> bool:
        """Search, and say whether the plan came to its end before the timeout or a request to stop."""
        deadline = time.monotonic() + (self._experiment.config.sweep.timeout or np.inf)
        planning = True  # asking the plan again is of use only once a trial has ended
        while self._running or self.waiting or planning:
            if stop.is_set() or time.monotonic() > deadline:
                return False
            ended = len(self.records)
            if planning and self._has_room():
                planning = self._plan_round()
            for planned in list(self.waiting):
                self._start(planned)

            pending = {future: trial for trial in self._running for future in trial.pending}
            for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                pending[future].receive(future)
            overdue = bool(self._running and self.plan.budget and self.plan.budget.overdue(self._histories))
            for trial in list(self._running):
                if overdue:
                    trial.give_up(NO_TIME)
                elif trial.planned.number in self.stop_requests:
                    trial.give_up(_STOPPED)
                self._follow(trial)
            planning = not overdue and (planning or len(self.records) > ended)
        return True
