"""The Optuna study. Only the coordinator writes to it, so SQLite never locks."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import optuna
from optuna.trial import TrialState

from harjax.config.database_url import hide_password
from harjax.config.merging import FAMILY
from harjax.config.schema import Config
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord
from harjax.search.plan import Proposal
from harjax.search.space import Point, Space
from harjax.search.storage import JOURNAL, close_storage, open_storage

_NAME = "harjax"
_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


@contextmanager
def _quiet() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            yield
    finally:
        optuna.logging.set_verbosity(level)


class _Family:
    """The study as a pruner should see it: only the trials of one family, whose curves can be compared."""

    def __init__(self, study: optuna.Study, name: str) -> None:
        self.study, self.name = study, name

    def get_trials(self, *arguments: Any, **options: Any) -> list[optuna.trial.FrozenTrial]:
        return [t for t in self.study.get_trials(*arguments, **options) if t.user_attrs.get("family") == self.name]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.study, name)


class _PrunerByFamily(optuna.pruners.BasePruner):
    def __init__(self, spaces: Mapping[str, Space], brackets: str) -> None:
        self.pruners = {name: _pruner(space.config, brackets) for name, space in spaces.items()}

    def prune(self, study: Any, trial: optuna.trial.FrozenTrial) -> bool:
        name = trial.user_attrs["family"]
        return self.pruners[name].prune(cast(optuna.Study, _Family(study, name)), trial)


class _Hyperband(optuna.pruners.HyperbandPruner):
    """Optuna draws a trial's bracket from the study's name, which in a shared database differs from run to run."""

    def __init__(self, name: str, *resources: Any) -> None:
        super().__init__(*resources)
        self.named: Any = SimpleNamespace(study_name=name)

    def _get_bracket_id(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> int:
        return super()._get_bracket_id(self.named, trial)


def _pruner(config: Config, brackets: str) -> optuna.pruners.BasePruner:
    epochs = config.train.epochs
    if config.sweep.pruner == "median":
        return optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=max(1, epochs // 3))
    if config.sweep.pruner == "hyperband":
        return _Hyperband(brackets, max(1, epochs // 9), epochs)
    return optuna.pruners.NopPruner()


def _plan(proposal: Proposal) -> dict[str, Any]:
    stage = {name: getattr(proposal, name) for name in ("epochs", "screening", "promotes")}
    return {"plan": stage} if proposal.epochs or proposal.promotes is not None else {}


class Study:
    def __init__(
        self,
        config: Config,
        spaces: Mapping[str, Space],
        folder: RunFolder,
        info: RunInfo,
        records: Sequence[TrialRecord],
    ) -> None:
        """Open the study, and bring it in line with the trial records, which are written first."""
        self.spaces, self.seed, self.storage = spaces, config.seed, open_storage(config.sweep.storage, folder)
        shared = config.sweep.storage not in (None, JOURNAL)
        name = f"{_NAME}-{info.id}" if shared else _NAME
        brackets = name if info.format == 1 else _NAME  # a stored sweep keeps those that it began with
        with _quiet():
            self.study = optuna.create_study(
                storage=self.storage,
                study_name=name,
                direction="maximize",
                pruner=_PrunerByFamily(spaces, brackets) if len(spaces) > 1 else _pruner(config, brackets),
                load_if_exists=True,
            )
        self.id = self.storage.get_study_id_from_name(name)
        self.main, trials = next(iter(spaces)), self.storage.get_all_trials(self.id, False)
        self.asked = {
            trial.number: Proposal(
                trial.user_attrs.get("family", self.main),
                {key.rpartition("/")[2]: value for key, value in trial.params.items()},
                **trial.user_attrs.get("plan", {}),
            )
            for trial in trials
        }
        if records and records[-1].number >= len(trials):
            where = hide_password(str(config.sweep.storage)) if shared else folder.path
            raise HarjaxError(
                f"The study in {where} lacks trials that {folder.path} has. Restore it, or set another output."
            )
        self.running: dict[int, optuna.Trial] = {}
        self.reported: dict[int, int] = {}
        self.waiting: list[int] = []
        done = {record.number: record for record in records}
        for trial in self.storage.get_all_trials(self.id, False, (TrialState.RUNNING, TrialState.WAITING)):
            if trial.number in done:
                self.tell(done[trial.number])
            else:
                self.reported[trial.number] = trial.last_step or 0
                self._set_state(trial.number, TrialState.WAITING)
                self.waiting.append(trial.number)

    def _trial_id(self, number: int) -> int:
        return self.storage.get_trial_id_from_study_id_trial_number(self.id, number)

    def _set_state(self, number: int, state: TrialState, value: float | None = None) -> None:
        self.storage.set_trial_state_values(self._trial_id(number), state, None if value is None else [value])

    def _prefixed(self, family: str, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Families may search one key over different values, so in Optuna each has its own."""
        return {key if family == self.main else f"{family}/{key}": value for key, value in keys.items()}

    def enqueue(self, proposal: Proposal) -> None:
        attributes = {"family": proposal.family} | _plan(proposal)
        with _quiet():
            self.study.enqueue_trial(self._prefixed(proposal.family, proposal.point), attributes)
        self.waiting.append(len(self.asked))
        self.asked[len(self.asked)] = proposal

    def replan(self, number: int, proposal: Proposal) -> None:
        self.asked[number] = proposal
        self.running[number].set_user_attr("plan", _plan(proposal)["plan"])

    def ask(self) -> tuple[int, Point]:
        """The first waiting trial, which may have been interrupted."""
        number, several = self.waiting.pop(0), len(self.spaces) > 1
        family = self.asked[number].family
        with _quiet():
            # Seeding by trial number makes a resumed sampler go on as an unbroken one would.
            seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
            self.study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=5, group=several)
            trial = self.study.ask(self._prefixed(family, self.spaces[family].distributions))
        self.running[trial.number] = trial
        point = self.spaces[family].decoded({key.rpartition("/")[2]: value for key, value in trial.params.items()})
        return trial.number, {FAMILY: family} | point if several else point

    def should_prune(self, number: int, epoch: int, value: float) -> bool:
        """Report an epoch. Those that a resumed trial repeats were reported before."""
        if epoch > self.reported.get(number, 0):
            self.running[number].report(value, epoch)
            self.reported[number] = epoch
        return epoch == self.reported[number] and self.running[number].should_prune()

    def tell(self, record: TrialRecord) -> None:
        if record.reason:
            self.storage.set_trial_user_attr(self._trial_id(record.number), "reason", record.reason)
        self._set_state(record.number, _STATES[record.state], record.value)
        self.running.pop(record.number, None)

    def suspend(self) -> None:
        """Put the running trials back in the queue, for the next command."""
        for trial in self.storage.get_all_trials(self.id, False, (TrialState.RUNNING,)):
            self._set_state(trial.number, TrialState.WAITING)

    def close(self) -> None:
        close_storage(self.storage)
