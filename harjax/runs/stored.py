"""A run folder read into plain data. The tables, plots and report are functions of it."""

import functools
import logging
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.errors import HarjaxError, listing
from harjax.metrics import of_first_set
from harjax.runs.files import write_atomically, write_json
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.model_files import stored_members
from harjax.runs.records import Result, RunInfo, TrialRecord
from harjax.runs.summary import summarise, trial_columns, trial_row
from harjax.text import spreadsheet_text

log = logging.getLogger("harjax")


@dataclass(frozen=True)
class StoredRun:
    """What a run's folder holds."""

    folder: RunFolder  # for the trials' arrays, which are read when needed
    name: str
    info: RunInfo
    records: list[TrialRecord]  # their lanes have their test scores, once those are worked out
    result: Result | None
    arrays: Arrays  # of the result
    forest: dict[str, Any] | None
    summary: dict[str, Any]
    model_warning: str | None

    @cached_property
    def chosen(self) -> list[TrialRecord]:
        """For each fold, the trial that was best on its validation part."""
        known = {record.number: record for record in self.records}
        return [known[decision.trials[0]] for decision in self.result.folds] if self.result else []

    @property
    def compared_on(self) -> str:
        """The part by which its trials are compared. A study with no validation chooses nothing, and uses test."""
        return "validation" if self.info.validated else "test"

    @property
    def test_counts(self) -> np.ndarray:
        """The headline's rows of lane, 0, subject, true, predicted and count."""
        counts = self.arrays.get("counts", np.zeros((0, 6), int))
        return of_first_set(counts)

    def trial_counts(self, record: TrialRecord, part: str) -> np.ndarray | None:
        """Give such rows for a trial's `validation` or `test` part, if they are stored."""
        tested = self.folder.tested(record) if part == "test" else None
        return tested[1] if tested else self.folder.arrays(record).get(f"{part}_counts".removeprefix("test_"))


def model_warning(folder: RunFolder, result: Result | None) -> str | None:
    """Give what to say wherever `model/` is used, once the sweep has found a better one."""
    try:
        held = {member["trial"]: member["weight"] for member in stored_members(folder.model)}
    except HarjaxError as error:
        return str(error)
    if not held or not result or held == dict(result.model.members):
        return None
    have, want = (f"{'trials' if len(each) > 1 else 'trial'} {listing(each)}" for each in (held, result.model.trials))
    return (
        f"{folder.model} is out of date: it holds {have}, and the sweep's choice is now {want}. "
        "Run the sweep again with refit=true to replace it."
    )


def _refit_warning(folder: RunFolder, result: Result | None) -> str | None:
    """Give what to say of a `model/` that is the sweep's choice, but for which a budget left too little time."""
    if not (result and result.refit_budget and folder.model.exists()):
        return None
    least = min((member["epoch_share"] for member in stored_members(folder.model)), default=1.0)
    lacks = [f"was trained for only {least:.0%} of its epochs"] if least < 1 else []
    if result.members_left_out:
        lacks.append(f"lacks {result.members_left_out} of its members")
    if not lacks:
        return None
    return (
        f"The budget ran out, so the model {' and '.join(lacks)}. It may score less than the test did. "
        "Run the sweep again with a larger sweep.budget to complete it."
    )


def _with_tests(folder: RunFolder, record: TrialRecord) -> TrialRecord:
    tested = folder.tested(record)
    scores = {(lane["fold"], lane["seed"]): lane for lane in tested[0]} if tested else {}
    return replace(record, lanes=[lane | scores.get((lane["fold"], lane["seed"]), {}) for lane in record.lanes])


def read_run(path: str | os.PathLike[str]) -> StoredRun:
    """Read a run of any format, finished or not."""
    folder = RunFolder(path)
    info = folder.info()
    records = [_with_tests(folder, record) for record in folder.records()]
    result, arrays = folder.result(records)
    forest = folder.forest(records)
    summary = summarise(info, records, result, arrays, forest)
    name = folder.path.resolve().name
    warning = model_warning(folder, result) or _refit_warning(folder, result)
    return StoredRun(folder, name, info, records, result, arrays, forest, summary, warning)


@functools.cache
def _warn_of_open_table(path: Path) -> None:
    log.warning("%s is open in another program, so it is out of date. Close it, and run the same command.", path)


def write_tables(folder: RunFolder, info: RunInfo, records: list[TrialRecord], summary: dict[str, Any]) -> None:
    """Write `trials.csv` and `summary.json`."""
    rows = [trial_row(info, record) for record in sorted(records, key=lambda record: record.number)]
    cells = [[spreadsheet_text(row.get(column)) for column in trial_columns(info)] for row in rows]
    table = pd.DataFrame(cells, columns=trial_columns(info), dtype=object)
    try:
        write_atomically(folder.path / "trials.csv", table.to_csv(index=False, lineterminator="\n"))
    except PermissionError:
        _warn_of_open_table(folder.path / "trials.csv")
    write_json(folder.path / "summary.json", summary)
