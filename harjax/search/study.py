"""The Optuna study that users open in a dashboard. It shows the record, and nothing reads it back."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import optuna
from optuna.trial import TrialState

from harjax.runs.folder import RunFolder
from harjax.runs.records import Planned, TrialRecord
from harjax.search.history import proposal_of
from harjax.search.sampling import STATES
from harjax.search.space import Space
from harjax.search.storage import JOURNAL, close_storage, open_storage, quiet


class Study:
    """Mirrors a sweep's trials into Optuna's storage."""

    def __init__(
        self, setting: str | None, spaces: Mapping[str, Space], folder: RunFolder, run: str, sign: int = 1
    ) -> None:
        """`setting` is `sweep.storage`, and `run` names the study in a database that holds others too.

        `sign` turns a trial's stored value into its metric. With -1, the study minimises.
        """
        self._sign = sign
        self._spaces = spaces
        self._main = next(iter(spaces))
        self._storage = open_storage(setting, folder)
        self._name = "harjax" if setting in (None, JOURNAL) else f"harjax-{run}"
        self._reported: dict[int, int] = {}
        self._open()

    def _open(self) -> None:
        direction: Any = "maximize" if self._sign > 0 else "minimize"
        with quiet():
            optuna.create_study(storage=self._storage, study_name=self._name, direction=direction, load_if_exists=True)
        self._id = self._storage.get_study_id_from_name(self._name)
        self._count = self._storage.get_n_trials(self._id)

    def _trial_id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._id, number)

    def _template(self, trial: Planned) -> optuna.trial.FrozenTrial:
        """Give a trial as Optuna stores it.

        Families may search one key over different values, so in Optuna each has its own.
        """
        proposal = proposal_of(trial, self._main)
        space = self._spaces[proposal.family]
        prefix = "" if proposal.family == self._main else f"{proposal.family}/"
        template = optuna.trial.create_trial(
            state=TrialState.RUNNING,
            params={prefix + key: value for key, value in space.encoded(proposal.point).items()},
            distributions={prefix + key: value for key, value in space.distributions.items()},
            user_attrs={"family": proposal.family, "folds": trial.folds, "screening": trial.screening},
        )
        template.datetime_start = datetime.now()
        return template

    def _agrees(self, shown: optuna.trial.FrozenTrial, trial: Planned | None) -> bool:
        """Say whether the study's trial is the sweep's, and has not ended there while it still runs here."""
        if trial is None or shown.user_attrs.get("folds") != trial.folds:
            return False
        if shown.state.is_finished() and not isinstance(trial, TrialRecord):
            return False
        return shown.params == self._template(trial).params

    def catch_up(self, trials: Sequence[Planned]) -> None:
        """Bring the study in line with the trials that have ended or begun. If it shows others, it is made again."""
        known = {trial.number: trial for trial in trials}
        shown = self._storage.get_all_trials(self._id, False)
        if not all(self._agrees(trial, known.get(trial.number)) for trial in shown):
            self._storage.delete_study(self._id)
            self._open()
            shown = []
        self._reported = {trial.number: trial.last_step or 0 for trial in shown}

        ended = {trial.number for trial in shown if trial.state.is_finished()}
        for number in sorted(known.keys() - ended):
            trial = known[number]
            self.begin(trial)
            if isinstance(trial, TrialRecord):
                self.end(trial)

    def begin(self, trial: Planned) -> None:
        """Show a trial as running."""
        while self._count < trial.number:  # its number was lost with a checkpoint
            self._storage.create_new_trial(self._id, optuna.trial.create_trial(state=TrialState.FAIL))
            self._count += 1
        if trial.number == self._count:
            self._storage.create_new_trial(self._id, self._template(trial))
            self._count += 1
        else:
            self._storage.set_trial_state_values(self._trial_id(trial.number), TrialState.RUNNING)

    def report(self, number: int, epoch: int, value: float) -> None:
        """Show a trial's best validation score so far."""
        if epoch > self._reported.get(number, 0):
            self._storage.set_trial_intermediate_value(self._trial_id(number), epoch, self._sign * value)
            self._reported[number] = epoch

    def end(self, record: TrialRecord) -> None:
        """Show how a trial ended."""
        trial_id = self._trial_id(record.number)
        if record.reason:
            self._storage.set_trial_user_attr(trial_id, "reason", record.reason)
        values = None if record.value is None else [self._sign * record.value]
        self._storage.set_trial_state_values(trial_id, STATES[record.state], values)

    def suspend(self) -> None:
        """Show the running trials as waiting for the next command."""
        for trial in self._storage.get_all_trials(self._id, False, (TrialState.RUNNING,)):
            self._storage.set_trial_state_values(self._trial_id(trial.number), TrialState.WAITING)

    def close(self) -> None:
        close_storage(self._storage)
