"""Labels from a table of intervals: start, end, label, and optionally subject and file."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from harjax.config.sections import Columns, DataConfig
from harjax.data.dataset import UNLABELLED, Notes
from harjax.data.tabular import cells, columns
from harjax.data.tabular.clock import read_clock
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.sheets import Named, Sheet
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, slug

_EPOCH = 1e8  # a clock above this many seconds is a date
_ENDS = {"start": r"(start|begin|from|onset).*", "end": r"(end|stop|offset).*|to"}


class Intervals:
    def __init__(self, config: DataConfig) -> None:
        path = Path(config.intervals or "")
        if not path.is_file():
            raise HarjaxError(f"data.intervals: {path} does not exist.")
        table = read_delimited(path.read_bytes(), str(path), config, lambda name: columns.holds_names(name, Columns()))
        self.table, self.config = replace(table, frame=table.frame.dropna(how="all")), config
        header = list(table.frame.columns)
        self.roles = columns.find_roles(header, Columns(), table.origin)
        self.roles |= {
            end: name for end, pattern in _ENDS.items() for name in header if re.fullmatch(pattern, slug(name))
        }
        if missing := [role for role in ("start", "end", "label") if role not in self.roles]:
            raise HarjaxError(f"{path} needs the columns start, end and label, and lacks {listing(missing)}.")
        self.named = {
            role: cells.names(self.table.frame[self.roles[role]])
            for role in ("label", "subject", "recording")
            if role in self.roles
        }
        self.used = np.zeros(len(self.table.frame), bool)
        self.bounds: dict[float, list[np.ndarray]] = {}

    def _rows_naming(self, role: str, accepted: set[str]) -> np.ndarray:
        if role not in self.named:
            return np.ones(len(self.used), bool)
        codes, names = self.named[role]
        return np.array([*(caseless(name) in accepted for name in names), True])[codes]

    def _bounds(self, unit: float) -> list[np.ndarray]:
        if unit not in self.bounds:
            start, end = self.bounds[unit] = [
                read_clock(self.table, self.roles[end], "auto", None, unit).seconds for end in _ENDS
            ]
            if (wrong := ~(start <= end)).any():
                raise self.table.error(
                    self.table.frame.index[wrong.argmax()], "the interval needs a start, and an end after it."
                )
        return self.bounds[unit]

    def __call__(self, sheet: Sheet, subject: str, recording: str, time: np.ndarray) -> Named:
        path, (codes, classes) = PurePosixPath(sheet.name), self.named["label"]
        aliases = {
            caseless(name)
            for name in (recording, path, path.with_suffix("") if path.name else path, path.name, path.stem)
        }
        starts, ends = self._bounds(sheet.unit)
        if sheet.time is not None and time[0] > _EPOCH > starts.max() * (1 / sheet.unit if sheet.unit < 1 else 1) / 1e3:
            starts, ends = (
                bound + np.nanmin(sheet.time) for bound in self._bounds(1.0)
            )  # seconds since the file began
        labels = np.full(len(time), UNLABELLED, np.int32)
        for row in np.flatnonzero(
            self._rows_naming("subject", {caseless(subject)}) & self._rows_naming("recording", aliases)
        ):
            inside = labels[slice(*np.searchsorted(time, [starts[row] - 1e-6, ends[row] - 1e-6]))]
            if ((inside != UNLABELLED) & (inside != codes[row])).any():
                raise self.table.error(
                    self.table.frame.index[row],
                    "it overlaps an interval with another label. "
                    "If they are of different recordings, add a subject or file column.",
                )
            inside[:] = codes[row]
            self.used[row] |= len(inside) > 0
        return labels, classes

    def report_unused(self, notes: Notes) -> None:
        advice = "Their times must be on the recording's clock, and their subject and file spelled as in the data."
        if not self.used.any():
            raise HarjaxError(f"No interval of {self.table.origin} covers any sample. {advice}")
        if not self.used.all():
            notes.warn(
                f"{self.table.origin}, rows {listing(self.table.frame.index[~self.used], 5)}: "
                f"these intervals cover no sample. {advice}"
            )
