"""Writing labels as CSV, in which users' text stays text."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import pandas as pd

from harjax.text import spreadsheet_text

_DIGITS = 4
_PROBABILITY_DIGITS = 7  # so that those of many classes still sum to 1


def _cells(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [round(probability, _PROBABILITY_DIGITS) for probability in value.values()]
    return [round(value, _DIGITS) + 0.0 if isinstance(value, float) else spreadsheet_text(value)]


def write_rows(rows: Iterable[Sequence[Any]], output: TextIO) -> None:
    """Write live labels at once. A dict of probabilities takes a column for each."""
    csv.writer(output, lineterminator="\n").writerows([cell for own in row for cell in _cells(own)] for row in rows)
    output.flush()


def _column(name: str, values: pd.Series) -> pd.Series:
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
