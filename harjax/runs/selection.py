"""Ranking trials, for one fold and for the whole sweep. Only validation scores decide."""

import math
from collections.abc import Sequence

import numpy as np

from harjax.runs.records import Outcome, TrialRecord

_LUCK = 0.015  # about how far one fold's score strays from what the setting is worth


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


def comparable_value(outcomes: Sequence[Outcome], earlier: Sequence[TrialRecord], folds: int) -> float | None:
    """Give a trial's mean score over its folds, in a form that can be set against trials on other folds.

    If it lacks some folds, each of its own is corrected by how easy the earlier trials found that fold. It then loses
    a little, because the best of many scores on few folds is mostly luck.
    """
    scored = [outcome for outcome in outcomes if outcome.value is not None]
    if not scored:
        return None
    mean = float(np.mean([outcome.value or 0.0 for outcome in scored]))
    if len(scored) == folds:
        return mean

    whole = [[own.value for own in record.outcomes if own.state == "complete"] for record in earlier]
    table = np.array([values for values in whole if len(values) == folds] or [[0.0] * folds], float)
    ease = table.mean(axis=0) - table.mean()
    doubt = _LUCK * (1 / math.sqrt(len(scored)) - 1 / math.sqrt(folds))
    return mean - float(ease[[outcome.fold for outcome in scored]].mean()) - doubt
