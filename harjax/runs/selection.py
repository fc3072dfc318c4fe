"""Ranking trials, for one fold and for the whole sweep. Only validation scores decide."""

import math
from collections.abc import Sequence

import numpy as np

from harjax.runs.records import Outcome, Planned, TrialRecord


def _in_full(complete: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Short screening runs count only until their family has a full one."""
    families = {record.params.get("family") for record in complete if not record.screening}
    kept = [record for record in complete if not record.screening or record.params.get("family") not in families]
    return sorted(kept, key=lambda record: record.number)


def _validated(records: Sequence[TrialRecord]) -> bool:
    return all("validation" in record.lanes[0] for record in records)


def ranked_on(records: Sequence[TrialRecord], fold: int) -> list[TrialRecord]:
    """Give the trials that a fold may choose from, best first by its own validation part.

    Without validation nothing is chosen, and they keep their order.
    """
    values = {}
    for record in records:
        outcome = record.on(fold)
        if outcome and outcome.state == "complete":
            values[record.number] = outcome.value or 0.0
    own = _in_full([record for record in records if record.number in values])
    return sorted(own, key=lambda record: -values[record.number]) if _validated(own) else own


def ranked(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Give the complete trials, the winner first. Those that failed on some fold, and repeats, come last."""
    complete = _in_full([record for record in records if record.state == "complete"])
    if not _validated(complete):
        return complete
    return sorted(complete, key=lambda r: (r.same_as is not None, bool(r.reason), -(r.value or 0.0)))


def _usual_scores(records: Sequence[TrialRecord], folds: int) -> np.ndarray | None:
    """Each fold's mean score in these trials, if every fold has completed one."""
    complete = [outcome for record in records for outcome in record.outcomes if outcome.state == "complete"]
    fold = np.array([outcome.fold for outcome in complete], int)
    counts = np.bincount(fold, minlength=folds)
    return np.bincount(fold, [outcome.value or 0.0 for outcome in complete]) / counts if counts.all() else None


def comparable_value(
    trial: Planned, outcomes: Sequence[Outcome], earlier: Sequence[TrialRecord], folds: int
) -> float | None:
    """Give a trial's mean score over its folds, in a form that can be set against trials on other folds.

    If it lacks some folds, it gets the usual score of all folds, plus its lead over the usual score of its own. Only a
    part of that lead counts, because the best of many scores on few folds is mostly luck.
    """
    scored = {outcome.fold: outcome.value for outcome in outcomes if outcome.value is not None}
    if not scored:
        return None
    mean = float(np.mean(list(scored.values())))
    if len(scored) == folds:
        return mean

    family = [record for record in earlier if record.params.get("family") == trial.params.get("family")]
    usual = _usual_scores([record for record in family if record.screening == trial.screening], folds)
    trusted = len(scored) / folds
    if usual is None:  # its lead is then mostly its family's
        trusted = math.sqrt(trusted)
        usual = _usual_scores([record for record in earlier if len(record.folds) == folds], folds)
    if usual is None:
        return mean
    lead = mean - usual[list(scored)].mean()
    return float(usual.mean() + min(lead, lead * trusted))
