"""Choosing the winner and the nested test score. Only validation scores decide."""

from collections.abc import Sequence

import numpy as np

from harjax.runs.records import TrialRecord


def contenders(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """The complete trials. Short screening runs count only until their family has a full one."""
    complete = sorted((r for r in records if r.state == "complete"), key=lambda r: r.number)
    in_full = {record.params.get("family") for record in complete if not record.screening}
    return [record for record in complete if not record.screening or record.params.get("family") not in in_full]


def ranked(records: Sequence[TrialRecord]) -> list[TrialRecord]:
    """The contenders, best first. Without validation nothing is chosen, and they keep their order."""
    return sorted(contenders(records), key=lambda r: -(r.value or 0.0) if "validation" in r.lanes[0] else 0.0)


def nested(records: Sequence[TrialRecord], metric: str) -> list[TrialRecord]:
    """For each fold, the complete trial that was best on that fold's own validation part."""
    complete = contenders(records)
    if not complete:
        return []
    if "validation" not in complete[0].lanes[0]:
        return complete[:1] * len(complete[0].by_fold("test", metric))
    return [complete[i] for i in np.argmax([r.by_fold("validation", metric) for r in complete], axis=0)]


def nested_scores(chosen: Sequence[TrialRecord], part: str, metric: str) -> np.ndarray:
    return np.array([record.by_fold(part, metric)[fold] for fold, record in enumerate(chosen)])
