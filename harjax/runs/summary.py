"""The contents of `summary.json` and `trials.csv`, which are derived from the record."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from harjax.labelling.alarms import describe_alarms
from harjax.labelling.calibration import describe_calibration
from harjax.labelling.decision import Decision
from harjax.labelling.events import describe_events
from harjax.metrics import COUNT, PREDICTED, TRUE, of_first_set
from harjax.runs.amounts import pooled
from harjax.runs.records import Lanes, Result, RunInfo, TrialRecord, by_fold
from harjax.runs.selection import ranked

_COLUMNS = (
    *("epochs", "parameters", "inference_us", "steps", "compile_seconds", "train_seconds"),
    *("same_as", "reason", "screening"),
)
_WORK = ("steps", "compile_seconds", "train_seconds")


def _spread(info: RunInfo, lanes: Lanes, part: str = "test") -> dict[str, dict[str, Any]]:
    """Give each score's mean, standard deviation and values over the folds."""
    if not lanes:
        return {}
    found = {}
    for metric in info.scoring.names:
        folds = by_fold(lanes, part, metric)
        deviation = float(np.std(folds, ddof=min(1, len(folds) - 1)))
        found[metric] = {"mean": float(np.mean(folds)), "std": deviation, "folds": folds.tolist()}
    return found


def _size(members: Sequence[TrialRecord]) -> dict[str, float]:
    return {name: sum(getattr(record, name) or 0 for record in members) for name in ("parameters", "inference_us")}


def _ensemble(info: RunInfo, records: Sequence[TrialRecord], result: Result) -> dict[str, Any]:
    known = {record.number: record for record in records}

    def described(decision: Decision) -> list[dict[str, Any]]:
        return [
            {"trial": trial, "model": info.model_of(known[trial].params), "weight": weight}
            for trial, weight in decision.members
        ]

    size = _size([known[number] for number in result.model.trials])
    return {"members": described(result.model), "folds": list(map(described, result.folds))} | size


def _families(info: RunInfo, records: Sequence[TrialRecord]) -> list[dict[str, Any]]:
    """Give each family's best trial, ranked by validation score."""
    bests: dict[str, TrialRecord] = {}
    for record in ranked(records):
        bests.setdefault(info.model_of(record.params), record)
    tried = Counter(info.model_of(record.params) for record in records)
    return [
        {"family": name, "trials": tried[name], "best_trial": best.number, "value": info.score_of(best.value)}
        | _size([best])
        for name, best in bests.items()
    ]


def _events(info: RunInfo, arrays: dict[str, np.ndarray]) -> dict[str, Any] | None:
    if "events" not in arrays:
        return None
    samples = int(of_first_set(arrays["counts"])[:, COUNT].sum())
    return describe_events(arrays["events"], info.classes, info.null, info.rate, samples, info.snippets)


def _alarms(info: RunInfo, result: Result | None, arrays: dict[str, np.ndarray]) -> dict[str, Any] | None:
    events = _events(info, arrays)
    if not (result and events and "alarms" in arrays):
        return None
    wanted = result.rules["sweep.false_alarms"]
    weights = arrays["alarm_weights"].tolist()
    return describe_alarms(arrays["alarms"], arrays["alarm_curve"], events["hours"], wanted, weights)


def _unknown(info: RunInfo, result: Result | None, arrays: dict[str, np.ndarray]) -> dict[str, float] | None:
    """Give the share of the test's labels that were unknown, and the accuracy that this cost."""
    if not (result and result.rules.get("unknown")):
        return None
    counts = of_first_set(arrays["counts"])
    share = float(np.average(counts[:, PREDICTED] == info.target.unknown, weights=counts[:, COUNT]))
    return {"share": share, "cost": float(arrays["lost_to_unknown"] / counts[:, COUNT].sum())}


