"""Is a difference real? Trials against their winner, and runs against each other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harjax.analysis import formats, naming, pairing, sentences, statistics
from harjax.analysis.formats import Measure
from harjax.analysis.pairing import SplitScores
from harjax.analysis.statistics import Estimate
from harjax.errors import HarjaxError, listing
from harjax.metrics import FROM_COUNTS
from harjax.runs.records import TrialRecord, by_fold
from harjax.runs.selection import ranked
from harjax.runs.stored import StoredRun
from harjax.runs.summary import trial_row

_OTHER_SET = "not comparable: scored on different windows or samples"
_UNTESTED = Estimate(np.nan, np.nan, np.nan)


def paired_scores(record: TrialRecord, part: str, metric: str) -> np.ndarray:
    """Give one score a fold, or with a single fold one a seed."""
    if part not in record.lanes[0]:  # the sweep has not concluded since
        return np.zeros(0)
    folds = by_fold(record.lanes, part, metric)
    return folds if len(folds) > 1 else np.array([lane[part][metric] for lane in record.lanes])


def _rows(
    scores: Sequence[SplitScores], tests: Sequence[Estimate], verdicts: Sequence[str], sign: int, best: str
) -> list[dict[str, Any]]:
    """Give each one's mean and its test against the best, unless it already has a verdict."""
    rows = []
    for split, test, p, verdict in zip(scores, tests, statistics.holm([test.p for test in tests]), verdicts):
        folds = split.lanes.groupby(level=0).mean()
        std = (folds if len(folds) > 1 else split.lanes).std()
        words = verdict or statistics.verdict(sign * test.mean, p, best)
        rows.append({"mean": folds.mean(), "std": std, "difference": np.nan, "p": p, "verdict": words})
    return rows


def _lead_on_shared_folds(a: SplitScores, b: SplitScores) -> float:
    return round((a.lanes.groupby(level=0).mean() - b.lanes.groupby(level=0).mean()).mean(), 12)


def _is_partial(run: StoredRun, record: TrialRecord) -> bool:
    return len(record.lanes) < len(run.info.folds) * run.info.seeds


def _compared(run: StoredRun) -> list[TrialRecord]:
    part = "validation" if run.info.validated else "test"
    found = [record for record in ranked(run.records) if record.same_as is None and part in record.lanes[0]]
    by_settings: dict[str, TrialRecord] = {}  # folds may each have asked for the same settings
    for record in [record for record in found if not record.screening] or found:
        by_settings.setdefault(repr(sorted(record.params.items())), record)
    return list(by_settings.values())


def compare_trials(run: StoredRun) -> pd.DataFrame:
    """Compare on validation scores, because this table guides a choice. A study with no validation is compared on test.

    A trial that ran on only some folds has no `mean`, since folds differ in how hard they are. Its `difference` from
    the winner is over the folds that both ran on.
    """
    validated = run.info.validated
    part = "validation" if validated else "test"
    order = _compared(run)
    keys = run.info.searched
    if not order:
        return pd.DataFrame(columns=["trial", *keys, "mean", "std", "difference", "p", "verdict"])
    names = ("winner", "the winner") if validated else ("reference", f"trial {order[0].number}")
    scores = [pairing.of_trial(run, record, part) for record in order]
    verdicts = [names[0], *(_OTHER_SET if record.unit != order[0].unit else "" for record in order[1:])]
    tests = [
        _UNTESTED if verdict else pairing.difference(run.info, split, scores[0])
        for split, verdict in zip(scores, verdicts)
    ]
    rows = []
    for record, split, row in zip(order, scores, _rows(scores, tests, verdicts, run.info.scoring.sign, names[1])):
        written = trial_row(run.info, record)
        settings = {key: "null" if written.get(key, "") is None else written.get(key, "") for key in keys}
        if any(_is_partial(run, other) for other in order):
            settings["folds"] = "+".join(dict.fromkeys(str(lane["fold"]) for lane in record.lanes))
        if _is_partial(run, record):
            row |= {"mean": np.nan, "std": np.nan}
        if row["verdict"] != _OTHER_SET:
            row["difference"] = _lead_on_shared_folds(split, scores[0])
        rows.append({"trial": record.number} | settings | row)
    return pd.DataFrame(rows)


def mismatch(a: StoredRun, b: StoredRun) -> str:
    """Give why two runs cannot be set against each other, or nothing if they test the same people and labels."""
    if a.info.unit != b.info.unit:
        return f"not comparable: scored by {b.info.unit}, not by {a.info.unit}"
    if a.info.unscored != b.info.unscored and None in (a.info.unscored, b.info.unscored):
        return "not comparable: only one of them scores Null"
    if a.info.subject_independent != b.info.subject_independent:
        return "not comparable: only one of them is tested on unseen people"
    if (a.info.data_hash, a.info.folds_hash) == (b.info.data_hash, b.info.folds_hash):
        return "" if a.info.unit != "window" or pairing.same_scored_set(a, b) else _OTHER_SET
    if a.info.unit == "window" and a.info.settings["window.label"] != b.info.settings["window.label"]:
        return _OTHER_SET
    known = a.info.tested_labels and b.info.tested_labels
    if not (pairing.same_test_labels(a.info, b.info) if known else pairing.same_scored_set(a, b)):
        return "not comparable: other test people or labels"
    same_split = all(a.info.settings[key] == b.info.settings[key] for key in ("seed", "split.kind", "split.folds"))
    return "" if a.info.subject_independent or same_split else "not comparable: different folds of the same people"


