"""The loop that hands trials to workers, prunes them, and stores what comes back."""

import contextlib
import json
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harjax.config.relevance import why_ignored
from harjax.config.schema import Config, at
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.records import TrialRecord
from harjax.search.study import Study
from harjax.sweep.experiment import Experiment
from harjax.tracking.tracker import Tracker
from harjax.workers.messages import Continue, Failed, Finished, Lost, Reply, Request, Start, Trained
from harjax.workers.pool import ATTEMPTS, Pool, Worker, in_background

log = logging.getLogger("harjax")

_TABLE_SECONDS = 2.0


@dataclass
class _Trial:
    number: int
    params: dict[str, Any]
    config: Config
    latest: Trained | None = None
    furthest: int = 0
    losses: int = 0
    twins: list["_Trial"] = field(default_factory=list)  # later suggestions of the same point


class Coordinator:
    def __init__(
        self,
        experiment: Experiment,
        folder: RunFolder,
        study: Study,
        records: list[TrialRecord],
        trackers: Sequence[Tracker],
    ) -> None:
        self.experiment, self.config = experiment, experiment.config
        self.folder, self.info, self.study = folder, experiment.info, study
        self.records, self.trackers = records, trackers
        self.known = {self._key(record.params): record for record in reversed(records)}
        self.active: dict[str, _Trial] = {}
        self.queued: list[_Trial] = []
        self.busy: dict[Future[Reply], tuple[Worker, _Trial]] = {}
        self.users_mistakes, self.tables_written, self.noted = 0, 0.0, set[str]()

    def _key(self, params: dict[str, Any]) -> str:
        """Points that differ only in keys that they ignore are one point."""
        with contextlib.suppress(HarjaxError):
            trial = at(self.config, params)
            params = {key: value for key, value in params.items() if not why_ignored(trial, key)}
        return json.dumps(params, sort_keys=True)

    def _unasked(self) -> bool:
        return len(self.records) + len(self.study.running) < self.study.space.trials

    def run(self, pool: Pool, stop: threading.Event) -> bool:
        """Whether every trial finished before the timeout or a request to stop."""
        sweep = self.config.sweep
        deadline = time.monotonic() + (sweep.timeout or np.inf)
        while self.busy or self.queued or self._unasked():
            if stop.is_set() or time.monotonic() > deadline:
                return False
            taken = [worker for worker, _ in self.busy.values()]
            for worker in pool.workers():
                if worker not in taken and (trial := self._next_trial()):
                    task, checkpoint = self.experiment.task(trial.config), self.folder.checkpoint(trial.number)
                    self._send(worker, trial, Start(task, self.info.scoring, sweep.checkpoint_seconds, checkpoint))
            if not self.busy:
                stop.wait(0.2)
            for future in wait(self.busy, 0.2, FIRST_COMPLETED).done:
                self._receive(*self.busy.pop(future), future.result())
        return True

    def _send(self, worker: Worker, trial: _Trial, request: Request) -> None:
        self.busy[in_background(worker, request)] = worker, trial

    def _next_trial(self) -> _Trial | None:
        while not self.queued and self._unasked():
            number, params = self.study.ask()
            try:
                trial = _Trial(number, params, at(self.config, params))
            except HarjaxError as error:  # values that are valid alone but not together
                self._end(_Trial(number, params, self.config), "failed", reason=str(error))
                continue
            if self._key(params) in self.known:
                self._reuse(trial, self.known[self._key(params)])
            elif self._key(params) in self.active:
                self.active[self._key(params)].twins.append(trial)
            else:
                self.active[self._key(params)] = trial
                return trial
        return self.queued.pop(0) if self.queued else None

    def _receive(self, worker: Worker, trial: _Trial, reply: Reply) -> None:
        if isinstance(reply, Trained):
            self._epoch(worker, trial, reply)
        elif isinstance(reply, Finished):
            result, metric = reply.result, self.config.sweep.metric
            value = float(np.mean([(lane.get("validation") or lane["train"])[metric] for lane in result.lanes]))
            facts = {
                "lanes": result.lanes,
                "parameters": result.parameters,
                "inference_us": result.inference_us,
                "scored": result.scored,
            }
            self._end(
                trial, "complete", result.arrays | {"curves": reply.curves}, value=value, steps=reply.steps, **facts
            )
        elif isinstance(reply, Lost) and trial.losses + 1 < ATTEMPTS:
            log.warning("%s Trial %d runs again from its last checkpoint.", reply.reason, trial.number)
            trial.losses += 1
            self.queued.append(trial)
        else:
            assert isinstance(reply, Failed | Lost)
            self.users_mistakes += isinstance(reply, Failed) and reply.users_mistake
            self._end(trial, "failed", reason=reply.reason)

    def _epoch(self, worker: Worker, trial: _Trial, reply: Trained) -> None:
        epoch, trial.latest = reply.epoch, reply
        if epoch.number > trial.furthest:
            trial.furthest, trial.losses = epoch.number, 0
        for note in set(reply.notes) - self.noted:
            log.warning("%s", note)
            self.noted.add(note)
        for tracker in self.trackers:
            tracker.trained(trial.number, trial.config, reply.curves, epoch.value)
        last = epoch.number == trial.config.train.epochs or trial.config.model.kind == "estimator"
        if epoch.value is not None and self.study.should_prune(trial.number, epoch.number, epoch.value) and not last:
            self._end(trial, "pruned", value=epoch.value)
            return
        if reply.checkpoint:
            self.folder.write_checkpoint(trial.number, reply.checkpoint)
        self._send(worker, trial, Continue())

    def _end(self, trial: _Trial, state: Any, arrays: dict[str, np.ndarray] | None = None, **facts: Any) -> None:
        window = trial.config.window
        known: dict[str, Any] = {
            "unit": "sample"
            if self.info.by_sample or trial.config.model.kind == "sample"
            else f"window of {window.length} samples"
        }
        if trial.latest:
            epoch, arrays = trial.latest.epoch, arrays or {"curves": trial.latest.curves}
            known |= {"parameters": trial.latest.parameters, "steps": epoch.steps}
            known |= {"compile_seconds": epoch.compile_seconds, "train_seconds": epoch.train_seconds}
        known["epochs"] = arrays["curves"].shape[1] if arrays else 0
        record = TrialRecord(trial.number, state, trial.params, **known | facts)
        self._store(trial, record, arrays or {})
        self.known[self._key(trial.params)] = record
        self.active.pop(self._key(trial.params), None)
        for twin in trial.twins:
            self._reuse(twin, record)

    def _reuse(self, trial: _Trial, earlier: TrialRecord) -> None:
        free = replace(earlier, steps=0, compile_seconds=0.0, train_seconds=0.0)
        self._store(trial, replace(free, number=trial.number, params=trial.params, same_as=earlier.number), {})

    def _store(self, trial: _Trial, record: TrialRecord, arrays: dict[str, np.ndarray]) -> None:
        self.folder.add_trial(record, arrays)
        self.records.append(record)
        self.study.tell(record)
        if time.monotonic() - self.tables_written > _TABLE_SECONDS:
            self.folder.write_tables(self.info, self.records, finished=False)
            self.tables_written = time.monotonic()
        for tracker in self.trackers:
            tracker.ended(record, trial.config, arrays.get("curves"))