def _gain(info: RunInfo, records: Sequence[TrialRecord], result: Result | None) -> dict[str, Any] | None:
    """Give the test score of the folds' choices, and that of what each would have had with no search."""
    if not (result and result.gain):
        return None
    metric = info.scoring.metric
    chosen, unsearched = (_spread(info, result.gain[name])[metric] for name in ("chosen", "own"))
    firsts = [record.params for record in records if record.number in result.starting_points]
    written = all(info.settings.get(key, value) == value for params in firsts for key, value in params.items())
    as_written = written or bool(result.opening)
    return {
        "mean": info.scoring.sign * (chosen["mean"] - unsearched["mean"]),
        "chosen": chosen,
        "own": unsearched,
        "as_written": as_written,
    }


def _states(records: Sequence[TrialRecord]) -> dict[str, int]:
    """Count the trials in each state. A short run that ended counts as screened, and not as complete."""
    states = Counter(
        "screened" if record.screening and record.state == "complete" else record.state for record in records
    )
    return dict.fromkeys(("complete", "pruned", "failed"), 0) | states


def _never_named(info: RunInfo, arrays: dict[str, np.ndarray]) -> list[str]:
    if "counts" not in arrays:
        return []
    counts = of_first_set(arrays["counts"])
    return [info.classes[label] for label in np.setdiff1d(counts[:, TRUE], counts[:, PREDICTED])]


def summarise(
    info: RunInfo,
    records: Sequence[TrialRecord],
    result: Result | None,
    arrays: dict[str, np.ndarray],
    forest: dict[str, Any] | None,
) -> dict[str, Any]:
    """Give the contents of `summary.json`. Until there is a `result` with its `arrays`, it has no test scores."""
    best = next(iter(ranked(records)), None)
    tests = {name: _spread(info, result.lanes, name) for name in info.test_sets} if result else {}
    decoder = asdict(result.model.decoder) | {"gains": list(result.model.decoder.gains)} if result else None
    baseline = forest and _spread(info, forest["lanes"])
    return {
        "format": info.format,
        "finished": bool(result and result.finished and len(result.trials) == len(records)),
        "subject_independent": info.subject_independent,
        "metric": info.scoring.metric,
        "trials": _states(records),
        "best": best and {"number": best.number, "params": best.params, "value": info.score_of(best.value)},
        "unit": best and best.unit,
        "test": tests.pop("test", {}),
        "other_tests": tests,
        "gain": _gain(info, records, result),
        "events": _events(info, arrays),
        "alarms": _alarms(info, result, arrays),
        "calibration": describe_calibration(arrays["reliability"]) if "reliability" in arrays else None,
        "unknown": _unknown(info, result, arrays),
        "pooled": pooled(arrays),
        "training_mean": _spread(info, result.baseline) if result and result.baseline else None,
        "turned": result.turned if result else {},
        "background": result and result.background,
        "never_named": _never_named(info, arrays),
        "nested_trials": [decision.trials[0] for decision in result.folds] if result else [],
        "retrained": bool(result and result.retrained),
        "forest": None if info.counted_from else baseline,
        "peak_detector": baseline if info.counted_from else None,
        "folds": info.folds,
        "classes": [] if info.scale else info.classes,
        "target": info.scale and info.scale["name"],
        "parameters": best and best.parameters,
        "single": best and {"test": _spread(info, result.single if result else [])} | _size([best]),
        "ensemble": _ensemble(info, records, result) if result and result.is_ensemble else None,
        "decoder": decoder,
        "device": result and result.device,
        "families": _families(info, records),
        "work": {key: sum(getattr(record, key) for record in records) for key in _WORK},
        "data_hash": info.data_hash,
        "versions": info.versions,
    }


def trial_columns(info: RunInfo) -> list[str]:
    """Give the columns of `trials.csv`."""
    limited = info.settings.get("sweep.max_flash") or info.settings.get("sweep.max_ram")
    return ["number", "state", "value", *info.searched, *_COLUMNS, "folds", *(("flash", "ram") if limited else ())]


def trial_row(info: RunInfo, record: TrialRecord) -> dict[str, Any]:
    """Give a trial's row. No test score is in it, so that sorting the table cannot choose by one."""
    row = {name: getattr(record, name) for name in ("number", "state", "value", "flash", "ram", *_COLUMNS)}
    row["value"] = info.score_of(record.value)
    for key, value in (record.params | {"folds": record.folds}).items():
        row[key] = "+".join(map(str, value)) if isinstance(value, list) else value
    return row
