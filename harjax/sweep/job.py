"""The main job from end to end: check, search, refit, report."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import cloudpickle

from harjax.analysis import tables
from harjax.analysis.report import write_report
from harjax.config.schema import hide_password, resolved
from harjax.errors import HarjaxError, SweepFailed
from harjax.runs.folder import RunFolder
from harjax.runs.selection import ranked
from harjax.runs.stored import read_run
from harjax.search.study import STORAGE_ERRORS, Study
from harjax.sweep.conclusion import conclude
from harjax.sweep.coordinator import Coordinator
from harjax.sweep.experiment import Experiment
from harjax.sweep.identity import open_run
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
    config, setup = experiment.config, cloudpickle.dumps((experiment.data, experiment.module))
    if config.sweep.scheduler is None:
        return LocalPool(setup, config.sweep.workers)
    return DaskPool(setup, config.sweep.scheduler, experiment.info.id)


def _no_result(coordinator: Coordinator, finished: bool) -> HarjaxError:
    if not finished:
        return SweepFailed("sweep.timeout ran out before any trial finished. Run the same command to go on.")
    failed = [record for record in coordinator.records if record.same_as is None]
    reasons = "\n".join(list(dict.fromkeys(record.reason for record in failed))[:3])
    kind = HarjaxError if coordinator.users_mistakes == len(failed) else SweepFailed
    return kind(
        reasons if len(coordinator.records) == 1 else f"All {len(coordinator.records)} trials failed:\n{reasons}"
    )


def _sweep(experiment: Experiment, folder: RunFolder) -> None:
    config, space, info, records = experiment.config, experiment.space, experiment.info, folder.records()
    before = len(records)
    with ExitStack() as stack:
        study = stack.enter_context(closing(Study(config, space, folder, info.id, records)))
        folder.write_config(resolved(config))
        tracker = stack.enter_context(closing(WandbTracker(config, folder, info)))
        pool = stack.enter_context(closing(_pool(experiment)))
        if before < space.trials:
            what = f"Resuming after {before} of" if before or study.waiting else "Starting"
            folds = counted(len(info.folds), "fold")
            log.info("%s %s of %s, in %s.", what, counted(space.trials, "trial"), folds, folder.path)
        progress = ConsoleTracker(space.trials, before, config.sweep.metric)
        coordinator = Coordinator(experiment, folder, study, records, [progress, tracker])
        try:
            with _stop_requests() as stop, progress.bar:
                finished = coordinator.run(pool, stop)
        finally:
            with suppress(OSError, *STORAGE_ERRORS):  # on a full disk, the next command does this
                study.suspend()
                if len(records) > before or len(records) < space.trials:
                    folder.write_tables(info, records, finished=False)
        if not ranked(records):
            raise _no_result(coordinator, finished)
        if not finished:
            log.warning("sweep.timeout ran out after %d trials. Run the same command to go on.", len(records))
        changed = conclude(experiment, folder, records, pool) or not folder.finished() or not folder.report.exists()
        if warning := folder.model_warning(records):
            log.warning("%s", warning)
        if not changed:
            log.info("This sweep already has its %d trials: nothing to train. Raise sweep.trials to extend it.", before)
            return
        pool.close()
        run = read_run(folder.path, finished)
        tracker.conclude(run.summary, tables.trials(run), tables.confusion(run))
        write_report([run])
        folder.write_tables(info, records, finished)


def run_experiment(experiment: Experiment) -> Path:
    folder = RunFolder(experiment.config.output)
    with folder.locked():
        try:
            _sweep(replace(experiment, info=open_run(folder, experiment.info)), folder)
        except (OSError, *STORAGE_ERRORS) as error:
            cause = hide_password(str(error.__cause__ or error).splitlines()[0])
            raise SweepFailed(
                f"The sweep stopped: {cause}. Finished trials are kept; mend that and run the same command."
            ) from None
    return folder.path
