"""After the search: the reference forest, the refit, and the retraining of each fold's choice."""

import logging
import statistics
import time
from dataclasses import replace

from harjax.config.merging import flatten
from harjax.config.schema import at
from harjax.data.splits import joined, whole
from harjax.data.windows import excerpts
from harjax.errors import SweepFailed
from harjax.models.custom import CustomConfig
from harjax.runs.files import write_arrays
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import stored_trial, write_model
from harjax.runs.records import TrialRecord
from harjax.runs.selection import nested, ranked
from harjax.sweep.experiment import Experiment
from harjax.workers.messages import Conclude, Concluded, Failed, Lost, Task
from harjax.workers.pool import ATTEMPTS, Pool, in_background

log = logging.getLogger("harjax")

_READING_KEYS = {"columns", "time_unit", "max_gap", "encoding", "decimal"}  # `predict` reads files as training did


def _again(experiment: Experiment, record: TrialRecord, fold: int | None = None) -> Task:
    """A trial to train without validation: for a whole cycle, or else to its median best epoch."""
    task = experiment.task(at(experiment.config, record.params))
    best = statistics.median_high(lane["best_epoch"] for lane in record.lanes if fold in (None, lane["fold"]))
    recipe, epochs = task.recipe, None if task.recipe.train.schedule == "one_cycle" else best
    if fold is not None:
        return Task(recipe, [joined(task.folds[fold])], epochs)
    once = recipe.train.model_copy(update={"seeds": 1})
    return Task(recipe.model_copy(update={"train": once}), [whole(experiment.data)], epochs)


def conclude(experiment: Experiment, folder: RunFolder, records: list[TrialRecord], pool: Pool) -> bool:
    """Train whatever is missing or out of date, and say whether anything was."""
    config = experiment.config
    best, chosen = ranked(records)[0], nested(records, config.sweep.metric)
    refit = config.refit and stored_trial(folder.model) != best.number
    retrain = config.split.retrain and config.split.validation != "none"
    if not refit and (folder.forest() or {}).get("trial") == best.number and (not retrain or folder.retrained(chosen)):
        return False
    jobs = [
        "the reference forest",
        f"trial {best.number} on all the data" * refit,
        "each fold's choice again" * retrain,
    ]
    log.info("Fitting %s.", "; ".join(filter(None, jobs)))
    recipe, folds, _ = experiment.task(at(config, best.params))
    request = Conclude(
        experiment.info.scoring,
        Task(recipe, [joined(fold) if retrain else fold for fold in folds]),
        _again(experiment, best) if refit else None,
        [_again(experiment, record, fold) for fold, record in enumerate(chosen) if retrain],
    )
    for _ in range(ATTEMPTS):
        while not (workers := pool.workers()):
            time.sleep(0.5)
        reply = in_background(workers[0], request).result()
        if not isinstance(reply, Lost):
            break
    if isinstance(reply, Failed | Lost):
        raise SweepFailed(f"The refit failed: {reply.reason} The trials are kept; refit=false finishes without it.")
    assert isinstance(reply, Concluded)
    if reply.model:
        reading = flatten(config.data.model_dump(mode="json", include=_READING_KEYS), "data.")
        code = experiment.info.code.get("model.name") if isinstance(recipe.model, CustomConfig) else None
        write_arrays(folder.excerpts, {"signal": excerpts(experiment.data, reply.model.channels, recipe.window.length)})
        write_model(
            folder.model, replace(reply.model, trial=best.number, config=reading | reply.model.config, code=code)
        )
        if any(folder.path.glob("export/model*")):
            log.warning("The files in %s are of an earlier model. Export again.", folder.path / "export")
    if reply.retrained:
        folder.write_retrained(chosen, reply.retrained.lanes, reply.retrained.arrays)
    if reply.forest:
        folder.write_forest(best.number, reply.forest.lanes, reply.forest.arrays["counts"])
    return True
