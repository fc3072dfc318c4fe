"""A model's test predictions beside the true labels and the signal, whether of a sweep or of `evaluate`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from harjax.data.dataset import UNLABELLED
from harjax.data.target import Classes
from harjax.errors import HarjaxError
from harjax.labelling.amounts import SPAN_SECONDS
from harjax.runs.folder import Arrays
from harjax.runs.predictions import recordings_table
from harjax.runs.stored import StoredRun
from harjax.units.base import Unit

Segment = tuple[float, float, str | float]  # a start, an end, and a label or a number


class Stretch(NamedTuple):
    """What a timeline shows. Times are seconds on the recording's clock."""

    title: str
    start: float
    end: float
    time: np.ndarray
    signal: np.ndarray  # [time, channel]
    names: Sequence[str]  # of the channels
    units: Sequence[str]
    true: list[Segment]
    predicted: list[Segment]


def joined_rows(rows: pd.DataFrame, same: Sequence[str]) -> pd.Series:
    """Number the runs of rows that touch one another and agree in some columns."""
    after_a_gap = rows.start != rows.stop.shift()
    differs = (rows[["recording", *same]].diff() != 0).any(axis=1)
    return (after_a_gap | differs).cumsum()


def segments(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Give the `recording`, `start`, `stop` and value of each run of one value in a column."""
    rules = {"recording": "first", "start": "first", "stop": "last", column: "first"}
    return rows.groupby(joined_rows(rows, [column])).agg(rules)


def signal_between(signal: Arrays, recording: int, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the positions in a recording at which `shown_signal` has values between two samples, and those values."""
    stride = int(signal["stride"])
    begin, end = signal["bounds"][recording : recording + 2]
    kept = np.arange(math.ceil((begin + max(first, 0)) / stride), math.ceil(min(begin + stop, end) / stride))
    return kept * stride - begin, signal["values"][kept] * signal["scales"]


def labels_between(signal: Arrays, recording: int, first: int, stop: int) -> np.ndarray:
    """Give [run, (start, stop, label)]: the labelled runs of a recording that reach between two samples."""
    begin, end = signal["bounds"][recording : recording + 2]
    runs = signal["label_runs"]
    runs = runs[(runs[:, 0] < min(begin + stop, end)) & (runs[:, 1] > begin + max(first, 0))]
    return runs[runs[:, 2] != UNLABELLED] - [begin, begin, 0]


@dataclass(frozen=True)
class Inspection:
    """Test predictions with their truth, and the signal around them where it was kept."""

    predictions: Arrays  # from `predictions_of`, or from `stored_pairs` for a count or a number
    signal: Arrays | None  # from `shown_signal`
    target: Classes
    subjects: Sequence[str]
    rate: float
    unit: Unit
    window: int  # its length, where windows are scored

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """The names of each recording, and the time of its first sample."""
        return recordings_table(self.predictions, self.subjects)

    def _covered(self, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """Give the samples that each row speaks for. A window speaks for the step around its middle."""
        following = rows.offset.shift(-1).where(rows.recording.diff(-1) == 0)
        if self.target.counted_from:
            ends = np.diff(self.signal["bounds"])[rows.recording] if self.signal else np.inf
            longest = SPAN_SECONDS * self.rate if self.target.counted_from == "marks" or not self.signal else np.inf
            return rows.offset, np.minimum(following.fillna(np.inf), np.minimum(ends, rows.offset + longest))
        if self.unit.fills_recording:
            return 0 * rows.offset, rows.offset + 1
        if self.unit.has_moments:
            return rows.offset, rows.offset + rows.get("count", 1)
        hop = min((following - rows.offset).min(), self.window) if following.notna().any() else self.window
        start = rows.offset + 1 - (self.window + hop) // 2
        return start, start + hop

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The first seed's predictions in order, each with the `start` and `stop` of its samples."""
        columns = {name: array for name, array in self.predictions.items() if not name.startswith("recording_")}
        rows = pd.DataFrame(columns).query("seed == 0").sort_values(["recording", "offset"], ignore_index=True)
        start, stop = self._covered(rows)
        return rows.assign(start=start.astype(np.int64), stop=stop.astype(np.int64))

    @cached_property
    def _predicted(self) -> pd.DataFrame:
        return segments(self.rows, "label") if self.target.is_classes else self.rows

    def located(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give rows with the names of their recordings first, and their `start` and `end` on the file's clock."""
        recordings = self.recordings.iloc[rows.recording].reset_index(drop=True)
        rows = rows.reset_index(drop=True)
        times = {"start": recordings.origin + rows.start / self.rate, "end": recordings.origin + rows.stop / self.rate}
        others = rows.drop(columns=["recording", "start", "stop"])
        return pd.concat([recordings.drop(columns="origin").assign(**times), others], axis=1)

    def stretch(self, recording: int, first: int, stop: int) -> Stretch:
        """Give what lies between two samples of a recording."""
        assert self.signal is not None
        about = self.recordings.iloc[recording]
        first = max(first, 0)
        stop = min(stop, int(np.diff(self.signal["bounds"])[recording]))
        positions, values = signal_between(self.signal, recording, first, stop)
        rows = self._predicted
        rows = rows[(rows.recording == recording) & (rows.stop > first) & (rows.start < stop)]

        def timed(start: float, end: float, answer: str | float) -> Segment:
            return about.origin + max(start, first) / self.rate, about.origin + min(end, stop) / self.rate, answer

        if self.target.is_classes:
            names = self.target.label_names
            true = [timed(a, b, names[label]) for a, b, label in labels_between(self.signal, recording, first, stop)]
            predicted = [timed(row.start, row.stop, names[row.label]) for row in rows.itertuples()]
        else:
            true = [timed(row.start, row.stop, row.true) for row in rows.itertuples()]
            predicted = [timed(row.start, row.stop, row.value) for row in rows.itertuples()]
        return Stretch(
            f"{about.recording}, subject {about.subject}",
            *timed(first, stop, "")[:2],
            about.origin + positions / self.rate,
            values,
            self.signal["names"].tolist(),
            self.signal["units"].tolist(),
            true,
            predicted,
        )


def inspection_of(run: StoredRun) -> Inspection:
    """Give a run's nested test predictions, or raise if it has none."""
    info = run.info
    if not info.has_predictions:
        raise HarjaxError(
            f"{run.name} is a run of an earlier harjax, which stored no predictions. Sweep again for them."
        )
    if not run.result:
        raise HarjaxError(f"{run.name} has no predictions yet. Let its sweep finish first.")
    window = run.chosen[0].params.get("window.length", info.settings["window.length"])
    arrays = (run.folder.predictions(), run.folder.signal())
    return Inspection(*arrays, info.target, info.subjects, info.rate, info.scored_by, window)
