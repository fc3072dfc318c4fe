"""The folder of recordings: one CSV for each take, which is whole and on the disk before a batch is acknowledged."""

import contextlib
import csv
import io
import logging
import math
import os
import re
import shutil
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.data.tabular.sheets import GUARDED_TAKE
from harjax.data.vendors import EXPORTED_UNITS
from harjax.phone import limits, motion
from harjax.phone.limits import Refusal
from harjax.runs.files import remove_written, sync_folder, write_atomically
from harjax.text import caseless, spreadsheet_text

log = logging.getLogger("harjax")

_FILE = r"[\w-]*_([0-9a-f]{16})\.csv"
_DISCARDED = rf"\.({_FILE})\.discarded"  # hidden, so that no reader takes it for data
_NAMES = ["time (s)", "subject", "label", GUARDED_TAKE]
_VALUES = [f"{kind}_{axis} ({EXPORTED_UNITS[kind]})" for kind in motion.KINDS[:2] for axis in "xyz"]
_UNDER_WAY_SECONDS = 1.5  # since its last samples, for which a take that has not ended counts as being recorded
SHORTEST = 1.0  # seconds. A take that is shorter once its end is left out is not kept.


@dataclass
class Take:
    """One recording from the phone, and its file."""

    id: str
    subject: str
    label: str
    place: str  # where the device is worn, unless it is a phone
    path: Path
    seconds: float = 0.0
    size: int = 0
    began: float = field(default_factory=time.time)  # by which the page orders them
    discarded: bool = False


def _in_path(text: str) -> str:
    return re.sub(r"[\W_]+", "-", text).strip("-").encode()[:48].decode(errors="ignore") or "take"


def _hidden(path: Path) -> Path:
    return path.with_name(f".{path.name}.discarded")


def _guarded(text: str) -> str:
    return "'" + text if text.startswith("'") else spreadsheet_text(text)


def _present(rows: np.ndarray) -> list[int]:
    return np.flatnonzero(~np.isnan(rows[:, 1:]).all(axis=0)).tolist()


def _text(take: Take, rows: np.ndarray, columns: list[int], header: bool) -> bytes:
    """Write rows of a take as CSV."""
    output = io.StringIO()
    names = [_guarded(take.subject), _guarded(take.label), f"take-{take.id}"]
    writer = csv.writer(output, lineterminator="\n")
    if header:
        writer.writerow(_NAMES + [f"{take.place}_{_VALUES[column]}".lstrip("_") for column in columns])
    for moment, *values in rows.tolist():
        cells = ["" if math.isnan(values[column]) else f"{values[column]:.5f}" for column in columns]
        writer.writerow([f"{moment:.4f}", *names, *cells])
    return output.getvalue().encode()


def _read(path: Path, id: str) -> tuple[Take, np.ndarray]:
    """Read a take's file, and cut off a last row that was only half written."""
    raw = path.read_bytes()
    whole = raw[: raw.rfind(b"\n") + 1]
    frame = pd.read_csv(io.BytesIO(whole), dtype=str, keep_default_na=False)
    first = frame.columns[len(_NAMES)]
    place = "" if first in _VALUES else first.partition("_")[0]
    frame.columns = [name.removeprefix(f"{place}_") for name in frame.columns]
    if list(frame.columns[: len(_NAMES)]) != _NAMES or not set(frame.columns) <= {*_NAMES, *_VALUES}:
        raise ValueError("it has other columns")
    rows = frame.reindex(columns=[_NAMES[0], *_VALUES]).replace("", np.nan).to_numpy(float)
    subject, label = (frame[role].iloc[0].removeprefix("'") for role in ("subject", "label"))
    if len(raw) > len(whole) and raw.count(b",", len(whole)) < frame.shape[1] - 1:  # a power cut left half a row
        os.truncate(path, len(whole))
    return Take(id, subject, label, place, path, motion.seconds(rows[:, 0]), len(whole), path.stat().st_mtime), rows


def _append(path: Path, content: bytes) -> None:
    """Append to a file and flush it to the disk. If that fails, leave the file as it was."""
    size = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        os.truncate(path, size)
        raise


def copy_to(takes: Iterable[Take], folder: Path) -> None:
    """Copy takes as they were when they were listed, since recording may go on. One that has gone is passed over."""
    for take in takes:
        with contextlib.suppress(FileNotFoundError):
            content = take.path.read_bytes()
            (folder / take.path.name).write_bytes(content[: content.rfind(b"\n") + 1])


