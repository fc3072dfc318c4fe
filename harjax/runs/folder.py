"""The files of a run."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from filelock import FileLock, Timeout

from harjax.errors import HarjaxError, listing
from harjax.runs.files import (
    read_arrays,
    read_json,
    remove_own,
    spreadsheet_text,
    write_arrays,
    write_atomically,
    write_json,
)
from harjax.runs.model_files import MODEL_FILES, recover_model, stored_members
from harjax.runs.records import ENSEMBLE, RETRAINED, Choice, RunInfo, TrialRecord
from harjax.runs.selection import contenders, nested, ranked
from harjax.runs.summary import summarise, trial_columns, trial_row

_TRIAL_FILES = r"([0-9]{4,}|retrained|ensemble)\.(json|npz)"
_FILES = (
    "config.yaml",
    "study.db",
    "study.journal",
    "wandb-sweep.json",
    "trials.csv",
    "summary.json",
    "report.html",
    "forest.json",
    "excerpts.npz",
    "budget.json",
)
_NAMES = {RETRAINED: "retrained", ENSEMBLE: "ensemble"}
_FOLDERS = {"trials": _TRIAL_FILES, "checkpoints": _TRIAL_FILES, "model": MODEL_FILES}
_MARKS = {"format", "id", "settings", "data_hash", "folds_hash"}  # what every run.json of harjax's holds


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.study, self.report, self.model = self.path / "study.db", self.path / "report.html", self.path / "model"
        self._absolute = self.path.absolute()  # an open run is read from later, perhaps from another folder
        self.excerpts = self.path / "excerpts.npz"
        self.journal, self.wandb_sweep = self.path / "study.journal", self.path / "wandb-sweep.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system drops the lock with its process, so a killed sweep leaves none behind."""
        self._refuse_if_foreign()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".lock").acquire(timeout=0)
        except Timeout:
            raise HarjaxError(f"{self.path} is in use by another sweep. Wait for it, or set another output.") from None
        except OSError as error:
            raise HarjaxError(f"output: cannot write to {self.path} ({error.strerror}). Set another output.") from None
        with lock:
            if self.exists():
                recover_model(self.model.resolve())
                self._remove_own(whole=False)
            yield

    def _refuse_if_foreign(self) -> None:
        if self.exists():
            self.info()  # a newer or damaged run is not for this harjax to change
            return
        lock = self.path / ".lock"
        taken = [name for name in ("run.json", *_FILES, *_FOLDERS) if os.path.lexists(self.path / name)]
        taken += [lock.name] * (lock.exists() and lock.stat().st_size > 0)
        if taken:
            raise HarjaxError(
                f"output: {self.path} is not a harjax run, and its {taken[0]} would be overwritten. Set another output."
            )

    def _remove_own(self, whole: bool) -> None:
        remove_own(self.path, r"run\.json", whole=False)
        remove_own(self.path, "|".join(map(re.escape, _FILES)), whole)
        for name, files in _FOLDERS.items():
            remove_own(self.path / name, files, whole)

    def exists(self) -> bool:
        """Other programs write a run.json too."""
        try:
            return json.loads((self.path / "run.json").read_bytes()).keys() >= _MARKS
        except (OSError, ValueError, AttributeError):
            return False

    def holds_work(self) -> bool:
        return any(self.path.glob("checkpoints/*.npz")) or any(r.state != "failed" for r in self.records())

    def begin(self, info: RunInfo) -> None:
        """Start afresh. The caller has checked that no work is lost."""
        if self.exists():
            self._remove_own(whole=True)
        write_json(self.path / "run.json", asdict(info))

    def _parse(self, kind: Any, path: Path) -> Any:
        try:
            return kind(**read_json(path))
        except TypeError as error:
            raise HarjaxError(f"{path} is damaged ({error}).") from None

    def info(self) -> RunInfo:
        if not self.exists():
            problem = "is missing, damaged or another program's"
            raise HarjaxError(f"{self.path} is not a run folder: its run.json {problem}. Give a sweep's output folder.")
        return self._parse(RunInfo, self.path / "run.json")

    def write_config(self, config: dict[str, Any]) -> None:
        write_atomically(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def _trial(self, number: int, suffix: str, folder: str = "trials") -> Path:
        return self._absolute / folder / (_NAMES.get(number, f"{number:04}") + suffix)

    def add_trial(self, record: TrialRecord, arrays: dict[str, Any]) -> None:
        """The JSON goes last: once it exists, the trial is finished."""
        if arrays:
            write_arrays(self._trial(record.number, ".npz"), arrays)
        write_json(self._trial(record.number, ".json"), asdict(record))
        self._trial(record.number, ".npz", "checkpoints").unlink(missing_ok=True)

    def records(self) -> list[TrialRecord]:
        return sorted(
            (self._parse(TrialRecord, p) for p in self.path.glob("trials/[0-9]*.json")), key=lambda r: r.number
        )

    def arrays(self, record: TrialRecord) -> dict[str, np.ndarray]:
        """`curves`, and for a complete trial `counts` and the timeline."""
        path = self._trial(record.number if record.same_as is None else record.same_as, ".npz")
        if (record.state == "failed" or not record.epochs) and not path.exists():  # it ended before its first epoch
            return {}
        return read_arrays(path)

    def write_checkpoint(self, number: int, content: bytes) -> None:
        write_atomically(self._trial(number, ".npz", "checkpoints"), content)

    def checkpoint(self, number: int) -> bytes | None:
        path = self._trial(number, ".npz", "checkpoints")
        return path.read_bytes() if path.exists() else None

    def write_forest(self, trial: int | None, lanes: list[dict[str, Any]], counts: np.ndarray) -> None:
        folds = [lane["test"] for lane in lanes]
        write_json(
            self.path / "forest.json", {"trial": trial, "folds": folds, "lanes": lanes, "counts": counts.tolist()}
        )

    def forest(self) -> dict[str, Any] | None:
        """The reference forest's scores, and the trial whose scoring unit they use, or None if all have the same."""
        return read_json(self.path / "forest.json") if (self.path / "forest.json").exists() else None

    def write_retrained(
        self, chosen: Sequence[TrialRecord], lanes: list[dict[str, Any]], arrays: dict[str, Any]
    ) -> None:
        self._trial(RETRAINED, ".json").unlink(missing_ok=True)
        self.add_trial(TrialRecord(RETRAINED, "complete", {"trials": [r.number for r in chosen]}, lanes=lanes), arrays)

    def retrained(self, chosen: Sequence[TrialRecord]) -> TrialRecord | None:
        """The test results of each fold's choice after retraining, if they are of these trials."""
        path = self._trial(RETRAINED, ".json")
        record = self._parse(TrialRecord, path) if path.exists() else None
        return record if record and record.params["trials"] == [r.number for r in chosen] else None

    def write_ensemble(
        self, records: Sequence[TrialRecord], choice: Choice, lanes: list[dict[str, Any]], arrays: dict[str, Any]
    ) -> None:
        self.forget_ensemble()
        params = {"trials": [record.number for record in contenders(records)]} | asdict(choice)
        self.add_trial(TrialRecord(ENSEMBLE, "complete", params, lanes=lanes), arrays)

    def forget_ensemble(self) -> None:
        self._trial(ENSEMBLE, ".json").unlink(missing_ok=True)

    def ensemble(self, records: Sequence[TrialRecord]) -> TrialRecord | None:
        """The test results of the folds' ensembles, with their members as params.

        While a sweep is being extended, the ensemble of its earlier trials no longer counts.
        """
        path = self._trial(ENSEMBLE, ".json")
        record = self._parse(TrialRecord, path) if path.exists() else None
        return record if record and record.params["trials"] == [r.number for r in contenders(records)] else None

    def write_spent(self, seconds: float, used_up: float | None = None) -> None:
        """The seconds that budgeted commands have taken, and the budget under which the search ended."""
        write_json(self.path / "budget.json", {"seconds": seconds, "used_up": used_up})

    def spent(self) -> tuple[float, float | None]:
        stored = read_json(self.path / "budget.json") if (self.path / "budget.json").exists() else {}
        return stored.get("seconds", 0.0), stored.get("used_up")

    def summary(self, info: RunInfo, records: Sequence[TrialRecord], finished: bool) -> dict[str, Any]:
        retrained = self.retrained(nested(records, info.scoring.metric))
        return summarise(info, records, self.forest(), retrained, self.ensemble(records), finished)

    def model_warning(self, records: Sequence[TrialRecord]) -> str | None:
        """What to say wherever `model/` is used, once the sweep has found a better one."""
        try:
            held, best = stored_members(self.model), ranked(records)
        except HarjaxError as error:
            return str(error)
        if not held or not best:
            return None
        ensemble = self.ensemble(records)
        wanted = dict(ensemble.params["model"]) if ensemble else {best[0].number: 1.0}
        if held == wanted:
            return None
        have, want = (f"trial{'s' * (len(each) > 1)} {listing(each)}" for each in (held, wanted))
        return (
            f"{self.model} is out of date: it holds {have}, and the sweep's choice is now {want}. "
            "Run the sweep again with refit=true to replace it."
        )

    def finished(self) -> bool:
        return (self.path / "summary.json").exists() and read_json(self.path / "summary.json")["finished"]

    def write_tables(self, info: RunInfo, records: Sequence[TrialRecord], finished: bool) -> None:
        table = io.StringIO()
        writer = csv.DictWriter(table, trial_columns(info), lineterminator="\n")
        writer.writeheader()
        for record in sorted(records, key=lambda r: r.number):
            writer.writerow({key: spreadsheet_text(value) for key, value in trial_row(record).items()})
        write_atomically(self.path / "trials.csv", table.getvalue())
        write_json(self.path / "summary.json", self.summary(info, records, finished))
