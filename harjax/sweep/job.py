"""The main job from end to end: search, conclude, report."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from harjax.config.database_url import without_secrets
from harjax.config.schema import resolved
from harjax.errors import HarjaxError, SweepFailed
from harjax.runs import upgrade
from harjax.runs.folder import RunFolder
from harjax.runs.selection import ranked_on
from harjax.runs.stored import read_run, write_tables
from harjax.search.budget import Budget
from harjax.search.costs import CLOSING_SECONDS
from harjax.search.history import Proposal
from harjax.search.plan import Plan
from harjax.search.storage import STORAGE_ERRORS
from harjax.search.study import Study
from harjax.sweep.choosing import Choices
from harjax.sweep.conclusion import conclude
from harjax.sweep.coordinator import NO_TIME, Coordinator
from harjax.sweep.dispatcher import Dispatcher, open_pool
from harjax.sweep.experiment import Experiment
from harjax.sweep.field_tests import FieldTests
from harjax.sweep.identity import open_run
from harjax.sweep.progress import Progress
from harjax.sweep.reference import Reference
from harjax.text import counted
from harjax.tracking.console import ConsoleTracker
from harjax.tracking.wandb_runs import WandbTracker
from harjax.workers.pool import Pool

log = logging.getLogger("harjax")

PoolOpener = Callable[[Experiment], Pool]

_BUDGET_FOR_A_NETWORK = 25.0  # seconds. In a shorter one, compiling a network first could leave time for no trial.


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Hold the first Ctrl-C or SIGTERM back until the loop is between writes."""
    stop = threading.Event()
    caught: list[int] = []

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


def _plan(experiment: Experiment, folder: RunFolder, dispatcher: Dispatcher, clock: Callable[[], float]) -> Plan:
    """Make the plan of the search. A budget that has been used up allows no more trials, until it is raised."""
    config = experiment.config
    crosses = experiment.crossed.is_crossed
    if config.sweep.budget is None:
        return Plan(config, experiment.spaces, experiment.portfolio, None, crosses)
    records = folder.records()
    has_result = all(ranked_on(records, fold) for fold in range(dispatcher.folds))
    spent, used_up = folder.spent() if has_result else (0.0, None)
    budget = Budget(config, experiment.spaces, lambda: spent + clock(), dispatcher)
    plan = Plan(config, experiment.spaces, experiment.portfolio, budget, crosses)
    if used_up is not None and config.sweep.budget <= used_up:
        plan.trials = 0
    return plan


def _prepare(experiment: Experiment, dispatcher: Dispatcher, reference: Reference, field_tests: FieldTests) -> None:
    """Do what a budget has to pay for in any case, before its time is shared out.

    A portfolio may never come to its later networks, so those are compiled when it does.
    """
    dispatcher.threads()  # waits for a cluster's first worker
    if (experiment.config.sweep.budget or 0) >= _BUDGET_FOR_A_NETWORK:
        for entry in experiment.portfolio[:2]:
            dispatcher.prepare(entry)
    reference.start(dispatcher)
    for family, space in experiment.spaces.items():
        if space.cheap or not experiment.portfolio:
            dispatcher.prepare(Proposal(family, space.point(0)))
    field_tests.prepare()


def _no_result(coordinator: Coordinator, fold: int, finished: bool) -> HarjaxError:
    """Give the error for a fold on which no trial is complete."""
    if not finished:
        return SweepFailed("sweep.timeout ran out before any trial finished. Run the same command to go on.")
    outcomes = [record.on(fold) for record in coordinator.records if record.same_as is None]
    reasons = [outcome.reason for outcome in outcomes if outcome and outcome.reason not in ("", NO_TIME)]
    if coordinator.plan.budget and not reasons:
        return coordinator.plan.budget.too_small()
    kind = HarjaxError if coordinator.users_mistakes >= len(reasons) else SweepFailed
    listed = "\n".join(list(dict.fromkeys(reasons))[:3])
    return kind(listed if len(reasons) == 1 else f"All {len(reasons)} trials failed:\n{listed}")


def _search(experiment: Experiment, folder: RunFolder, coordinator: Coordinator, study: Study) -> bool:
    """Run the trials, and say whether the plan came to its end."""
    plan = coordinator.plan
    records = coordinator.records
    folds = range(len(experiment.folds))
    if coordinator.waiting or any(sum(fold in record.folds for record in records) < plan.trials for fold in folds):
        resumes = records or coordinator.waiting
        start = f"Resuming after {counted(len(records), 'trial')}, with" if resumes else "Starting with"
        log.info("%s %s on %s, in %s.", start, plan.describe(), counted(len(folds), "fold"), folder.path)

    console = ConsoleTracker(experiment.info, len(folds), coordinator.seconds_left)
    progress = Progress(folder, experiment.info, records, plan.budget.spent if plan.budget else None)
    coordinator.trackers += [console, progress]
    try:
        with _stop_requests() as stop, console.bar:
            finished = coordinator.run(stop)
    finally:
        with suppress(OSError, *STORAGE_ERRORS):  # on a full disk, the next command does this
            study.suspend()
            progress.write()

    for fold in folds:
        if not ranked_on(records, fold):
            raise _no_result(coordinator, fold, finished)
    if not finished:
        log.warning("sweep.timeout ran out after %s. Run the same command to go on.", counted(len(records), "trial"))
    elif plan.budget and plan.trials and not experiment.config.sweep.trials:
        folder.write_spent(plan.budget.spent(), plan.budget.seconds)
    return finished


