"""The files of a run."""

import contextlib
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from filelock import Timeout

from harjax.errors import HarjaxError
from harjax.labelling.decision import read_decision
from harjax.locks import file_lock
from harjax.runs import upgrade
from harjax.runs.checkpoints import CHECKPOINT_FILES, Checkpoints
from harjax.runs.files import (
    Damaged,
    read_arrays,
    read_json,
    remove_written,
    write_arrays,
    write_atomically,
    write_json,
)
from harjax.runs.model_files import MODEL_FILES, recover_model
from harjax.runs.records import Lanes, Result, RunInfo, TrialRecord

Arrays = dict[str, np.ndarray]

_TRIAL_FILES = r"[0-9]{4,}\.(json|npz)"
_FILES = (
    *("config.yaml", "study.db", "study.journal", "wandb-sweep.json", "trials.csv", "summary.json", "report.html"),
    *("result.json", "result.npz", "predictions.npz", "forest.json", "excerpts.npz", "signal.npz", "budget.json"),
)
_FOLDERS = {"trials": _TRIAL_FILES, "tested": _TRIAL_FILES, "checkpoints": CHECKPOINT_FILES, "model": MODEL_FILES}
_RESULTS = ("checkpoints/*.npz", "model/model.json", "model/weights.safetensors", "result.json", "report.html")
_MARKS = {"format", "id", "settings", "data_hash", "folds_hash"}  # what every run.json of harjax's holds
_REBUILD = "Run the same sweep command to make it again."


