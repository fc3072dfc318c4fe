"""A run's answer in words, for the console and the top of the report."""

import numpy as np

from harjax.analysis import comparison, statistics, tables
from harjax.analysis.formats import percent
from harjax.runs.stored import StoredRun

_SPLITS = {
    "subjects": "{folds} folds by subject",
    "loso": "leave one subject out ({folds} folds)",
    "fixed": "fixed test subjects",
    "official": "the dataset's official split",
    "recordings": "{folds} folds by recording",
    "windows": "{folds} folds of windows at random",
}


def split_in_words(run: StoredRun) -> str:
    how = _SPLITS[run.info.settings["split.kind"]].format(folds=len(run.info.folds))
    how += ", retrained with the validation part" * run.summary["retrained"]
    if run.info.subject_independent:
        return f"{how}; tested on people the model never saw"
    return f"{how}; NOT subject-independent: the same people are in training and test"


def interval(run: StoredRun, metric: str) -> str:
    """Over folds; with one fold, over its test subjects."""
    score, over = run.summary["test"][metric], "folds"
    half = statistics.margin(np.array(score["folds"]), run.info.test_to_train)
    if np.isnan(half):
        half, over = statistics.margin(tables.per_subject(run)[metric].to_numpy()), "test subjects"
    if np.isnan(half):
        return "no interval from one test subject"
    return f"95% interval {percent(max(score['mean'] - half, 0))}–{percent(min(score['mean'] + half, 1))}%, over {over}"


def spread(score: dict) -> str:
    return percent(score["mean"], score["std"] if len(score["folds"]) > 1 else np.nan) + "%"


def against_forest(run: StoredRun) -> str:
    metric, forest = run.summary["metric"], run.summary["forest"]
    ours, theirs = np.array(run.summary["test"][metric]["folds"]), np.array(forest[metric]["folds"])
    p = statistics.paired_p(ours, theirs, comparison.overlap(run.info))
    if np.isnan(p):
        return ""
    words = statistics.verdict(float((ours - theirs).mean()), p, "it")
    return f"This model {'is ' * (p < statistics.ALPHA)}{words} (p = {p:.2g})."
