"""After the search: training each fold's choice again and testing it, and the refit that makes `model/`."""

import json
import logging
import statistics
import time
from collections.abc import Hashable, Sequence
from dataclasses import asdict, replace
from typing import Any

from harjax.config.merging import flatten
from harjax.data.gravity import steadiness
from harjax.data.splits import joined, whole
from harjax.data.windows import excerpts
from harjax.errors import SweepFailed, listing
from harjax.runs.files import write_arrays
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import StoredModel, stored_members, write_model
from harjax.runs.records import Choice, Members, TrialRecord
from harjax.search.ensemble import Chooser
from harjax.sweep.experiment import Experiment
from harjax.training.results import Result, blend, tally
from harjax.workers.messages import Failed, Fit, Fits, Lost, Task
from harjax.workers.pool import ATTEMPTS, Pool, on_daemon

log = logging.getLogger("harjax")

_READING_KEYS = {"columns", "time_unit", "max_gap", "encoding", "decimal", "signs"}  # `predict` reads as training did

Job = tuple[int, int | None]  # a trial and a fold, or None for all the data


def chooser(experiment: Experiment, folder: RunFolder) -> Chooser:
    def inputs(record: TrialRecord) -> Hashable:
        """Members must label the same windows of the same stream."""
        trial = experiment.trial(record.params)
        fused = trial.model.uses("input.fusion") and trial.input.fusion != "none"
        return trial.input.channels, fused, trial.model.kind == "sample" or (trial.window.length, trial.window.hop)

    sweep = experiment.config.sweep
    return Chooser(experiment.scoring.metric, sweep.ensemble, folder.arrays, inputs)


def _task(experiment: Experiment, record: TrialRecord, fold: int | None) -> Task:
    """Without a validation part, a trial trains for a whole cycle, or else to its median best epoch."""
    recipe, folds, _ = experiment.task(experiment.trial(record.params, record.planned_epochs))
    best = statistics.median_high(lane["best_epoch"] for lane in record.lanes if fold in (None, lane["fold"]))
    epochs = None if recipe.train.schedule == "one_cycle" else best
    if fold is None:
        once = recipe.train.model_copy(update={"seeds": 1})
        return Task(recipe.model_copy(update={"train": once}), [whole(experiment.data)], epochs)
    return (
        Task(recipe, [joined(folds[fold])], epochs) if experiment.config.split.retrain else Task(recipe, [folds[fold]])
    )


def _fit(experiment: Experiment, tasks: dict[Job, Task], pool: Pool) -> dict[Job, Any]:
    """Deal the tasks out over the workers, and again those of a worker that is lost."""
    results: dict[Job, Any] = {}
    losses = 0
    while left := [job for job in tasks if job not in results]:
        if not (workers := pool.workers(len(left))):
            time.sleep(0.2)
        hands = [(worker, left[i :: len(workers)]) for i, worker in enumerate(workers[: len(left)])]
        sent = [on_daemon(w.exchange, Fit([tasks[job] for job in jobs], experiment.info.scoring)) for w, jobs in hands]
        replies = [future.result() for future in sent]
        losses += any(isinstance(reply, Lost) and not reply.machines_fault for reply in replies)
        for (_, jobs), reply in zip(hands, replies):
            if isinstance(reply, Fits):
                results |= zip(jobs, reply.results)
            elif isinstance(reply, Failed) or (isinstance(reply, Lost) and losses == ATTEMPTS):
                remedy = "The trials are kept; refit=false finishes without it."
                raise SweepFailed(f"The refit failed: {reply.reason} {remedy}")
            elif isinstance(reply, Lost):
                log.warning("%s Its share of the refit runs again.", reply.reason)
    return results


def _tested(experiment: Experiment, folds: Sequence[Members], results: dict[Job, Any]) -> Result:
    lanes, blended = [], []
    for fold, members in enumerate(folds):
        weights = [weight for _, weight in members]
        for seed, own in enumerate(zip(*(results[number, fold] for number, _ in members))):
            lanes.append({"fold": fold, "seed": seed})
            blended.append({name: blend([member[name] for member in own], weights) for name in own[0]})
    return tally(experiment.data, experiment.scoring, lanes, blended)


def _write_model(experiment: Experiment, folder: RunFolder, members: Members, results: dict[Job, Any]) -> None:
    reading = flatten(experiment.config.data.model_dump(mode="json", include=_READING_KEYS), "data.")
    models: list[StoredModel] = []
    for number, weight in members:
        model = results[number, None]
        code = experiment.marks.get(model.config["model.name"])
        models.append(replace(model, trial=number, weight=weight, config=reading | model.config, code=code))
    data = experiment.data
    columns = [data.channels.index(channel) for channel in models[0].channels]
    models[0] = replace(models[0], steadiness=steadiness(data.signal[:, columns], models[0].channels, data.rate))
    signal = excerpts(experiment.data, models[0].channels, models[0].config["window.length"])
    write_arrays(folder.excerpts, {"signal": signal})
    write_model(folder.model, *models)
    if any(folder.path.glob("export/model*")):
        log.warning("The files in %s are of an earlier model. Export again.", folder.path / "export")


def conclude(experiment: Experiment, folder: RunFolder, records: list[TrialRecord], choice: Choice, pool: Pool) -> bool:
    """Train whatever is missing or out of date, and say whether anything was."""
    config, known = experiment.config, {record.number: record for record in records}
    singles, stored = [[(members[0][0], 1.0)] for members in choice.folds], folder.ensemble(records)
    chosen = [known[members[0][0]] for members in choice.folds]
    retrain = config.split.retrain and config.split.validation != "none" and not folder.retrained(chosen)
    same = stored and json.dumps(asdict(choice)) == json.dumps({key: stored.params[key] for key in asdict(choice)})
    blending = choice.is_ensemble and not same
    refit = config.refit and stored_members(folder.model) != dict(choice.model)
    folds = choice.folds if blending else singles * retrain
    jobs: list[Job] = [(number, fold) for fold, members in enumerate(folds) for number, _ in members]
    jobs += [(number, None) for number, _ in choice.model if refit]
    if jobs:
        trials = f"trial{'s' * (len(choice.model) > 1)} {listing(dict(choice.model))} on all the data"
        log.info("Fitting %s.", " and ".join([trials] * refit + ["each fold's choice again"] * bool(folds)))
    jobs.sort(key=lambda job: (-known[job[0]].train_seconds, job[1] is not None))  # the longest first
    results = _fit(experiment, {job: _task(experiment, known[job[0]], job[1]) for job in jobs}, pool)
    if refit:
        _write_model(experiment, folder, choice.model, results)
    if retrain:
        tested = _tested(experiment, singles, results)
        folder.write_retrained(chosen, tested.lanes, tested.arrays)
    if blending:
        tested = _tested(experiment, choice.folds, results)
        folder.write_ensemble(records, choice, tested.lanes, tested.arrays)
    elif not choice.is_ensemble:
        folder.forget_ensemble()
    return bool(jobs or (stored and not choice.is_ensemble))
