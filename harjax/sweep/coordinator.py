"""The loop that hands trials to workers, prunes them, and stores what comes back."""

import contextlib
import json
import logging
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harjax.config.relevance import why_ignored
from harjax.config.schema import Config
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder
from harjax.runs.records import TrialRecord
from harjax.search.plan import Plan, Running
from harjax.search.study import Study
from harjax.sweep.experiment import Experiment
from harjax.tracking.tracker import Tracker
from harjax.workers.messages import Continue, Failed, Finished, Lost, Ready, Reply, Request, Start, Trained
from harjax.workers.pool import ATTEMPTS, Pool, Worker, on_daemon

log = logging.getLogger("harjax")

_TABLE_SECONDS = 2.0
_NO_TIME = "sweep.budget left no time for it."


@dataclass
class _Trial:
    number: int
    params: dict[str, Any]
    config: Config
    latest: Trained | None = None
    furthest: int = 0
    losses: int = 0
    trained: int = 0  # epochs since `clock`
    clock: float = 0.0  # when it was sent, and then when it began to train
    forecast: float = 0.0  # of an epoch's seconds
    settled: bool = False  # its epochs may no longer change
    twins: list["_Trial"] = field(default_factory=list)  # later suggestions of the same point


class Coordinator:
    def __init__(
        self, experiment: Experiment, folder: RunFolder, study: Study, plan: Plan, records: list[TrialRecord]
    ) -> None:
        self.experiment, self.config = experiment, experiment.config
        self.folder, self.info, self.study, self.plan = folder, experiment.info, study, plan
        self.records, self.trackers, self.workers = records, list[Tracker](), 1
        self.known = {self._key(r.params, r.planned_epochs): r for r in reversed(records) if r.reason != _NO_TIME}
        self.active: dict[str, _Trial] = {}
        self.queued: list[_Trial] = []
        self.busy: dict[Future[Reply], tuple[Worker, _Trial]] = {}
        self.users_mistakes, self.tables_written, self.noted = 0, 0.0, set[str]()

    def _key(self, params: dict[str, Any], epochs: int | None) -> str:
        """Points that differ only in keys that they ignore are one point."""
        with contextlib.suppress(HarjaxError):
            trial = self.experiment.trial(params)
            params = {key: value for key, value in params.items() if not why_ignored(trial, key)}
        return json.dumps([params, epochs], sort_keys=True)

    def _status(self, trial: _Trial) -> Running:
        epochs = 1 if trial.config.model.kind == "estimator" else trial.config.train.epochs
        done = trial.latest.epoch.number if trial.latest else 0
        return Running(self.study.asked[trial.number], done, epochs, trial.forecast)

    def _running(self, but: _Trial | None = None) -> list[Running]:
        return [self._status(trial) for trial in self.active.values() if trial is not but]

    def seconds_left(self) -> float:
        return self.plan.seconds_left(self._running(), self.workers)

    def _can_ask(self) -> bool:
        """Whether a trial is waiting, after asking the plan for one if none was."""
        if len(self.records) + len(self.study.running) >= self.plan.trials:
            return False
        if not self.study.waiting and (proposal := self.plan.propose(self.study.asked, self._running())):
            self.study.enqueue(proposal)
        return bool(self.study.waiting)

    def run(self, pool: Pool, stop: threading.Event) -> bool:
        """Whether the plan came to its end before the timeout or a request to stop."""
        deadline = time.monotonic() + (self.config.sweep.timeout or np.inf)
        while self.busy or self.queued or self._can_ask():
            if stop.is_set() or time.monotonic() > deadline:
                return False
            if self.plan.overdue():
                return self._give_up(pool)
            workers = pool.workers(self.plan.trials - len(self.records))
            taken = [worker for worker, _ in self.busy.values()]
            self.workers = max(len(workers), 1)
            for worker in workers:
                if worker not in taken and (trial := self._next_trial()):
                    self._start(worker, trial)
            if not self.busy and not workers:
                stop.wait(0.2)
            for future in wait(self.busy, 0.2, FIRST_COMPLETED).done:
                self._receive(*self.busy.pop(future), future.result())
        return True

    def _give_up(self, pool: Pool) -> bool:
        if self.busy:
            pool.abandon()
        for trial in list(self.active.values()):
            self._end(trial, "pruned", reason=_NO_TIME, value=trial.latest and trial.latest.epoch.value)
        return True

    def _start(self, worker: Worker, trial: _Trial) -> None:
        sweep, checkpoint = self.config.sweep, self.folder.checkpoint(trial.number)
        trial.clock, trial.settled = time.monotonic(), trial.settled or checkpoint is not None
        task = self.experiment.task(trial.config)
        self._send(
            worker,
            trial,
            Start(task, self.info.scoring, sweep.checkpoint_seconds, checkpoint, sweep.ensemble > 1),
        )

    def _send(self, worker: Worker, trial: _Trial, request: Request) -> None:
        self.busy[on_daemon(worker.exchange, request)] = worker, trial

    def _next_trial(self) -> _Trial | None:
        while not self.queued and self._can_ask():
            number, params = self.study.ask()
            epochs = self.study.asked[number].epochs
            try:
                trial = _Trial(number, params, self.experiment.trial(params, epochs))
            except HarjaxError as error:  # values that are valid alone but not together
                self._end(_Trial(number, params, self.config), "failed", reason=str(error))
                continue
            key = self._key(params, epochs)
            if key in self.known:
                self._reuse(trial, self.known[key])
            elif key in self.active:
                self.active[key].twins.append(trial)
            else:
                self.active[key] = trial
                return trial
        return self.queued.pop(0) if self.queued else None

    def _receive(self, worker: Worker, trial: _Trial, reply: Reply) -> None:
        if isinstance(reply, Ready):
            self._ready(worker, trial, reply)
        elif isinstance(reply, Trained):
            self._epoch(worker, trial, reply)
        elif isinstance(reply, Finished):
            result, metric = reply.result, self.info.scoring.metric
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
        elif isinstance(reply, Lost) and (reply.machines_fault or trial.losses + 1 < ATTEMPTS):
            log.warning("%s Trial %d runs again from its last checkpoint.", reply.reason, trial.number)
            trial.losses += not reply.machines_fault
            self.queued.append(trial)
        else:
            assert isinstance(reply, Failed | Lost)
            self.users_mistakes += isinstance(reply, Failed) and reply.users_mistake
            self._end(trial, "failed", reason=reply.reason)

    def _ready(self, worker: Worker, trial: _Trial, reply: Ready) -> None:
        before, now = self.study.asked[trial.number], time.monotonic()
        self.plan.setups[before.family] += [now - trial.clock] * (not trial.settled)
        trial.clock, trial.trained, trial.forecast = now, 0, reply.seconds_an_epoch
        proposal = before if trial.settled else self.plan.refine(self._status(trial), self._running(but=trial))
        trial.settled = True
        if proposal is None:
            self._end(trial, "pruned", reason=_NO_TIME)
        elif proposal != before:
            self.study.replan(trial.number, proposal)
            trial.config = self.experiment.trial(trial.params, proposal.epochs)
            self._start(worker, trial)
        else:
            self._send(worker, trial, Continue())

    def _epoch(self, worker: Worker, trial: _Trial, reply: Trained) -> None:
        epoch, trial.latest = reply.epoch, reply
        trial.trained += 1
        if trial.trained > 1:  # the first also waits for the work that is queued ahead
            trial.forecast = (time.monotonic() - trial.clock) / trial.trained
        if epoch.number > trial.furthest:
            trial.furthest, trial.losses = epoch.number, 0
        for note in set(reply.notes) - self.noted:
            log.warning("%s", note)
            self.noted.add(note)
        for tracker in self.trackers:
            tracker.trained(trial.number, trial.config, reply.curves, epoch.value)
        last = epoch.number == trial.config.train.epochs or trial.config.model.kind == "estimator"
        behind = epoch.value is not None and self.study.should_prune(trial.number, epoch.number, epoch.value)
        if behind and self.plan.prunes and not last:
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
        proposal = self.study.asked[trial.number]
        known |= {"screening": proposal.screening, "planned_epochs": proposal.epochs}
        if trial.trained:  # as if none of its epochs came from a checkpoint
            known["seconds"] = (time.monotonic() - trial.clock) * known["epochs"] / trial.trained
        record = TrialRecord(trial.number, state, trial.params, **known | facts)
        self._store(trial, record, arrays or {})
        self.known[self._key(trial.params, proposal.epochs)] = record
        self.active = {key: other for key, other in self.active.items() if other is not trial}
        for twin in trial.twins:
            self._reuse(twin, record)

    def _reuse(self, trial: _Trial, earlier: TrialRecord) -> None:
        free = replace(earlier, steps=0, compile_seconds=0.0, train_seconds=0.0, seconds=0.0)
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
