"""Scores split by subject, fold and seed, and which of those a test or an interval goes over."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax.analysis import statistics
from harjax.analysis.statistics import Estimate
from harjax.metrics import Scoring
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.stored import StoredRun


class SplitScores(NamedTuple):
    lanes: pd.Series  # by fold and seed
    subjects: pd.Series | None  # by fold and subject; a run of format 1 kept these only for its test part


def _from_counts(info: RunInfo, scoring: Scoring, lanes: Sequence[dict[str, Any]], counts: np.ndarray) -> SplitScores:
    n, by_lane, by_subject = len(info.classes), {}, {}
    for number in np.unique(counts[:, 0]):
        rows, lane = counts[(counts[:, 0] == number) & (counts[:, 1] == 0)], lanes[number]
        subjects, which = np.unique(rows[:, 2], return_inverse=True)
        matrices = np.zeros((len(subjects), n, n), int)
        np.add.at(matrices, (which, rows[:, 3], rows[:, 4]), rows[:, 5])
        by_lane[lane["fold"], lane["seed"]] = scoring.scores(matrices.sum(0))[scoring.metric]
        for subject, matrix in zip(subjects, matrices):
            if matrix.sum(1)[np.arange(n) != scoring.unscored].any():
                by_subject[lane["fold"], subject, lane["seed"]] = scoring.scores(matrix)[scoring.metric]
    return SplitScores(pd.Series(by_lane), pd.Series(by_subject).groupby(level=[0, 1]).mean())


def of_trial(run: StoredRun, record: TrialRecord, part: str) -> SplitScores:
    counts, scoring = run.folder.arrays(record).get("counts" if part == "test" else f"{part}_counts"), run.info.scoring
    if counts is not None:
        return _from_counts(run.info, scoring, record.lanes, counts)
    return SplitScores(pd.Series({(x["fold"], x["seed"]): x[part][scoring.metric] for x in record.lanes}), None)


def of_headline(run: StoredRun, scoring: Scoring, tested: Sequence[TrialRecord] | None = None) -> SplitScores:
    """The nested test scores, worked out again from the counts so that two runs share one definition."""
    records = tested or run.tested
    return _from_counts(run.info, scoring, records[0].lanes, run.test_counts(records))


def of_forest(run: StoredRun) -> SplitScores:
    stored, scoring = run.folder.forest() or {}, run.info.scoring
    lanes = [{"fold": fold, "seed": 0} for fold in range(len(stored["folds"]))]
    if "counts" in stored:
        return _from_counts(run.info, scoring, lanes, np.array(stored["counts"]))
    return SplitScores(pd.Series({(k, 0): fold[scoring.metric] for k, fold in enumerate(stored["folds"])}), None)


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
