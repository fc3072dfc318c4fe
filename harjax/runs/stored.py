"""A run folder read into plain data. The tables, plots and report are functions of it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.selection import nested


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder  # for the trials' arrays, which are read when needed
    name: str
    info: RunInfo
    records: list[TrialRecord]
    chosen: list[TrialRecord]  # for each fold, the trial that was best on its validation part
    tested: list[TrialRecord]  # for each fold, the record whose test results are its headline
    summary: dict[str, Any]
    model_warning: str | None

    def test_counts(self, records: Sequence[TrialRecord]) -> np.ndarray:
        """Rows of lane, 0, subject, true, predicted and count, each fold's from its own record."""
        stored = {
            record.number: self.folder.arrays(record)["counts"] for record in {r.number: r for r in records}.values()
        }
        parts = [np.zeros((0, 6), int)]
        for fold, record in enumerate(records):
            rows, folds = stored[record.number], np.array([lane["fold"] for lane in record.lanes])
            parts.append(rows[(folds[rows[:, 0]] == fold) & (rows[:, 1] == 0)])
        return np.concatenate(parts)


def read_run(path: str | os.PathLike[str], finished: bool | None = None) -> StoredRun:
    folder = RunFolder(path)
    info, records = folder.info(), folder.records()
    chosen = nested(records, info.scoring.metric)
    again = folder.ensemble(records) or folder.retrained(chosen)
    summary = folder.summary(info, records, folder.finished() if finished is None else finished)
    name, tested = folder.path.resolve().name, [again or record for record in chosen]
    return StoredRun(folder, name, info, records, chosen, tested, summary, folder.model_warning(records))
