"""The files of a run."""

import csv
import io
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import yaml
from filelock import FileLock, Timeout

from harjax.errors import HarjaxError
from harjax.runs.files import FORMAT, read_json, spreadsheet_text, write_atomically, write_json
from harjax.runs.records import RETRAINED, RunInfo, TrialRecord
from harjax.runs.selection import nested
from harjax.runs.summary import summarise, trial_columns, trial_row

_OWNED = (
    "config.yaml",
    "study.db",
    "trials.csv",
    "summary.json",
    "report.html",
    "forest.json",
    "trials",
    "checkpoints",
    "model",
)


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.study, self.report, self.model = self.path / "study.db", self.path / "report.html", self.path / "model"
        self.wandb = self.path / "wandb"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system drops the lock with its process, so a killed sweep leaves none behind."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".lock").acquire(timeout=0)
        except Timeout:
            raise HarjaxError(f"{self.path} is in use by another sweep. Wait for it, or set another output.") from None
        except OSError as error:
            raise HarjaxError(f"output: cannot write to {self.path} ({error.strerror}). Set another output.") from None
        with lock:
            if not self.exists() and (taken := [name for name in _OWNED if (self.path / name).exists()]):
                raise HarjaxError(
                    f"output: {self.path} is not a run, and its {taken[0]} would be overwritten. Set another output."
                )
            for leftover in self.path.glob("**/.*.partial"):
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
            yield

    def exists(self) -> bool:
        return (self.path / "run.json").exists()

    def holds_work(self) -> bool:
        return any(self.path.glob("checkpoints/*.npz")) or any(r.state != "failed" for r in self.records())

    def begin(self, info: RunInfo) -> None:
        """Start afresh. The caller has checked that no work is lost."""
        for path in (self.path / name for name in _OWNED):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        write_json(self.path / "run.json", {"format": FORMAT} | asdict(info))

    def _parse(self, kind: Any, path: Path) -> Any:
        try:
            return kind(**{key: value for key, value in read_json(path).items() if key != "format"})
        except TypeError as error:
            raise HarjaxError(f"{path} is damaged ({error}).") from None

    def info(self) -> RunInfo:
        if not self.exists():
            raise HarjaxError(f"{self.path} is not a run folder: it has no run.json. Give a sweep's output folder.")
        return self._parse(RunInfo, self.path / "run.json")

    def write_config(self, config: dict[str, Any]) -> None:
        write_atomically(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def _trial(self, number: int, suffix: str, folder: str = "trials") -> Path:
        return self.path / folder / (f"retrained{suffix}" if number == RETRAINED else f"{number:04}{suffix}")

    def add_trial(self, record: TrialRecord, arrays: dict[str, Any]) -> None:
        """The JSON goes last: once it exists, the trial is finished."""
        if arrays:
            buffer = io.BytesIO()
            np.savez_compressed(buffer, **arrays)
            write_atomically(self._trial(record.number, ".npz"), buffer.getvalue())
        write_json(self._trial(record.number, ".json"), asdict(record))
        self._trial(record.number, ".npz", "checkpoints").unlink(missing_ok=True)

    def records(self) -> list[TrialRecord]:
        return sorted(
            (self._parse(TrialRecord, p) for p in self.path.glob("trials/[0-9]*.json")), key=lambda r: r.number
        )

    def arrays(self, record: TrialRecord) -> dict[str, np.ndarray]:
        """`curves`, and for a complete trial `counts` and the timeline."""
        path = self._trial(record.number if record.same_as is None else record.same_as, ".npz")
        if record.state == "failed" and not path.exists():
            return {}
        try:
            with np.load(path) as file:
                return dict(file)
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            raise HarjaxError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from None

    def write_checkpoint(self, number: int, content: bytes) -> None:
        write_atomically(self._trial(number, ".npz", "checkpoints"), content)

    def checkpoint(self, number: int) -> bytes | None:
        path = self._trial(number, ".npz", "checkpoints")
        return path.read_bytes() if path.exists() else None

    def write_forest(self, trial: int, folds: list[dict[str, float]]) -> None:
        write_json(self.path / "forest.json", {"trial": trial, "folds": folds})

    def forest(self) -> dict[str, Any] | None:
        """The reference forest's scores, and the trial whose scoring unit they use."""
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

    def summary(self, info: RunInfo, records: Sequence[TrialRecord], finished: bool) -> dict[str, Any]:
        retrained = self.retrained(nested(records, info.settings["sweep.metric"]))
        return summarise(info, records, self.forest(), retrained, finished)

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