def best_of(runs: Sequence[StoredRun], means: Sequence[float]) -> int:
    """Give the position of the best run among the most that can be compared with one another."""
    groups = [[number for number, other in enumerate(runs) if not mismatch(run, other)] for run in runs]
    largest = max(groups, key=len)
    return max(largest, key=lambda number: runs[0].info.scoring.sign * means[number])


def shared_metric(runs: Sequence[StoredRun]) -> str:
    """Give the first run's metric, unless that is a function of the user's that the others were not scored with."""
    if len({run.info.target.kind for run in runs}) > 1:
        raise HarjaxError("Runs of classes, of counts and of numbers have no score in common. Compare each kind apart.")
    if not runs[0].info.target.is_classes:
        return (
            runs[0].info.scoring.metric
            if len({run.info.scoring.metric for run in runs}) == 1
            else runs[0].info.scoring.names[0]
        )
    metrics_used = {(run.info.scoring.metric, run.info.code.get("sweep.metric")) for run in runs}
    return (
        runs[0].info.scoring.metric
        if len(metrics_used) == 1 or runs[0].info.scoring.metric in FROM_COUNTS
        else "macro_f1"
    )


def require_tests(runs: Sequence[StoredRun]) -> None:
    """Raise unless every run has its test scores."""
    for run in runs:
        if not run.summary["test"]:
            raise HarjaxError(f"{run.folder.path} has no test score to compare. Let its sweep finish first.")


def _described(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give what each run is. Its rate, channels, inputs and training people have columns where the runs differ."""
    always = []
    optional = []
    for name, run in zip(naming.run_names(runs), runs):
        info = run.info
        split = info.settings["split.kind"] + ("" if info.subject_independent else ", same subjects")
        row = {"run": name, "model": sentences.model_in_words(run), "split": split, "unit": run.summary["unit"]}
        always.append(row | {"parameters": (run.summary["ensemble"] or run.summary)["parameters"]})
        people = {subject for fold in info.folds for subject in fold["train"] + fold["validation"]}
        inputs = {
            "rate": f"{info.rate:g} Hz",
            "channels": listing(info.channels, 6),
            "inputs": naming.extra_inputs(run),
        }
        optional.append(inputs | {"people in training": len(people)})
    differing = pd.DataFrame(optional).loc[:, lambda table: table.nunique() > 1]
    return pd.concat([pd.DataFrame(always), differing], axis=1)


def _by_event(run: StoredRun) -> dict[str, str]:
    events = sentences.events_of(run)
    if not (events and sentences.is_detector(run)):
        return {}
    found = f"{events['found']:,} of {events['events']:,}"
    return {"events found": found, "false alarms": sentences.false_alarms_in_words(events)}


def compare_runs(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give the runs' nested test scores, each against those of the best."""
    require_tests(runs)
    former = all(run.info.scoring.count_predicted for run in runs)
    metric = shared_metric(runs)
    scores = [
        pairing.of_headline(run, replace(run.info.scoring, metric=metric, count_predicted=former)) for run in runs
    ]
    means = [split.lanes.groupby(level=0).mean().mean() for split in scores]
    best = best_of(runs, means)
    verdicts = [mismatch(runs[best], run) for run in runs]
    verdicts[best] = "best" if verdicts.count("") > 1 else "reference"
    tests = [
        _UNTESTED if verdict else pairing.between_runs(run, split, runs[best], scores[best])
        for run, split, verdict in zip(runs, scores, verdicts)
    ]
    table = pd.DataFrame(_rows(scores, tests, verdicts, runs[0].info.scoring.sign, naming.run_names(runs)[best]))
    table["difference"] = (table["mean"] - means[best]).round(12).mask(table.verdict.str.startswith("not comparable"))
    return pd.concat([_described(runs), table, pd.DataFrame(map(_by_event, runs))], axis=1)


def legend(runs: Sequence[StoredRun]) -> str:
    """Give the caption of a table of runs."""
    words = (
        "These are nested test scores, each set against the best run's by a paired t-test with Holm's correction. "
        "± is the standard deviation over folds, or over seeds where there is one fold."
    )
    if any(len(run.info.folds) == 1 == run.info.seeds for run in runs):
        words += " With one fold and one seed, the test is over people, and leaves out the luck of training."
    if len({run.summary["unit"] for run in runs}) > 1 and len({run.info.unit for run in runs}) == 1:
        words += " The runs' windows differ, and longer ones are easier to label."
    return words


def compare(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Compare several runs with each other, or one run's trials."""
    return compare_runs(runs) if len(runs) > 1 else compare_trials(runs[0])


def for_reading(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give the comparison as a table of text."""
    validated = runs[0].info.settings["split.validation"] != "none" and len(runs) == 1
    return formats.readable(compare(runs), "validation" if validated else "test", Measure(shared_metric(runs)))


def for_paper(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give `for_reading`, with each run's baseline, or with the test scores of one run's trials."""
    table = for_reading(runs)
    run = runs[0]
    if len(runs) > 1:
        metric = shared_metric(runs)
        baselines = [sentences.baseline_of(each) for each in runs]
        shown = [Measure(metric).shown(scores[metric]["mean"]) if scores else "" for _, scores in baselines]
        return table.assign(**{f"baseline: {baselines[0][0]}": shown})
    order = _compared(run)
    for part in run.info.test_sets:
        for metric in dict.fromkeys([run.summary["metric"], run.info.scoring.names[0]]):
            scores = [
                pd.Series([] if _is_partial(run, record) else paired_scores(record, part, metric), dtype=float)
                for record in order
            ]
            table[Measure(metric).heading(f"{part} {metric}")] = [
                Measure(metric).shown(each.mean(), each.std()) for each in scores
            ]
    return table