class Takes:
    """The takes in a folder, with those that were discarded."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        remove_written(folder, _FILE, whole=False)
        self.folder = folder
        self._lock = threading.Lock()
        self._takes = dict[str, Take]()
        self._open = dict[str, np.ndarray]()
        self._ended = set[str]()
        for path in sorted(folder.glob("*.csv"), key=os.path.getmtime):
            if found := re.fullmatch(_FILE, path.name):
                try:
                    self._takes[found[1]] = _read(path, found[1])[0]
                except (ValueError, IndexError) as error:
                    log.warning("%s is not as harjax phone wrote it, and is left alone (%s).", path, error)

        self._last_written: dict[str, float] = {}  # of the takes that have not ended
        self._discarded: dict[str, Take] = {}  # with the paths that they would be restored to
        for path in folder.iterdir():
            if found := re.fullmatch(_DISCARDED, path.name):
                with contextlib.suppress(ValueError, IndexError):
                    take = _read(path, found[2])[0]
                    self._discarded[take.id] = replace(take, path=folder / found[1], discarded=True)

    def every(self) -> list[Take]:
        """Give the takes that are kept. One whose file was removed by hand is not."""
        with self._lock:
            return [replace(take) for take in self._takes.values() if take.path.exists()]

    def is_recording(self) -> bool:
        """Say whether samples are arriving for some take."""
        with self._lock:
            return any(time.monotonic() - last < _UNDER_WAY_SECONDS for last in self._last_written.values())

    def of(self, subject: str) -> list[dict[str, Any]]:
        """Give one person's takes as the page lists them: the oldest first, and each activity in one spelling."""
        with self._lock:
            discarded = [take for take in self._discarded.values() if _hidden(take.path).exists()]
        spellings: dict[str, str] = {}
        listed = []
        for take in sorted([*self.every(), *discarded], key=lambda take: take.began):
            label = spellings.setdefault(caseless(take.label), take.label)
            if caseless(take.subject) == caseless(subject):
                listed.append({"id": take.id, "label": label, "seconds": take.seconds, "discarded": take.discarded})
        return listed

    def _rows(self, take: Take) -> np.ndarray:
        if not take.path.exists():
            return np.zeros((0, 1 + len(_VALUES)))
        return self._open[take.id] if take.id in self._open else _read(take.path, take.id)[1]

    def _check_room(self, samples: int) -> None:
        """Refuse more samples if the take, the folder or the disk is full."""
        if samples > limits.TAKE_SAMPLES:
            raise Refusal(507, f"A take may have {limits.TAKE_SAMPLES:,} samples. Start another.")
        if len(self._takes) >= limits.TAKES or sum(take.size for take in self._takes.values()) >= limits.FOLDER_BYTES:
            full = f"{limits.TAKES:,} takes or {limits.FOLDER_BYTES / 2**30:g} GB"
            raise Refusal(507, f"The folder of recordings is full, at {full}. Discard some takes.", passing=True)
        if shutil.disk_usage(self.folder).free < limits.FREE_BYTES:
            least = f"{limits.FREE_BYTES // 2**20} MB"
            raise Refusal(507, f"The server's disk has less than {least} free.", passing=True)

    def _store(self, take: Take, old: np.ndarray, rows: np.ndarray) -> None:
        """Write a take's rows, by appending where the file already has the earlier ones."""
        columns = _present(rows)
        if len(old) and columns == _present(old) and np.array_equal(old, rows[: len(old)], equal_nan=True):
            _append(take.path, _text(take, rows[len(old) :], columns, header=False))
        else:
            write_atomically(take.path, _text(take, rows, columns, header=True))
        take.seconds = motion.seconds(rows[:, 0])
        take.size = take.path.stat().st_size
        self._takes[take.id] = take
        self._open.pop(take.id, None)
        self._open = dict([*self._open.items(), (take.id, rows)][-limits.PHONES :])

    def add(self, id: str, subject: str, label: str, rows: np.ndarray, place: str = "") -> None:
        """Add rows to a take. They may come late or twice."""
        rows = rows[:, : 1 + len(_VALUES)]
        rows = rows[~np.isnan(rows[:, 1:]).all(axis=1)]
        with self._lock:
            if id in self._ended or id in self._discarded or not len(rows):
                return
            path = self.folder / f"{_in_path(label)}_{_in_path(subject)}_{id}.csv"
            if id not in self._takes and path.exists():
                raise Refusal(409, "This take's file was edited on the server. Start another take.")
            take = self._takes.get(id) or Take(id, subject, label, place, path)
            old = self._rows(take)
            self._check_room(len(old) + len(rows))
            self._store(take, old, motion.merged(old, rows))
            self._last_written[id] = time.monotonic()

    def end(self, id: str, until: float | None) -> bool:
        """Leave out what follows `until`, or else discard the whole take. Gives whether anything is kept."""
        with self._lock:
            take = self._takes.get(id)
            if not take:
                return False
            rows = self._rows(take)
            kept = rows[:0] if until is None else rows[rows[:, 0] <= until]
            if motion.seconds(kept[:, 0]) >= SHORTEST:
                self._store(take, rows, kept)
            elif until is None and take.path.exists():
                take.path.replace(_hidden(take.path))
                self._discarded[id] = replace(self._takes.pop(id), discarded=True)
            else:
                take.path.unlink(missing_ok=True)
                del self._takes[id]
            self._open.pop(id, None)
            self._ended.add(id)
            self._last_written.pop(id, None)
            return id in self._takes

    def restore(self, id: str) -> bool:
        """Undo a discard. Gives whether the take is there afterwards."""
        with self._lock:
            take = self._discarded.get(id)
            if take and _hidden(take.path).exists() and not take.path.exists():
                _hidden(take.path).replace(take.path)
                sync_folder(self.folder)
                self._takes[id] = replace(self._discarded.pop(id), discarded=False)
            return id in self._takes
