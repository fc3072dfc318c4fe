"""Scores split by subject, fold and seed, and which of those a test or an interval goes over."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax import metrics
from harjax.analysis import statistics
from harjax.analysis.statistics import Estimate
from harjax.metrics import BUILT_IN, Scoring
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.stored import StoredRun


class SplitScores(NamedTuple):
    lanes: pd.Series  # by fold and seed
    subjects: pd.Series | None  # by fold and subject; a run of format 1 kept these only for its test part


def _from_counts(info: RunInfo, scoring: Scoring, lanes: Sequence[dict[str, Any]], counts: np.ndarray) -> SplitScores:
    n, totals, by_subject = len(info.classes), defaultdict[int, Any](int), {}
    for number, subject, matrix in metrics.by_subject(counts, n):
        totals[number] += matrix
        if matrix.sum(1)[np.arange(n) != scoring.unscored].any():
            by_subject[lanes[number]["fold"], subject, number] = scoring.scores(matrix)[scoring.metric]
    by_lane = {
        (lanes[i]["fold"], lanes[i]["seed"]): scoring.scores(total)[scoring.metric] for i, total in totals.items()
    }
    return SplitScores(pd.Series(by_lane), pd.Series(by_subject).groupby(level=[0, 1]).mean())


def _as_stored(lanes: Sequence[dict[str, Any]], part: str, metric: str) -> SplitScores:
    """For scores that cannot be worked out again: there are no counts, or the metric is the user's."""
    subjects = {(x["fold"], s, x["seed"]): score for x in lanes for s, score in x.get(f"{part}_by_subject", [])}
    return SplitScores(
        pd.Series({(lane["fold"], lane["seed"]): lane[part][metric] for lane in lanes}),
        pd.Series(subjects).groupby(level=[0, 1]).mean() if subjects else None,
    )


def of_trial(run: StoredRun, record: TrialRecord, part: str) -> SplitScores:
    counts, scoring = run.folder.arrays(record).get("counts" if part == "test" else f"{part}_counts"), run.info.scoring
    if counts is None or scoring.metric not in BUILT_IN:
        return _as_stored(record.lanes, part, scoring.metric)
    return _from_counts(run.info, scoring, record.lanes, counts)


def of_headline(run: StoredRun, scoring: Scoring) -> SplitScores:
    """The nested test scores, worked out again from the counts so that two runs share one definition."""
    if scoring.metric not in BUILT_IN:
        lanes = [lane for fold, record in enumerate(run.tested) for lane in record.lanes if lane["fold"] == fold]
        return _as_stored(lanes, "test", scoring.metric)
    return _from_counts(run.info, scoring, run.tested[0].lanes, run.test_counts(run.tested))


def of_forest(run: StoredRun) -> SplitScores:
    stored, scoring = run.folder.forest() or {}, run.info.scoring
    lanes = stored.get("lanes") or [{"fold": k, "seed": 0, "test": scores} for k, scores in enumerate(stored["folds"])]
    if "counts" not in stored or scoring.metric not in BUILT_IN:
        return _as_stored(lanes, "test", scoring.metric)
    return _from_counts(run.info, scoring, lanes, np.array(stored["counts"]))


def _over_subjects(scores: pd.Series) -> Estimate:
    """A subject who validates in several folds counts once."""
    table = scores.rename_axis(["fold", "subject"]).rename("score").reset_index()
    table = table.groupby("subject").agg({"fold": "first", "score": "mean"})
    return statistics.over_subjects(table.score.to_numpy(), table.fold.to_numpy())


def difference(info: RunInfo, a: SplitScores, b: SplitScores) -> Estimate:
    """Of `a` over `b`. With one fold only the seeds show how much of it is luck, so they are the pairs."""
    if len(info.folds) == 1:
        return statistics.over_folds((a.lanes - b.lanes).dropna().to_numpy())
    if info.subject_independent and a.subjects is not None and b.subjects is not None:
        return _over_subjects((a.subjects - b.subjects).dropna())
    gaps = a.lanes.groupby(level=0).mean() - b.lanes.groupby(level=0).mean()
    return statistics.over_folds(gaps.to_numpy(), info.test_to_train)


def level(info: RunInfo, scores: SplitScores) -> tuple[Estimate, str]:
    """One score's uncertainty, and what it goes over."""
    if scores.subjects is not None and (info.subject_independent or len(info.folds) == 1):
        return _over_subjects(scores.subjects), "test subjects"
    return statistics.over_folds(scores.lanes.groupby(level=0).mean().to_numpy(), info.test_to_train), "folds"


def same_scored_set(a: StoredRun, ours: Sequence[TrialRecord], b: StoredRun, theirs: Sequence[TrialRecord]) -> bool:
    """Whether two choices of a trial for each fold were asked about the same samples, with the same true labels."""
    if all(record.scored for record in (*ours, *theirs)):
        return [record.scored for record in ours] == [record.scored for record in theirs]

    def asked(run: StoredRun, records: Sequence[TrialRecord]) -> Any:  # format 1 kept no hash, only the counts
        counts = pd.DataFrame(run.test_counts(records))
        first = counts[np.array([lane["seed"] == 0 for lane in records[0].lanes])[counts[0]]]
        return [record.unit for record in records], first.groupby([2, 3])[5].sum().to_dict()

    return bool(asked(a, ours) == asked(b, theirs))