class RunFolder:
    """Reads and writes the files in one run's folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._absolute = self.path.absolute()  # an open run is read from later, perhaps from another folder
        self.study = self.path / "study.db"
        self.journal = self.path / "study.journal"
        self.report = self.path / "report.html"
        self.model = self.path / "model"
        self.excerpts = self.path / "excerpts.npz"
        self.wandb_sweep = self.path / "wandb-sweep.json"
        self.checkpoints = Checkpoints(self._absolute / "checkpoints")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other sweeps out. A sweep that was killed keeps nobody out."""
        self._refuse_if_foreign()
        with ExitStack() as held:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                held.enter_context(file_lock(self.path / ".lock", wait=False))
            except Timeout:
                remedy = "Wait for it, or set another output."
                raise HarjaxError(f"{self.path} is in use by another sweep. {remedy}") from None
            except OSError as error:
                remedy = "Set another output."
                raise HarjaxError(f"output: cannot write to {self.path} ({error.strerror}). {remedy}") from None
            if self.exists():
                recover_model(self.model.resolve())
                self._remove_written(whole=False)
            yield

    def _refuse_if_foreign(self) -> None:
        """Refuse a folder that is no run, if a run would overwrite something in it."""
        if self.exists() or (self.path / "trials/0000.json").exists():
            self.info()  # a newer or damaged run is not for this harjax to change
            return
        taken = [name for name in ("run.json", *_FILES, *_FOLDERS) if os.path.lexists(self.path / name)]
        lock = self.path / ".lock"
        if lock.exists() and lock.stat().st_size:
            taken.append(lock.name)
        if taken:
            raise HarjaxError(
                f"output: {self.path} is not a harjax run, and its {taken[0]} would be overwritten. Set another output."
            )

    def _remove_written(self, whole: bool) -> None:
        remove_written(self.path, r"run\.json", whole=False)
        remove_written(self.path, "|".join(map(re.escape, _FILES)), whole)
        for name, files in _FOLDERS.items():
            remove_written(self.path / name, files, whole)

    def exists(self) -> bool:
        """Say whether this is a run. Other programs write a run.json too."""
        try:
            return json.loads((self.path / "run.json").read_bytes()).keys() >= _MARKS
        except (OSError, ValueError, AttributeError):
            return False

    def holds_work(self) -> bool:
        """Say whether anything but failures would be lost if the run began afresh."""
        if any(any(self.path.glob(pattern)) for pattern in _RESULTS):
            return True
        return bool(self.written_summary().get("best")) or any(record.state != "failed" for record in self.records())

    def begin(self, info: RunInfo) -> None:
        """Start afresh. The caller has checked that no work is lost."""
        if self.exists():
            self._remove_written(whole=True)
        write_json(self.path / "run.json", asdict(info))

    def lost(self, path: Path, cause: object) -> Damaged:
        """Give the error for a part of the record, which nothing can make again."""
        survivors = [name for name in ("model", "summary.json", "report.html") if (self.path / name).exists()]
        remedy = "Restore it from a copy, or sweep again with another output."
        if survivors:
            remedy += f" These survive, and can be used without it: {', '.join(survivors)}."
        return Damaged(path, cause, remedy)

    @contextmanager
    def _reading(self, path: Path, derived: bool = False) -> Iterator[Path]:
        try:
            yield path
        except (Damaged, TypeError, KeyError) as error:
            cause = error.cause if isinstance(error, Damaged) else repr(error)
            raise Damaged(path, cause, _REBUILD) if derived else self.lost(path, cause) from None

    def info(self) -> RunInfo:
        """Give what was fixed when the run began."""
        if not self.exists() and not (self.path / "trials/0000.json").exists():
            if (self.model / "model.json").exists() and not (self.path / "config.yaml").exists():
                raise HarjaxError(
                    f"{self.path} holds a model, but no sweep and no scores. `harjax evaluate` scores it."
                )
            problem = "is missing, damaged or another program's"
            raise HarjaxError(f"{self.path} is not a run folder: its run.json {problem}. Give a sweep's output folder.")
        with self._reading(self.path / "run.json") as path:
            return upgrade.info_of(read_json(path))

    def write_config(self, config: dict[str, Any]) -> None:
        """Save the resolved config."""
        write_atomically(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def _file(self, folder: str, record: TrialRecord, suffix: str) -> Path:
        return self._absolute / folder / f"{record.number if record.same_as is None else record.same_as:04}{suffix}"

    def add_trial(self, record: TrialRecord, arrays: Arrays) -> None:
        """Store a trial. The JSON goes last: once it exists, the trial has ended."""
        if arrays:
            write_arrays(self._file("trials", record, ".npz"), arrays)
        write_json(self._absolute / "trials" / f"{record.number:04}.json", asdict(record))
        self.checkpoints.end(record.number)

    def records(self) -> list[TrialRecord]:
        """Give the trials that have ended, in order."""
        info = self.info()
        records = []
        for path in self.path.glob("trials/[0-9]*.json"):
            with self._reading(path):
                records.append(upgrade.record_of(read_json(path), info))

        counted = sum(self.written_summary().get("trials", {}).values())
        if counted > len(records):
            missing = min(set(range(counted)) - {record.number for record in records})
            raise self.lost(self.path / "trials" / f"{missing:04}.json", f"the run had {counted} trials")
        return sorted(records, key=lambda record: record.number)

    def arrays(self, record: TrialRecord) -> Arrays:
        """Give a trial's `curves`, its `validation_counts`, and for each view its `outputs_NAME`."""
        with self._reading(self._file("trials", record, ".npz")) as path:
            if (record.state == "failed" or not record.epochs) and not path.exists():
                return {}
            return read_arrays(path)

    def write_tested(self, record: TrialRecord, lanes: Lanes, counts: np.ndarray) -> None:
        """Store a trial's test scores, apart from all that the search reads."""
        write_arrays(self._file("tested", record, ".npz"), {"lanes": np.array(json.dumps(lanes)), "counts": counts})

    def tested(self, record: TrialRecord) -> tuple[Lanes, np.ndarray] | None:
        """Give what `write_tested` stored, or None if the trial has not been tested."""
        with self._reading(self._file("tested", record, ".npz"), derived=True) as path:
            if not path.exists():
                return None
            arrays = read_arrays(path)
            return json.loads(str(arrays["lanes"])), arrays["counts"]

    def write_result(self, result: Result, arrays: Arrays | None = None, predictions: Arrays | None = None) -> None:
        """Store the result. Its arrays stay as they are unless they are given."""
        if arrays and predictions:
            (self.path / "result.json").unlink(missing_ok=True)
            write_arrays(self.path / "result.npz", arrays)
            write_arrays(self.path / "predictions.npz", predictions)
        write_json(self.path / "result.json", asdict(result))

    def result(self, records: list[TrialRecord]) -> tuple[Result | None, Arrays]:
        """Give the latest result with its test `counts` and events, or None if there is none yet."""
        info = self.info()
        if not (self.path / "result.json").exists():
            return upgrade.assembled_result(self.path, info, records)
        with self._reading(self.path / "result.json", derived=True) as path:
            stored = read_json(path)
            stored["folds"] = list(map(read_decision, stored["folds"]))
            stored["model"] = read_decision(stored["model"])
            result = Result(**stored)
        with self._reading(self.path / "result.npz", derived=True) as path:
            return result, upgrade.result_arrays(read_arrays(path), info)

    def predictions(self) -> Arrays:
        """Give the nested test predictions, as runs of samples."""
        with self._reading(self._absolute / "predictions.npz", derived=True) as path:
            return read_arrays(path)

    def write_signal(self, arrays: Arrays) -> None:
        """Store the signal that timelines show. It never changes within a run."""
        write_arrays(self.path / "signal.npz", arrays, compressed=False)

    def signal(self) -> Arrays | None:
        """Give that, unless it was deleted or the run is of a format before 4."""
        with self._reading(self._absolute / "signal.npz", derived=True) as path:
            return read_arrays(path) if path.exists() else None

    def write_ablation(self, found: dict[str, Any]) -> None:
        """Store what `harjax ablate` found."""
        write_json(self.path / "ablation.json", found | {"run": self.info().id})

    def ablation(self) -> dict[str, Any] | None:
        """Give that, unless it is missing or damaged, or is of an earlier sweep in this folder."""
        with contextlib.suppress(Damaged):
            found = read_json(self.path / "ablation.json")
            return found if found.get("run") == self.info().id else None
        return None

    def write_forest(self, lanes: Lanes, counts: np.ndarray) -> None:
        """Store the test scores of the reference forest."""
        write_json(self.path / "forest.json", {"lanes": lanes, "counts": counts.tolist()})

    def forest(self, records: list[TrialRecord]) -> dict[str, Any] | None:
        """Give the reference forest's `lanes` and `counts`, if it has been fitted."""
        with self._reading(self.path / "forest.json", derived=True) as path:
            if not path.exists():
                return None
            return upgrade.forest_of(read_json(path), self.info(), records)

    def write_spent(self, seconds: float, used_up: float | None = None) -> None:
        """Store the seconds that budgeted commands have taken, and the budget under which the search ended."""
        write_json(self.path / "budget.json", {"seconds": seconds, "used_up": used_up})

    def spent(self) -> tuple[float, float | None]:
        """Give what `write_spent` stored. If that is lost, a sweep with a result has used up whatever it had."""
        try:
            stored = read_json(self.path / "budget.json")
            return stored["seconds"], stored["used_up"]
        except (Damaged, KeyError):
            return 0.0, math.inf if self.written_summary().get("finished") else None

    def written_summary(self) -> dict[str, Any]:
        """Give `summary.json` as it was last written, or nothing if it cannot be read."""
        try:
            return read_json(self.path / "summary.json")
        except Damaged:
            return {}
