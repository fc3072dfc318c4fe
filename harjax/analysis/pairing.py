"""Scores split by subject, fold and seed, and which of those a test or an interval goes over."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax import metrics
from harjax.analysis import statistics
from harjax.analysis.statistics import Estimate
from harjax.labelling.scoring import Scoring
from harjax.metrics import FROM_COUNTS
from harjax.runs.records import Lanes, RunInfo, TrialRecord
from harjax.runs.stored import StoredRun
from harjax.text import caseless


class SplitScores(NamedTuple):
    """One model's scores, in the pieces that a paired test can compare."""

    lanes: pd.Series  # by fold and seed
    subjects: pd.Series | None  # by fold and subject, if they are known


def _from_counts(scoring: Scoring, seeds: int, counts: np.ndarray) -> SplitScores:
    """Work out the scores of each lane and each subject from their confusion matrices."""
    totals = defaultdict[tuple[int, int], Any](int)
    by_subject = {}
    for lane, subject, matrix in metrics.by_subject(counts, scoring.classes + 1):
        fold, seed = divmod(lane, seeds)
        totals[fold, seed] += matrix
        if matrix.sum(1)[np.arange(len(matrix)) != scoring.unscored].any():
            by_subject[fold, subject, seed] = scoring.of_matrix(matrix)[scoring.metric]
    by_lane = {lane: scoring.of_matrix(total)[scoring.metric] for lane, total in totals.items()}
    return SplitScores(pd.Series(by_lane), pd.Series(by_subject).groupby(level=[0, 1]).mean())


def _as_stored(lanes: Sequence[dict[str, Any]], part: str, metric: str) -> SplitScores:
    """Give the scores as they were stored. This serves where there are no counts, or the metric is the user's."""
    subjects = {}
    for lane in lanes:
        for subject, score in lane.get(f"{part}_by_subject", []):
            subjects[lane["fold"], subject, lane["seed"]] = score
    return SplitScores(
        pd.Series({(lane["fold"], lane["seed"]): lane[part][metric] for lane in lanes}),
        pd.Series(subjects).groupby(level=[0, 1]).mean() if subjects else None,
    )


