"""The main job from end to end: check, search, refit, report."""

import logging
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import cloudpickle

from harjax.analysis.run import Run, load_run
from harjax.config.loading import Source, load_config
from harjax.config.merging import flatten
from harjax.config.schema import Config, hide_password, resolved, validate, written
from harjax.data.dataset import Dataset
from harjax.data.loading import load_data
from harjax.data.overview import remarks
from harjax.errors import HarjaxError, SweepFailed
from harjax.logs import show_logs
from harjax.models.custom import CustomConfig, check_arguments, import_module_class
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.runs.selection import ranked
from harjax.sweep.coordinator import Coordinator
from harjax.sweep.ending import conclude
from harjax.sweep.identity import describe_run, open_run
from harjax.sweep.progress import LiveProgress
from harjax.sweep.space import Space
from harjax.sweep.study import STORAGE_ERRORS, Study
from harjax.sweep.tracking import Tracker
from harjax.sweep.workers import LocalPool, Pool
from harjax.text import counted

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


def _with_given(source: Source, overrides: tuple[Any, ...], data: bool, module: bool) -> Config:
    """The config, with the data and the module that were handed in taking the place of those it names."""
    if module and isinstance(source, Mapping):
        source = {"model.name": "custom"} | flatten(source)
    if module and not isinstance(load_config(source).model, CustomConfig):
        overrides = (*overrides, {"model.name": "custom"})
    config = load_config(source, *overrides)
    return validate(written(config) | {"data.name": "csv", "data.path": None}) if data else config


def _users_module(config: Config, module: Any) -> Any:
    names = [
        name for name in config.sweep.space.get("model.name", [config.model.name]) if name == "custom" or ":" in name
    ]
    if not names:
        return None
    if len(names) > 1:
        raise HarjaxError("sweep.space: model.name may list only one module of your own.")
    module = module or import_module_class(names[0])
    keys = [key.removeprefix("model.") for key in [*written(config), *config.sweep.space] if key.startswith("model.")]
    check_arguments(module, [] if "model.name" in config.sweep.space else [key for key in keys if key != "name"])
    return module


def _pool(config: Config, data: Dataset, module: Any, info: RunInfo) -> Pool:
    setup = cloudpickle.dumps((data, module))
    if config.sweep.scheduler is None:
        return LocalPool(setup, config.sweep.workers)
    from harjax.sweep.cluster import DaskPool

    return DaskPool(setup, config.sweep.scheduler, info.id)


def _no_result(coordinator: Coordinator, finished: bool) -> HarjaxError:
    if not finished:
        return SweepFailed("sweep.timeout ran out before any trial finished. Run the same command to go on.")
    failed = [record for record in coordinator.records if record.same_as is None]
    reasons = "\n".join(list(dict.fromkeys(record.reason for record in failed))[:3])
    kind = HarjaxError if coordinator.users_mistakes == len(failed) else SweepFailed
    return kind(
        reasons if len(coordinator.records) == 1 else f"All {len(coordinator.records)} trials failed:\n{reasons}"
    )


def _sweep(config: Config, space: Space, data: Dataset, module: Any, folder: RunFolder, info: RunInfo) -> Run:
    records = folder.records()
    before = len(records)
    with ExitStack() as stack:
        study = stack.enter_context(closing(Study(config, space, folder, info.id, records)))
        folder.write_config(resolved(config))
        tracker = stack.enter_context(closing(Tracker(config, folder, info)))
        pool = stack.enter_context(closing(_pool(config, data, module, info)))
        if before < space.trials:
            what = f"Resuming after {before} of" if before or study.waiting else "Starting"
            folds = counted(len(info.folds), "fold")
            log.info("%s %s of %s, in %s.", what, counted(space.trials, "trial"), folds, folder.path)
        progress = LiveProgress(space.trials, before, config.sweep.metric)
        coordinator = Coordinator(config, folder, info, study, records, [progress, tracker])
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
        changed = conclude(config, folder, records, pool) or not folder.finished() or not folder.report.exists()
        if not changed:
            log.info("This sweep already has its %d trials: nothing to train. Raise sweep.trials to extend it.", before)
            return load_run(folder.path)
        pool.close()
        run = Run(folder, finished)
        tracker.conclude(run.summary, run.trials, run.confusion)
        run.report()
        folder.write_tables(info, records, finished)
        return run


def run_sweep(config: Source, *overrides: str | Mapping[str, Any], data: Any = None, module: Any = None) -> Run:
    """Run a sweep, or resume it, and give the run as `load_run` would.

    `config` and `overrides` are those of `load_config`. `data` takes the place of the files that the config names:
    a DataFrame, or a list of DataFrames or of dicts with `signal`, `label` and `subject`. `module` is a Flax module
    class that takes the place of `model.name`.
    """
    show_logs()
    config = _with_given(config, overrides, data is not None, module is not None)
    space, module = Space(config), _users_module(config, module)
    dataset = load_data(config.data, data)
    info = describe_run(config, dataset)
    for remark in remarks(dataset):
        log.warning("%s", remark)
    if not info.subject_independent:
        log.warning("This split has the same subjects in training and test: its scores do not hold for new people.")
    if space.size and space.trials < space.size:
        log.warning("sweep.trials is %d, so only that many of the %d points run.", space.trials, space.size)
    folder = RunFolder(config.output)
    with folder.locked():
        try:
            return _sweep(config, space, dataset, module, folder, open_run(folder, info))
        except (OSError, *STORAGE_ERRORS) as error:
            cause = hide_password(str(error.__cause__ or error).splitlines()[0])
            raise SweepFailed(
                f"The sweep stopped: {cause}. Finished trials are kept; mend that and run the same command."
            ) from None