def _report(experiment: Experiment, folder: RunFolder, tracker: WandbTracker, changed: bool) -> None:
    """Write what is derived from the record. The summary goes last, so it shows whether the rest was done."""
    run = read_run(folder.path)
    for record in run.records:
        folder.arrays(record)  # damage is named now, and not when someone opens the run
    if run.model_warning:
        log.warning("%s", run.model_warning)
    done = not changed and folder.written_summary() == run.summary
    if done:
        key = "sweep.budget" if experiment.config.sweep.budget else "sweep.trials"
        trials = counted(len(run.records), "trial")
        log.info("This sweep already has its %s: nothing to train. Raise %s to extend it.", trials, key)

    if not (done and folder.report.exists() and folder.report.read_bytes().rstrip().endswith(b"</html>")):
        from harjax.analysis import report, tables

        if not done:
            confusion = tables.confusion(run) if run.info.target.is_classes else None
            tracker.conclude(run.summary, tables.trials(run), confusion)
        report.write_report([run])
    write_tables(folder, run.info, run.records, run.summary)


def _sweep(experiment: Experiment, folder: RunFolder, clock: Callable[[], float], opener: PoolOpener) -> None:
    """Run the search, conclude it and write the report, in a folder that is already locked."""
    config = experiment.config
    with ExitStack() as stack:
        # While the workers fill the cores, NumPy's threads would wait for each other, and be ten times slower than one.
        stack.enter_context(threadpool_limits(1, "blas"))
        study = Study(config.sweep.storage, experiment.spaces, folder, experiment.info.id, experiment.scoring.sign)
        stack.callback(study.close)
        folder.write_config(resolved(config))
        tracker = stack.enter_context(closing(WandbTracker(config, folder, experiment.info)))
        deadline = time.monotonic() + min(config.sweep.budget or math.inf, config.sweep.timeout or math.inf)
        dispatcher = Dispatcher(experiment, stack.enter_context(closing(opener(experiment))), deadline)
        plan = _plan(experiment, folder, dispatcher, clock)
        coordinator = Coordinator(experiment, folder, study, plan, dispatcher)
        coordinator.trackers.append(tracker)
        coordinator.stop_requests = tracker.stop_requests

        reference = Reference(experiment, folder)
        field_tests = FieldTests(experiment)
        if plan.budget and plan.trials:
            _prepare(experiment, dispatcher, reference, field_tests)
        finished = _search(experiment, folder, coordinator, study)
        if not finished:  # the workers are still busy with trials
            dispatcher.pool.close()
            dispatcher = Dispatcher(experiment, stack.enter_context(closing(opener(experiment))))

        reference.start(dispatcher)
        choices = Choices(experiment, folder, coordinator.records, field_tests)
        changed = conclude(choices, folder, dispatcher, plan.budget, finished)
        changed |= reference.finish()
        dispatcher.pool.close()
        _report(experiment, folder, tracker, changed)


def run_experiment(experiment: Experiment, clock: Callable[[], float], opener: PoolOpener = open_pool) -> Path:
    """Run a sweep or resume it, and give its folder. `clock` gives the seconds since the command started."""
    budget = experiment.config.sweep.budget
    folder = RunFolder(experiment.config.output)
    if folder.exists() and folder.holds_work():
        upgrade.refuse_to_extend(folder.info(), folder.path)
    least = clock() + CLOSING_SECONDS
    if budget and least > budget and not folder.exists():
        raise HarjaxError(
            f"sweep.budget: not even one trial fits in {budget:g} s. Start-up and the report alone need {least:.0f} s."
        )
    with folder.locked():
        try:
            _sweep(replace(experiment, info=open_run(folder, experiment.info)), folder, clock, opener)
        except (OSError, *STORAGE_ERRORS) as error:
            cause = without_secrets(str(error.__cause__ or error), experiment.config.sweep.storage)
            raise SweepFailed(
                f"The sweep stopped: {cause}. Finished trials are kept; mend that and run the same command."
            ) from None
    return folder.path


def stopwatch(began: float | None = None) -> Callable[[], float]:
    """Give a clock that counts the seconds from now, or from that reading of `time.monotonic`."""
    origin = time.monotonic() if began is None else began
    return lambda: time.monotonic() - origin
