"""After the search: the reference forest, the refit, and the retraining of each fold's choice."""

import logging
import statistics
import time
from typing import Any

from harjax.config.schema import Config, at, written
from harjax.errors import SweepFailed
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import stored_trial, write_model
from harjax.runs.records import TrialRecord
from harjax.runs.selection import nested, ranked
from harjax.sweep.coordinator import ATTEMPTS, in_background
from harjax.sweep.messages import Conclude, Concluded, Failed, Lost
from harjax.sweep.workers import Pool

log = logging.getLogger("harjax")


def _recipe(config: Config, record: TrialRecord, fold: int | None = None) -> tuple[dict[str, Any], int]:
    """A trial's config, and its epochs without validation: a whole cycle, or else to the median best epoch."""
    trial = at(config, record.params)
    best = statistics.median_high(lane["best_epoch"] for lane in record.lanes if fold in (None, lane["fold"]))
    return written(trial), trial.train.epochs if trial.train.schedule == "one_cycle" else best


def conclude(config: Config, folder: RunFolder, records: list[TrialRecord], pool: Pool) -> bool:
    """Train whatever is missing or out of date, and say whether anything was."""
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
    keys, epochs = _recipe(config, best)
    choices = [_recipe(config, record, fold) for fold, record in enumerate(chosen) if retrain]
    for _ in range(ATTEMPTS):
        while not (workers := pool.workers()):
            time.sleep(0.5)
        reply = in_background(workers[0], Conclude(keys, best.number, epochs if refit else None, choices)).result()
        if not isinstance(reply, Lost):
            break
    if isinstance(reply, Failed | Lost):
        raise SweepFailed(f"The refit failed: {reply.reason} The trials are kept; refit=false finishes without it.")
    assert isinstance(reply, Concluded)
    if reply.model:
        write_model(folder.model, reply.model)
    if reply.retrained:
        folder.write_retrained(chosen, reply.retrained.lanes, reply.retrained.arrays)
    if reply.forest:
        folder.write_forest(best.number, reply.forest)
    return True
