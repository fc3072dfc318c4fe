"""The contents of `summary.json` and `trials.csv`, which are derived from the trial records."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harjax.runs.records import Members, RunInfo, TrialRecord
from harjax.runs.selection import nested, nested_scores, ranked

_COLUMNS = (
    "epochs",
    "parameters",
    "inference_us",
    "steps",
    "compile_seconds",
    "train_seconds",
    "same_as",
    "reason",
    "screening",
)


def _spread(scores: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        metric: {
            "mean": float(np.mean(v)),
            "std": float(np.std(v, ddof=min(1, len(v) - 1))),
            "folds": list(map(float, v)),
        }
        for metric, v in scores.items()
    }


def _size(members: Sequence[TrialRecord]) -> dict[str, float]:
    return {name: sum(getattr(record, name) or 0 for record in members) for name in ("parameters", "inference_us")}


def _ensemble(info: RunInfo, records: Sequence[TrialRecord], ensemble: TrialRecord) -> dict[str, Any]:
    known = {record.number: record for record in records}

    def described(members: Members) -> list[dict[str, Any]]:
        return [{"trial": n, "model": info.model_of(known[n].params), "weight": weight} for n, weight in members]

    model, folds = ensemble.params["model"], ensemble.params["folds"]
    return {"members": described(model), "folds": list(map(described, folds))} | _size([known[n] for n, _ in model])


def _families(info: RunInfo, records: Sequence[TrialRecord]) -> list[dict[str, Any]]:
    """Each family's best trial, ranked by validation score."""
    bests: dict[str, TrialRecord] = {}
    for record in ranked(records):
        bests.setdefault(info.model_of(record.params), record)
    tried = Counter(info.model_of(record.params) for record in records)
    return [
        {"family": name, "trials": tried[name], "best_trial": best.number, "value": best.value} | _size([best])
        for name, best in bests.items()
    ]


def summarise(
    info: RunInfo,
    records: Sequence[TrialRecord],
    reference: dict[str, Any] | None,
    retrained: TrialRecord | None,
    ensemble: TrialRecord | None,
    finished: bool,
) -> dict[str, Any]:
    metric = info.scoring.metric
    best, chosen = next(iter(ranked(records)), None), nested(records, metric)
    alone = [retrained or record for record in chosen]
    scored = [ensemble or retrained or record for record in chosen]
    tests = {
        name: _spread({m: nested_scores(scored, name, m) for m in info.scoring.names})
        for name in info.test_sets
        if chosen
    }
    current = reference if best and reference and reference["trial"] in (None, best.number) else None
    single = (
        {"test": _spread({m: nested_scores(alone, "test", m) for m in info.scoring.names})} | _size([best])
        if best
        else None
    )
    return {
        "format": info.format,
        "finished": finished,
        "subject_independent": info.subject_independent,
        "metric": metric,
        "trials": {state: sum(r.state == state for r in records) for state in ("complete", "pruned", "failed")},
        "best": best and {"number": best.number, "params": best.params, "value": best.value},
        "unit": best and best.unit,
        "test": tests.pop("test", {}),
        "other_tests": tests,
        "nested_trials": [record.number for record in chosen],
        "retrained": retrained is not None,
        "forest": current and _spread({m: [fold[m] for fold in current["folds"]] for m in info.scoring.names}),
        "folds": info.folds,
        "classes": info.classes,
        "parameters": best and best.parameters,
        "single": single,
        "ensemble": ensemble and _ensemble(info, records, ensemble),
        "families": _families(info, records),
        "work": {key: sum(getattr(r, key) for r in records) for key in ("steps", "compile_seconds", "train_seconds")},
        "data_hash": info.data_hash,
        "versions": info.versions,
    }


def trial_columns(info: RunInfo) -> list[str]:
    return ["number", "state", "value", *info.searched, *_COLUMNS]


def trial_row(record: TrialRecord) -> dict[str, Any]:
    """No test score is here, so that sorting the table cannot choose by one."""
    params = {key: "+".join(map(str, v)) if isinstance(v, list) else v for key, v in record.params.items()}
    return {name: getattr(record, name) for name in ("number", "state", "value", *_COLUMNS)} | params
