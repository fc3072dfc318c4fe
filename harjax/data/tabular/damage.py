"""Finding the rows of a text table that were cut short or swallowed by a stray quote."""

import re

import numpy as np
import pandas as pd

from harjax.errors import HarjaxError

_NEIGHBOURS = 7  # rows, whose usual number of fields a row must have


def refuse_stray_quotes(frame: pd.DataFrame, origin: str, separator: str) -> None:
    """Raise if a quoted cell holds what looks like further rows."""
    rows = []
    for _, column in frame.select_dtypes(exclude="number").items():
        text = column.astype("str")
        broken = text[text.str.contains("\n", regex=False, na=False)]
        rows += [row for row, cell in broken.items() if cell.count(separator) >= max(frame.shape[1] // 2, 1)][:1]
    if rows:
        problem = "a quote opens here and swallows the rows after it. Take out that quote."
        raise HarjaxError(f"{origin}, row {min(rows)}: {problem}")


def _fields_by_line(body: bytes, separator: str, rows: int) -> np.ndarray | None:
    """Count the fields of each line, or give None if the lines are not the table's rows."""
    data = np.frombuffer(body, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    ends = ends if body.endswith(b"\n") else np.append(ends, len(data))
    counts = np.diff(np.searchsorted(np.flatnonzero(data == ord(separator)), ends), prepend=0) + 1
    return counts if len(counts) == rows else None  # some quoted cell has several lines


def describes_logger(frame: pd.DataFrame) -> bool:
    """Say whether the first row is no sample: it holds a number as large as a date, where all later ones are small."""
    numbers = frame.iloc[:1000].select_dtypes("number").abs()
    if len(numbers) < 8:
        return False
    first = numbers.iloc[0]
    others = numbers.iloc[1:].max()
    return bool(((first > 1e8) & (first > 1000 * others)).any())


def short_rows(frame: pd.DataFrame, body: bytes, separator: str) -> np.ndarray:
    """Mark the rows that have fewer fields than those around them. `body` is the text of the frame's rows."""
    filled = frame.notna().sum(axis=1).to_numpy()
    counts = filled if separator == " " else _fields_by_line(body, separator, len(frame))
    written = np.flatnonzero(filled > 0)
    short = np.zeros(len(frame), bool)
    if counts is not None:
        usual = pd.Series(counts[written]).rolling(_NEIGHBOURS, 1, center=True).median().to_numpy()
        short[written] = counts[written] < np.minimum(np.floor(usual), frame.shape[1])
    return short & ~frame.iloc[:, 0].astype("str").str.startswith("#", na=False).to_numpy()


def ends_cut_off(frame: pd.DataFrame, is_name: bool) -> bool:
    """Say whether the last cell of a file that has no final line break is only the beginning of one."""
    if len(frame) < 2:
        return False
    before, last = frame.iloc[-2:, -1]
    if not isinstance(last, str) or not isinstance(before, str):
        return False
    if is_name:
        return before.strip() != last.strip() and before.strip().startswith(last.strip())
    is_part_of_a_number = re.fullmatch(r"[-+]?\.?|[-+]?[\d.]+[eE][-+]?", last.strip())
    is_part_of_a_time = ":" in before and len(last) < len(before) - len(".000000")
    return bool(is_part_of_a_number or is_part_of_a_time)
