"""A run folder read into plain data. The tables, plots and report are functions of it."""

import os
from dataclasses import dataclass
from typing import Any

from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.selection import nested


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder  # for the trials' arrays, which are read when needed
    name: str
    info: RunInfo
    records: list[TrialRecord]
    tested: list[TrialRecord]  # for each fold, the record whose test results are its headline
    summary: dict[str, Any]


def read_run(path: str | os.PathLike[str], finished: bool | None = None) -> StoredRun:
    folder = RunFolder(path)
    info, records = folder.info(), folder.records()
    chosen = nested(records, info.settings["sweep.metric"])
    retrained = folder.retrained(chosen)
    summary = folder.summary(info, records, folder.finished() if finished is None else finished)
    return StoredRun(folder, folder.path.resolve().name, info, records, [retrained or r for r in chosen], summary)
