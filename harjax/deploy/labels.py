"""Labels as tables: merging them into segments, and writing CSV."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from harjax.labelling.labeller import Steps
from harjax.labelling.parts import numbered
from harjax.runs.files import spreadsheet_text

Columns = dict[str, np.ndarray]


def as_rows(steps: Steps, time: np.ndarray, every_sample: bool) -> Columns:
    """Give one recording's labels as `time`, `label` and `confidence`. A window's or a take's is at its end."""
    confidence = steps.decoded.confidence.astype(float)
    if not every_sample:
        return {"time": time[steps.last], "label": steps.decoded.labels, "confidence": confidence}
    step, _ = numbered(steps.last - steps.first + 1)
    return {"time": time, "label": steps.decoded.labels[step], "confidence": confidence[step]}


def as_segments(steps: Steps, time: np.ndarray) -> Columns:
    """Give one recording's runs of equal labels. Each starts where the one before ends."""
    labels = steps.decoded.labels
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    ends = time[steps.last[np.append(firsts[1:], len(labels)) - 1]]
    sizes = steps.last - steps.first + 1
    confidence = np.add.reduceat(steps.decoded.confidence * sizes, firsts) / np.add.reduceat(sizes, firsts)
    return {"start": np.append(time[0], ends[:-1]), "end": ends, "label": labels[firsts], "confidence": confidence}


def write_rows(rows: Iterable[Sequence[Any]], output: TextIO) -> None:
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows([round(v, 4) + 0.0 if isinstance(v, float) else spreadsheet_text(v) for v in row] for row in rows)
    output.flush()


def write_csv(table: pd.DataFrame, output: TextIO) -> None:
    write_rows([list(table.columns)], output)
    write_rows(table.itertuples(index=False), output)
