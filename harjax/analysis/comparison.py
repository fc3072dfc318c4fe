"""Is a difference real? Trials against their winner, and runs against each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harjax.analysis import formats, statistics
from harjax.errors import HarjaxError
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.selection import ranked
from harjax.runs.stored import StoredRun
from harjax.runs.summary import trial_row


def paired_scores(record: TrialRecord, part: str, metric: str) -> np.ndarray:
    """One score a fold, or with a single fold one a seed."""
    folds = record.by_fold(part, metric)
    return folds if len(folds) > 1 else np.array([lane[part][metric] for lane in record.lanes])


def overlap(info: RunInfo) -> float:
    return info.test_to_train if len(info.folds) > 1 else 0.0


def compare_trials(info: RunInfo, records: Sequence[TrialRecord]) -> pd.DataFrame:
    """On validation scores, because this table guides a choice. A study with no validation is compared on test."""
    order, metric = [r for r in ranked(records) if r.same_as is None], info.settings["sweep.metric"]
    keys = list(info.settings["sweep.space"])
    if not order:
        return pd.DataFrame(columns=["trial", *keys, "mean", "std", "difference", "p", "verdict"])
    part, first = (
        ("validation", "the winner") if "validation" in order[0].lanes[0] else ("test", f"trial {order[0].number}")
    )
    scores = [paired_scores(record, part, metric) for record in order]
    p = [np.nan, *statistics.holm([statistics.paired_p(each, scores[0], overlap(info)) for each in scores[1:]])]
    rows = []
    for record, each, adjusted in zip(order, scores, p):
        difference = float(each.mean() - scores[0].mean())
        own = "winner" if part == "validation" else "reference"
        words = own if record is order[0] else statistics.verdict(difference, adjusted, first)
        settings = {key: "null" if (value := trial_row(record)[key]) is None else value for key in keys}
        numbers = {"mean": each.mean(), "std": pd.Series(each).std(), "difference": difference, "p": adjusted}
        rows.append({"trial": record.number} | settings | numbers | {"verdict": words})
    return pd.DataFrame(rows)


def _mismatch(a: StoredRun, b: StoredRun) -> str:
    if a.info.data_hash != b.info.data_hash or a.info.unscored != b.info.unscored:
        return "not comparable: different data"
    return "not comparable: different folds" if a.info.folds_hash != b.info.folds_hash else ""


def compare_runs(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Nested test scores, each against the first run's, in the first run's metric."""
    if empty := [run for run in runs if not run.summary["test"]]:
        raise HarjaxError(f"{empty[0].folder.path} has no complete trial to compare. Let its sweep run first.")
    first, metric = runs[0], runs[0].summary["metric"]
    names = [
        run.name if [r.name for r in runs].count(run.name) == 1 else "/".join(run.folder.path.resolve().parts[-2:])
        for run in runs
    ]
    scores = [np.array(run.summary["test"][metric]["folds"]) for run in runs]
    problems = [_mismatch(first, run) for run in runs]
    raw = [
        np.nan if problem else statistics.paired_p(s, scores[0], overlap(first.info))
        for s, problem in zip(scores, problems)
    ]
    rows = []
    for i, (run, p) in enumerate(zip(runs, statistics.holm([np.nan, *raw[1:]]))):
        summary, difference = run.summary, np.nan if problems[i] else float(scores[i].mean() - scores[0].mean())
        words = problems[i] or (statistics.verdict(difference, p, names[0]) if i else "reference")
        if not problems[i] and summary["unit"] != first.summary["unit"]:
            words += " (scored on another unit)"
        rows.append(
            {
                "run": names[i],
                "model": summary["best"]["params"].get("model.name") or run.info.settings["model.name"],
                "split": run.info.settings["split.kind"] + ", same subjects" * (not summary["subject_independent"]),
                "unit": summary["unit"],
                "parameters": summary["parameters"],
                "mean": scores[i].mean(),
                "std": pd.Series(scores[i]).std(),
                "difference": difference,
                "p": p,
                "verdict": words,
            }
        )
    return pd.DataFrame(rows)


def compare(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Several runs with each other, or one run's trials."""
    return compare_runs(runs) if len(runs) > 1 else compare_trials(runs[0].info, runs[0].records)


def for_reading(runs: Sequence[StoredRun]) -> pd.DataFrame:
    validated = runs[0].info.settings["split.validation"] != "none" and len(runs) == 1
    return formats.readable(compare(runs), f"{'validation' if validated else 'test'} {runs[0].summary['metric']}")


def for_paper(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """As `for_reading`, and one run's trials also get their test scores."""
    table, run = for_reading(runs), runs[0]
    order = [record for record in ranked(run.records) if record.same_as is None]
    for part in run.info.test_sets if len(runs) == 1 else ():
        for metric in dict.fromkeys([run.summary["metric"], "accuracy"]):
            scores = [pd.Series(paired_scores(record, part, metric)) for record in order]
            table[f"{part} {metric}, %"] = [formats.percent(each.mean(), each.std()) for each in scores]
    return table
