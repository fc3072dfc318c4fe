"""Ranking trials, for one fold and for the whole sweep. Only validation scores decide."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from harjax.data.crossing import View
from harjax.runs.records import Outcome, Planned, TrialRecord


def _in_full(complete: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Give the trials that are ranked. Short screening runs count only until their family has a full one."""
    families = {record.params.get("family") for record in complete if not record.screening}
    kept = [record for record in complete if not record.screening or record.params.get("family") not in families]
    return sorted(kept, key=lambda record: record.number)


def _validated(records: Sequence[TrialRecord]) -> bool:
    return all("validation" in record.lanes[0] for record in records)


def ranked_on(records: Sequence[TrialRecord], fold: int, views: Sequence[View] = ()) -> list[TrialRecord]:
    """Give the trials that a fold may choose from, best first by its views, or else by its own validation part.

    Without validation nothing is chosen, and they keep their order.
    """
    complete = [record for record in records if record.values_on([View(fold)])]
    choices = _in_full(complete)
    if not _validated(choices):
        return choices
    views = [view for view in views or [View(fold)] if any(record.values_on([view]) for record in complete)]

    def value(record: TrialRecord) -> float:
        earlier = [other for other in complete if other.number < record.number]
        return _comparable(record, record.values_on(views), earlier, views)

    return sorted(choices, key=value, reverse=True)


def ranked(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Give the complete trials, the winner first. Those that failed on some fold, and repeats, come last."""
    complete = _in_full([record for record in records if record.state == "complete"])
    if not _validated(complete):
        return complete
    return sorted(
        complete, key=lambda record: (record.same_as is not None, bool(record.reason), -(record.value or 0.0))
    )


def _usual_scores(records: Sequence[TrialRecord], views: Sequence[View]) -> dict[View, float] | None:
    """Give each view's mean score in these trials, if every view has one."""
    scores = defaultdict(list)
    for record in records:
        for view, value in record.values_on(views).items():
            scores[view].append(value)
    return {view: fmean(values) for view, values in scores.items()} if len(scores) == len(views) else None


def _comparable(
    trial: Planned, scores: dict[View, float], earlier: Sequence[TrialRecord], views: Sequence[View]
) -> float:
    """Give a trial's mean score over some views, in a form that can be set against trials that have others.

    If it lacks some, it gets the usual score of all views, plus its lead over the usual score of its own. Only a part
    of that lead counts, because the best of many scores on few people is mostly luck.
    """
    mean = fmean(scores.values())
    if len(scores) == len(views):
        return mean

    family = [record for record in earlier if record.params.get("family") == trial.params.get("family")]
    usual = _usual_scores([record for record in family if record.screening == trial.screening], views)
    trusted = len(scores) / len(views)
    if usual is None:  # its lead is then mostly its family's
        trusted = math.sqrt(trusted)
        usual = _usual_scores([record for record in earlier if len(record.values_on(views)) == len(views)], views)
    if usual is None:
        return mean
    lead = mean - fmean(usual[view] for view in scores)
    return fmean(usual.values()) + min(lead, lead * trusted)


def _of_earlier_rounds(trial: Planned, ended: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Give the trials from before this one's round. Those of its own round run beside it, and end in any order."""
    before = sorted((record for record in ended if record.number < trial.number), key=lambda record: record.number)
    its_round = sum(trial.folds[0] in record.folds for record in before)
    rounds_had: Counter[int] = Counter()  # by fold
    earlier = []
    for record in before:
        if rounds_had[record.folds[0]] < its_round:
            earlier.append(record)
        rounds_had.update(record.folds)
    return earlier


def comparable_value(
    trial: Planned, outcomes: Sequence[Outcome], ended: Sequence[TrialRecord], folds: int
) -> float | None:
    """Give a trial's `value`: its mean validation score, made comparable if it ran on only some of the folds."""
    scores = {View(outcome.fold): outcome.value for outcome in outcomes if outcome.value is not None}
    if not scores:
        return None
    return _comparable(trial, scores, _of_earlier_rounds(trial, ended), [View(fold) for fold in range(folds)])
