"""The main job from end to end: check, search, refit, report."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from harjax.config.database_url import without_secrets
from harjax.config.schema import resolved
from harjax.errors import HarjaxError, SweepFailed
from harjax.runs.folder import RunFolder
from harjax.runs.records import TrialRecord
from harjax.runs.selection import ranked
from harjax.runs.stored import read_run
from harjax.search.budget import Budget
from harjax.search.ensemble import Chooser
from harjax.search.plan import CLOSING_SECONDS, Plan
from harjax.search.storage import STORAGE_ERRORS
from harjax.search.study import Study
from harjax.sweep.conclusion import chooser, conclude
from harjax.sweep.coordinator import Coordinator
from harjax.sweep.experiment import Experiment
from harjax.sweep.identity import open_run
from harjax.sweep.reference import Reference
from harjax.text import counted
from harjax.tracking.console import ConsoleTracker
from harjax.tracking.wandb_runs import WandbTracker
from harjax.workers.dask_cluster import DaskPool
from harjax.workers.pool import Pool
from harjax.workers.processes import LocalPool

log = logging.getLogger("harjax")


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Hold the first Ctrl-C or SIGTERM back until the loop is between writes."""
    stop, caught = threading.Event(), list[int]()

    def handle(number: int, _: object) -> None:
        if caught:
            raise KeyboardInterrupt(number)
        caught.append(number)
        stop.set()

    on_main = threading.current_thread() is threading.main_thread()
    former = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM) if on_main}
    try:
        yield stop
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt(caught[0])


def _pool(experiment: Experiment) -> Pool:
    config, setup = experiment.config, cloudpickle.dumps((experiment.data, experiment.code))
    if config.sweep.scheduler is None:
        return LocalPool(setup, config.sweep.workers)
    return DaskPool(setup, config.sweep.scheduler, experiment.info.id)


def _no_result(coordinator: Coordinator, finished: bool) -> HarjaxError:
    if not finished:
        return SweepFailed("sweep.timeout ran out before any trial finished. Run the same command to go on.")
    failed = [record for record in coordinator.records if record.same_as is None and record.state == "failed"]
    if isinstance(coordinator.plan, Budget) and not failed:
        return coordinator.plan.too_small()
    reasons = "\n".join(list(dict.fromkeys(record.reason for record in failed))[:3])
    kind = HarjaxError if coordinator.users_mistakes == len(failed) else SweepFailed
    return kind(
        reasons if len(coordinator.records) == 1 else f"All {len(coordinator.records)} trials failed:\n{reasons}"
    )


def _plan(experiment: Experiment, folder: RunFolder, records: list[TrialRecord], choose: Chooser, began: float) -> Plan:
    config, (spent, used_up) = experiment.config, folder.spent()
    if config.sweep.budget is None:
        return Plan(config, experiment.spaces, records)
    growth = len(experiment.data.signal) / np.diff(experiment.task(experiment.typical_trial()).folds[0].train).sum()
    plan = Budget(config, experiment.spaces, records, began - spent * bool(ranked(records)), choose, growth)
    if used_up is not None and config.sweep.budget <= used_up and ranked(records):
        plan.trials = len(records)
    return plan


class _SpentClock:
    """A tracker that stores the seconds used, so that a sweep which is killed resumes with the rest."""

    def __init__(self, plan: Budget, folder: RunFolder) -> None:
        self.plan, self.folder = plan, folder

    def trained(self, *_: Any) -> None:
        pass

    def ended(self, *_: Any) -> None:
        self.folder.write_spent(self.plan.spent())


class _ClosingWork:
    """A tracker that lets the first epoch have the cores, and then starts on what the report will need."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self.begun = reference, False

    def begin(self, *_: Any) -> None:
        if not self.begun:
            self.begun = True
            import_module("harjax.analysis.report")
            self.reference.start()

    trained = ended = begin


def _search(coordinator: Coordinator, pool: Pool, closing_work: _ClosingWork) -> bool:
    """Whether it came to its end."""
    folder, info, plan, records = coordinator.folder, coordinator.info, coordinator.plan, coordinator.records
    before, console = len(records), ConsoleTracker(info.scoring.metric, coordinator.seconds_left)
    if before < plan.trials:
        resuming = f"Resuming after {counted(before, 'trial')}, with"
        what = resuming if before or coordinator.study.waiting else "Starting with"
        log.info("%s %s on %s, in %s.", what, plan.describe(), counted(len(info.folds), "fold"), folder.path)
    coordinator.trackers += [console, *([_SpentClock(plan, folder)] if isinstance(plan, Budget) else []), closing_work]
    try:
        with _stop_requests() as stop, console.bar:
            finished = coordinator.run(pool, stop)
    finally:
        with suppress(OSError, *STORAGE_ERRORS):  # on a full disk, the next command does this
            coordinator.study.suspend()
            if len(records) > before or not ranked(records) or coordinator.study.running:
                folder.write_tables(info, records, finished=False)
    if not ranked(records):
        raise _no_result(coordinator, finished)
    if not finished:
        log.warning("sweep.timeout ran out after %s. Run the same command to go on.", counted(len(records), "trial"))
    elif isinstance(plan, Budget) and len(records) < plan.trials:
        folder.write_spent(plan.spent(), plan.seconds)
    return finished


def _sweep(experiment: Experiment, folder: RunFolder, began: float) -> None:
    config, info, records = experiment.config, experiment.info, folder.records()
    choose, reference = chooser(experiment, folder), Reference(experiment, folder)
    plan = _plan(experiment, folder, records, choose, began)
    with ExitStack() as stack:
        study = stack.enter_context(closing(Study(config, experiment.spaces, folder, info, records)))
        folder.write_config(resolved(config))
        tracker = stack.enter_context(closing(WandbTracker(config, folder, info)))
        pool = stack.enter_context(closing(_pool(experiment)))
        coordinator = Coordinator(experiment, folder, study, plan, records)
        coordinator.trackers.append(tracker)
        closing_work = _ClosingWork(reference)
        finished = _search(coordinator, pool, closing_work)
        closing_work.begin()
        changed = conclude(experiment, folder, records, choose(records), pool)
        pool.close()
        changed |= reference.finish(ranked(records)[0])
        if warning := folder.model_warning(records):
            log.warning("%s", warning)
        if not changed and folder.finished() and folder.report.exists():
            key = "sweep.budget" if config.sweep.budget else "sweep.trials"
            trials = counted(len(records), "trial")
            log.info("This sweep already has its %s: nothing to train. Raise %s to extend it.", trials, key)
            return
        from harjax.analysis import report, tables

        run = read_run(folder.path, finished)
        tracker.conclude(run.summary, tables.trials(run), tables.confusion(run))
        report.write_report([run])
        folder.write_tables(info, records, finished)


def run_experiment(experiment: Experiment, began: float) -> Path:
    """`began` is the reading of `time.monotonic` when the command started."""
    budget, folder = experiment.config.sweep.budget, RunFolder(experiment.config.output)
    if budget and (least := time.monotonic() - began + CLOSING_SECONDS) > budget and not folder.exists():
        raise HarjaxError(
            f"sweep.budget: not even one trial fits in {budget:g} s. Start-up and the report alone need {least:.0f} s."
        )
    with folder.locked():
        try:
            _sweep(replace(experiment, info=open_run(folder, experiment.info)), folder, began)
        except (OSError, *STORAGE_ERRORS) as error:
            cause = without_secrets(str(error.__cause__ or error), experiment.config.sweep.storage)
            raise SweepFailed(
                f"The sweep stopped: {cause}. Finished trials are kept; mend that and run the same command."
            ) from None
    return folder.path
