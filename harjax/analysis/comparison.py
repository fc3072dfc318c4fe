"""Is a difference real? Trials against their winner, and runs against each other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harjax.analysis import formats, pairing, sentences, statistics
from harjax.analysis.formats import Measure
from harjax.analysis.pairing import SplitScores
from harjax.errors import HarjaxError
from harjax.metrics import FROM_COUNTS
from harjax.runs.records import RunInfo, TrialRecord, by_fold
from harjax.runs.selection import ranked
from harjax.runs.stored import StoredRun
from harjax.runs.summary import trial_row

_OTHER_SET = "not comparable: scored on different windows or samples"


def paired_scores(record: TrialRecord, part: str, metric: str) -> np.ndarray:
    """One score a fold, or with a single fold one a seed."""
    if part not in record.lanes[0]:  # the sweep has not concluded since
        return np.zeros(0)
    folds = by_fold(record.lanes, part, metric)
    return folds if len(folds) > 1 else np.array([lane[part][metric] for lane in record.lanes])


def _against_first(
    info: RunInfo, scores: Sequence[SplitScores], problems: Sequence[str], own: str, first: str
) -> list[dict[str, Any]]:
    """Each one's mean, and its paired test against the first unless it has a problem."""
    untested = statistics.Estimate(np.nan, np.nan, np.nan)
    tests = [
        untested if i == 0 or problems[i] else pairing.difference(info, s, scores[0]) for i, s in enumerate(scores)
    ]
    rows = []
    for i, (each, test, p) in enumerate(zip(scores, tests, statistics.holm([test.p for test in tests]))):
        folds = each.lanes.groupby(level=0).mean()
        mean = folds.mean()
        std = (folds if len(folds) > 1 else each.lanes).std()
        difference = np.nan if problems[i] else (folds - scores[0].lanes.groupby(level=0).mean()).mean()
        words = problems[i] or (statistics.verdict(info.scoring.sign * test.mean, p, first) if i else own)
        rows.append({"mean": mean, "std": std, "difference": round(difference, 12), "p": p, "verdict": words})
    return rows


def _compared(run: StoredRun) -> list[TrialRecord]:
    part = "validation" if run.info.validated else "test"
    found = [record for record in ranked(run.records) if record.same_as is None and part in record.lanes[0]]
    return [record for record in found if not record.screening] or found


def compare_trials(run: StoredRun) -> pd.DataFrame:
    """On validation scores, because this table guides a choice. A study with no validation is compared on test."""
    validated = run.info.validated
    part = "validation" if validated else "test"
    order = _compared(run)
    keys = run.info.searched
    if not order:
        return pd.DataFrame(columns=["trial", *keys, "mean", "std", "difference", "p", "verdict"])
    names = ("winner", "the winner") if validated else ("reference", f"trial {order[0].number}")
    scores = [pairing.of_trial(run, record, part) for record in order]
    problems = [_OTHER_SET if record.unit != order[0].unit else "" for record in order]
    partial = any(len(record.lanes) < len(run.info.folds) * run.info.seeds for record in order)
    rows = []
    for record, tested in zip(order, _against_first(run.info, scores, problems, *names)):
        settings = {
            key: "null" if (value := trial_row(run.info, record).get(key, "")) is None else value for key in keys
        }
        if partial:
            settings["folds"] = "+".join(dict.fromkeys(str(lane["fold"]) for lane in record.lanes))
        rows.append({"trial": record.number} | settings | tested)
    return pd.DataFrame(rows)


def mismatch(a: StoredRun, b: StoredRun) -> str:
    """Give why two runs cannot be set against each other, or nothing if they can."""
    if a.info.unit != b.info.unit:
        return f"not comparable: scored by {b.info.unit}, not by {a.info.unit}"
    if a.info.data_hash != b.info.data_hash or a.info.unscored != b.info.unscored:
        return "not comparable: different data"
    if a.info.folds_hash != b.info.folds_hash:
        return "not comparable: different folds"
    return "" if pairing.same_scored_set(a, b) else _OTHER_SET


def shared_metric(runs: Sequence[StoredRun]) -> str:
    """The first run's, unless that is a function of the user's that the others were not scored with."""
    if len({run.info.target.kind for run in runs}) > 1:
        raise HarjaxError("Runs of classes, of counts and of numbers have no score in common. Compare each kind apart.")
    if not runs[0].info.target.is_classes:
        return (
            runs[0].info.scoring.metric
            if len({run.info.scoring.metric for run in runs}) == 1
            else runs[0].info.scoring.names[0]
        )
    own = {(run.info.scoring.metric, run.info.code.get("sweep.metric")) for run in runs}
    return runs[0].info.scoring.metric if len(own) == 1 or runs[0].info.scoring.metric in FROM_COUNTS else "macro_f1"


def require_tests(runs: Sequence[StoredRun]) -> None:
    """Raise unless every run has its test scores."""
    for run in runs:
        if not run.summary["test"]:
            raise HarjaxError(f"{run.folder.path} has no test score to compare. Let its sweep finish first.")


def compare_runs(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Nested test scores, each against the first run's."""
    require_tests(runs)
    first = runs[0]
    former = all(run.info.scoring.count_predicted for run in runs)
    names = [
        run.name if [r.name for r in runs].count(run.name) == 1 else "/".join(run.folder.path.resolve().parts[-2:])
        for run in runs
    ]
    scores = [
        pairing.of_headline(run, replace(run.info.scoring, metric=shared_metric(runs), count_predicted=former))
        for run in runs
    ]
    tested = _against_first(first.info, scores, [mismatch(first, run) for run in runs], "reference", names[0])
    described = [
        {
            "run": name,
            "model": sentences.model_in_words(run),
            "split": run.info.settings["split.kind"] + ", same subjects" * (not run.info.subject_independent),
            "unit": run.summary["unit"],
            "parameters": (run.summary["ensemble"] or run.summary)["parameters"],
        }
        for name, run in zip(names, runs)
    ]
    return pd.DataFrame([a | b for a, b in zip(described, tested)])


def compare(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Several runs with each other, or one run's trials."""
    return compare_runs(runs) if len(runs) > 1 else compare_trials(runs[0])


def for_reading(runs: Sequence[StoredRun]) -> pd.DataFrame:
    validated = runs[0].info.settings["split.validation"] != "none" and len(runs) == 1
    return formats.readable(compare(runs), "validation" if validated else "test", Measure(shared_metric(runs)))


def for_paper(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """As `for_reading`, and one run's trials also get their test scores."""
    table, run = for_reading(runs), runs[0]
    order = _compared(run)
    for part in run.info.test_sets if len(runs) == 1 else ():
        for metric in dict.fromkeys([run.summary["metric"], run.info.scoring.names[0]]):
            scores = [pd.Series(paired_scores(record, part, metric)) for record in order]
            table[Measure(metric).heading(f"{part} {metric}")] = [
                Measure(metric).shown(each.mean(), each.std()) for each in scores
            ]
    return table
