"""The contents of `summary.json` and `trials.csv`, which are derived from the trial records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harjax.metrics import METRICS
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.selection import nested, nested_scores, ranked

_COLUMNS = ("epochs", "parameters", "inference_us", "steps", "compile_seconds", "train_seconds", "same_as", "reason")


def _spread(scores: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        metric: {
            "mean": float(np.mean(v)),
            "std": float(np.std(v, ddof=min(1, len(v) - 1))),
            "folds": list(map(float, v)),
        }
        for metric, v in scores.items()
    }


def summarise(
    info: RunInfo,
    records: Sequence[TrialRecord],
    reference: dict[str, Any] | None,
    retrained: TrialRecord | None,
    finished: bool,
) -> dict[str, Any]:
    metric = info.settings["sweep.metric"]
    best, chosen = next(iter(ranked(records)), None), nested(records, metric)
    scored = [retrained or record for record in chosen]
    tests = {name: _spread({m: nested_scores(scored, name, m) for m in METRICS}) for name in info.test_sets if chosen}
    current = reference if best and reference and reference["trial"] == best.number else None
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
        "forest": current and _spread({m: [fold[m] for fold in current["folds"]] for m in METRICS}),
        "folds": info.folds,
        "classes": info.classes,
        "parameters": best and best.parameters,
        "work": {key: sum(getattr(r, key) for r in records) for key in ("steps", "compile_seconds", "train_seconds")},
        "data_hash": info.data_hash,
        "versions": info.versions,
    }


def trial_columns(info: RunInfo) -> list[str]:
    return ["number", "state", "value", *info.settings["sweep.space"], *_COLUMNS]


def trial_row(record: TrialRecord) -> dict[str, Any]:
    """No test score is here, so that sorting the table cannot choose by one."""
    params = {key: "+".join(map(str, v)) if isinstance(v, list) else v for key, v in record.params.items()}
    return {name: getattr(record, name) for name in ("number", "state", "value", *_COLUMNS)} | params