def _split(scoring: Scoring, seeds: int, lanes: Lanes, counts: np.ndarray | None, part: str) -> SplitScores:
    if counts is None or scoring.metric not in FROM_COUNTS:
        return _as_stored(lanes, part, scoring.metric)
    on_its_folds = np.isin(counts[:, metrics.LANE] // seeds, [lane["fold"] for lane in lanes])
    return _from_counts(scoring, seeds, counts[on_its_folds])


def of_trial(run: StoredRun, record: TrialRecord, part: str) -> SplitScores:
    """Give a trial's scores on its `validation` or `test` parts."""
    return _split(run.info.scoring, run.info.seeds, record.lanes, run.trial_counts(record, part), part)


def of_headline(run: StoredRun, scoring: Scoring) -> SplitScores:
    """Give the nested test scores, worked out again from the counts so that two runs share one definition."""
    assert run.result is not None
    if scoring.metric not in (*FROM_COUNTS, run.info.scoring.metric):  # only its own metric was stored by subject
        return _as_stored(run.result.lanes, "test", scoring.metric)._replace(subjects=None)
    return _split(scoring, run.info.seeds, run.result.lanes, run.test_counts, "test")


def gain(run: StoredRun) -> Estimate:
    """Give what the folds' choices gained over their starting points, by fold."""
    found = run.summary["gain"]
    return statistics.over_folds(np.subtract(found["chosen"]["folds"], found["own"]["folds"]), run.info.test_to_train)


def of_forest(run: StoredRun) -> SplitScores:
    """Give the baseline's test scores, which are a forest's or a peak detector's."""
    assert run.forest is not None
    counts = np.array(run.forest["counts"]) if "counts" in run.forest else None
    return _split(run.info.scoring, 1, run.forest["lanes"], counts, "test")


def _over_subjects(scores: pd.Series) -> Estimate:
    """Estimate the mean score over the subjects. A subject who validates in several folds counts once."""
    table = scores.rename_axis(["fold", "subject"]).rename("score").reset_index()
    table = table.groupby("subject").agg({"fold": "first", "score": "mean"})
    return statistics.over_subjects(table.score.to_numpy(), table.fold.to_numpy())


def difference(info: RunInfo, a: SplitScores, b: SplitScores) -> Estimate:
    """Estimate the lead of `a` over `b`.

    With one fold only the seeds show how much of it is luck, so they are the pairs.
    """
    if len(info.folds) == 1:
        return statistics.over_folds((a.lanes - b.lanes).dropna().to_numpy())
    if info.subject_independent and a.subjects is not None and b.subjects is not None:
        return _over_subjects((a.subjects - b.subjects).dropna())
    gaps = a.lanes.groupby(level=0).mean() - b.lanes.groupby(level=0).mean()
    return statistics.over_folds(gaps.dropna().to_numpy(), info.test_to_train)


def level(info: RunInfo, scores: SplitScores) -> tuple[Estimate, str]:
    """Give one score's uncertainty, and what it goes over."""
    if scores.subjects is not None and (info.subject_independent or len(info.folds) == 1):
        return _over_subjects(scores.subjects), "test subjects"
    return statistics.over_folds(scores.lanes.groupby(level=0).mean().to_numpy(), info.test_to_train), "folds"


def _by_name(run: StoredRun, scores: pd.Series) -> pd.DataFrame:
    """Give each tested subject's `fold` and `score`, by their name."""
    table = scores.rename_axis(["fold", "subject"]).rename("score").reset_index()
    names = [caseless(run.info.subjects[number]) for number in table.subject]
    return table.groupby(names).agg({"fold": "first", "score": "mean"})


def between_runs(a: StoredRun, of_a: SplitScores, b: StoredRun, of_b: SplitScores) -> Estimate:
    """Give the lead of one run over another that has the same test people, even if in other folds or with others.

    On one fold with several seeds the seeds are the pairs, since they show how much of the lead is luck in training.
    """
    has_seeds = len(a.info.folds) == len(b.info.folds) == 1 and min(a.info.seeds, b.info.seeds) > 1
    if has_seeds or of_a.subjects is None or of_b.subjects is None or not a.info.subject_independent:
        return difference(a.info, of_a, of_b)
    first = _by_name(a, of_a.subjects)
    second = _by_name(b, of_b.subjects)
    leads = (first.score - second.score).dropna()
    return statistics.over_subjects(leads.to_numpy(), second.fold[leads.index].to_numpy())


def same_scored_set(a: StoredRun, b: StoredRun) -> bool:
    """Say whether two runs were asked about as many samples, windows or takes of each subject and class."""

    def asked(run: StoredRun) -> Any:
        of_first_seed = run.test_counts[:, metrics.LANE] % run.info.seeds == 0
        counts = pd.DataFrame(run.test_counts[of_first_seed])
        subjects = counts[metrics.SUBJECT].map(dict(enumerate(run.info.subjects)))
        classes = counts[metrics.TRUE].map(dict(enumerate(run.info.classes)))
        return run.summary["unit"], counts[metrics.COUNT].groupby([subjects, classes]).sum().to_dict()

    return bool(asked(a) == asked(b))


def same_test_labels(a: RunInfo, b: RunInfo) -> bool:
    """Say whether two runs test the same people on as much of each class, within what resampling changes."""
    first, second = (pd.DataFrame(info.tested_labels).rename(index=caseless, columns=caseless) for info in (a, b))
    if set(first.columns) != set(second.columns) or set(first.index) != set(second.index):
        return False
    return bool(np.allclose(first.fillna(0), second.reindex_like(first).fillna(0), rtol=0.02, atol=0.5))
