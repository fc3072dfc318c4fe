"""The Optuna study. Only the coordinator writes to it, so SQLite never locks."""

import sqlite3
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import optuna
from optuna.trial import TrialState
from sqlalchemy.exc import SQLAlchemyError

from harjax.config.schema import HIDDEN, Config, hide_password
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.records import TrialRecord
from harjax.search.space import Point, Space

STORAGE_ERRORS = (SQLAlchemyError, optuna.exceptions.StorageInternalError)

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


def _pruner(config: Config) -> optuna.pruners.BasePruner:
    epochs = config.train.epochs
    if config.sweep.pruner == "median":
        return optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=max(1, epochs // 3))
    if config.sweep.pruner == "hyperband":
        return optuna.pruners.HyperbandPruner(max(1, epochs // 9), epochs)
    return optuna.pruners.NopPruner()


def _storage(config: Config, folder: RunFolder) -> optuna.storages.RDBStorage:
    url = config.sweep.storage
    if url is None:
        # The path stays out of the URL, where a ?, % or { in it would mean something.
        connect = partial(sqlite3.connect, folder.study.resolve(), timeout=30, check_same_thread=False)
        return optuna.storages.RDBStorage("sqlite:///study.db", engine_kwargs={"creator": connect})
    if HIDDEN in url:
        raise HarjaxError("sweep.storage: a saved config holds no password. Give the URL again as sweep.storage=URL.")
    try:
        return optuna.storages.RDBStorage(url)
    except Exception as error:
        cause = hide_password(str(error.__cause__ or error).replace(url, hide_password(url)).splitlines()[0])
        raise HarjaxError(f"sweep.storage: cannot open {hide_password(url)} ({cause}).") from None


class Study:
    def __init__(
        self, config: Config, space: Space, folder: RunFolder, run: str, records: Sequence[TrialRecord]
    ) -> None:
        """Open the study, and bring it in line with the trial records, which are written first."""
        self.space, self.seed, self.storage = space, config.seed, _storage(config, folder)
        name = "harjax" if config.sweep.storage is None else f"harjax-{run}"
        with _quiet():
            self.study = optuna.create_study(
                storage=self.storage, study_name=name, direction="maximize", pruner=_pruner(config), load_if_exists=True
            )
        self.id = self.storage.get_study_id_from_name(name)
        self.count = self.storage.get_n_trials(self.id)
        if records and records[-1].number >= self.count:
            where = hide_password(config.sweep.storage or str(folder.study))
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

    def ask(self) -> tuple[int, Point]:
        """An interrupted trial, or else a new one."""
        with _quiet():
            if not self.waiting:
                self.study.enqueue_trial(self.space.fixed(self.count))
                self.waiting, self.count = [self.count], self.count + 1
            # Seeding by trial number makes a resumed sampler go on as an unbroken one would.
            seed = int(np.random.SeedSequence([self.seed, self.waiting.pop(0)]).generate_state(1)[0])
            self.study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=5)
            trial = self.study.ask(self.space.distributions)
        self.running[trial.number] = trial
        return trial.number, self.space.decoded(trial.params)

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
        self.storage.remove_session()
        self.storage.engine.dispose()
