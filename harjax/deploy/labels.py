"""Labels as tables: merging them into segments, and writing CSV."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import pandas as pd

from harjax.runs.files import spreadsheet_text


def merge_segments(labels: pd.DataFrame, start: float) -> pd.DataFrame:
    """One recording's runs of equal labels. Each starts where the one before ends."""
    runs = labels.groupby((labels.label != labels.label.shift()).cumsum())
    merged = runs.agg(end=("time", "last"), label=("label", "first"), confidence=("confidence", "mean"))
    merged.insert(0, "start", merged.end.shift(fill_value=start))
    return merged


def write_rows(rows: Iterable[Sequence[Any]], output: TextIO) -> None:
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows([round(v, 4) + 0.0 if isinstance(v, float) else spreadsheet_text(v) for v in row] for row in rows)
    output.flush()


def write_csv(table: pd.DataFrame, output: TextIO) -> None:
    write_rows([list(table.columns)], output)
    write_rows(table.itertuples(index=False), output)
