"""Choosing the winner and the nested test score. Only validation scores decide."""

from collections.abc import Sequence

import numpy as np

from harjax.runs.records import TrialRecord


def ranked(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """The complete trials, best first. Without validation nothing is chosen, and they keep their order."""
    complete = sorted((r for r in records if r.state == "complete"), key=lambda r: r.number)
    return sorted(complete, key=lambda r: -(r.value or 0.0) if "validation" in r.lanes[0] else 0.0)


def nested(records: Sequence[TrialRecord], metric: str) -> list[TrialRecord]:
    """For each fold, the complete trial that was best on that fold's own validation part."""
    complete = sorted((r for r in records if r.state == "complete"), key=lambda r: r.number)
    if not complete:
        return []
    if "validation" not in complete[0].lanes[0]:
        return complete[:1] * len(complete[0].by_fold("test", metric))
    return [complete[i] for i in np.argmax([r.by_fold("validation", metric) for r in complete], axis=0)]


def nested_scores(chosen: Sequence[TrialRecord], part: str, metric: str) -> np.ndarray:
    return np.array([record.by_fold(part, metric)[fold] for fold, record in enumerate(chosen)])
