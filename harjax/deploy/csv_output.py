"""Writing labels as CSV, in which users' text stays text."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import pandas as pd

from harjax.data.target import NUMBER_COLUMNS
from harjax.text import spreadsheet_text

_DIGITS = 4
_PROBABILITY_DIGITS = 7  # so that those of many classes still sum to 1


def _significant(value: float) -> float:
    """Round to six significant digits, since a predicted number may be of any size."""
    return float(f"{value:.6g}") + 0.0  # here and below, adding 0 turns -0.0 into 0.0


def _cells(value: Any, name: str) -> list[Any]:
    if name in NUMBER_COLUMNS:
        return [_significant(value)]
    if isinstance(value, dict):
        return [round(probability, _PROBABILITY_DIGITS) for probability in value.values()]
    return [round(value, _DIGITS) + 0.0 if isinstance(value, float) else spreadsheet_text(value)]


def write_rows(rows: Iterable[Sequence[Any]], output: TextIO) -> None:
    """Write live labels at once. A dict of probabilities takes a column for each."""
    writer = csv.writer(output, lineterminator="\n")
    for row in rows:
        names = getattr(row, "_fields", [""] * len(row))
        writer.writerow([cell for value, name in zip(row, names) for cell in _cells(value, name)])
    output.flush()


def _column(name: str, values: pd.Series) -> pd.Series:
    if name in NUMBER_COLUMNS:
        return values.map({value: _significant(value) for value in values.unique()})
    if values.dtype.kind == "f":
        return values.round(_PROBABILITY_DIGITS if name.startswith("p_") else _DIGITS) + 0.0
    if values.dtype.kind in "iubM":
        return values
    return values.map({text: spreadsheet_text(text) for text in values.unique()})


def write_csv(table: pd.DataFrame, output: TextIO) -> None:
    """Write a table, with its numbers rounded as `write_rows` does."""
    shown = pd.DataFrame({name: _column(name, table[name]) for name in table})
    shown.to_csv(output, index=False, lineterminator="\n")
    output.flush()
