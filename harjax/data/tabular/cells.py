"""A column's cells as numbers or as names."""

import numpy as np
import pandas as pd

from harjax.data.dataset import UNLABELLED
from harjax.data.tabular.table import MISSING, Table
from harjax.text import tidy


def as_text(column: pd.Series) -> pd.Series:
    """Give a column as trimmed text, with missing cells as NaN."""
    text = column.astype("str").str.strip().str.replace("−", "-")
    return text.mask(text.isin(MISSING))


def is_numeric(column: pd.Series) -> bool:
    """Say whether most cells are numbers, so that the others are faults."""
    if pd.api.types.is_numeric_dtype(column):
        return not pd.api.types.is_bool_dtype(column)
    cells = as_text(column.iloc[:: len(column) // 1000 + 1]).dropna()
    return len(cells) == 0 or cells.str.fullmatch(r"[-+]?[\d.,' \xa0\u202f]*\d\.?([eE][-+]?\d+)?").mean() >= 0.5


def _decimal_mark(table: Table, name: str, text: pd.Series) -> str:
    """Give the mark that was stated, or else the one that a column's text shows. `1,234` alone could be either."""
    commas = text[text.str.contains(",", na=False)]
    if table.decimal != "auto" or not len(commas):
        return table.decimal
    could_group_thousands = commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all()
    if could_group_thousands and not text.str.contains(r"\.|,.*,", na=False).any():
        problem = f"'{commas.iloc[0]}' in '{name}' is ambiguous. Set data.decimal to '.' or ','."
        raise table.error(commas.index[0], problem)
    has_more_points = text.str.contains(r"^[^,]*\.[^,]*$", na=False).sum() > len(commas)
    return "." if could_group_thousands or has_more_points else ","


def _from_text(table: Table, name: str) -> pd.Series:
    """Read a column of text as numbers, with either decimal mark."""
    column = table.frame[name]
    parsed = np.zeros(len(column), bool)
    if column.dtype == object:  # a workbook's column may hold both numbers and text
        parsed = column.map(lambda cell: isinstance(cell, int | float))
    text = as_text(column.mask(parsed)).str.replace(r"(?<=\d)[' \xa0\u202f](?=\d{3})", "", regex=True)
    decimal = _decimal_mark(table, name, text)
    mark, group = (",", r"\.") if decimal == "," else (r"\.", ",")
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d*)?", na=False)
    plain = text.mask(grouped, text.str.replace(group, "", regex=True))
    values = pd.to_numeric(plain.str.replace(",", ".") if decimal == "," else plain, errors="coerce")
    bad = text[values.isna() & text.notna()]
    if len(bad):
        raise table.error(
            bad.index[0], f"'{bad.iloc[0][:40]}' in column '{name}' is not a number. Mend it or leave it empty."
        )
    return values.mask(parsed, pd.to_numeric(column.where(parsed))) if parsed.any() else values


def numbers(table: Table, name: str) -> np.ndarray:
    """Read a column as numbers, with NaN for empty cells. Whole numbers stay integers, so nanoseconds stay exact."""
    column = table.frame[name]
    column = column if pd.api.types.is_numeric_dtype(column) else _from_text(table, name)
    values = column.to_numpy(np.float64, na_value=np.nan) if column.dtype != np.int64 else column.to_numpy()
    limit = np.finfo(np.float32).max
    huge = (values > limit) | (values < -limit)
    if huge.any():
        raise table.error(
            column.index[huge.argmax()],
            f"column '{name}' holds {values[huge.argmax()]}, which is infinite or too large. "
            "Mend it or leave it empty.",
        )
    return values


def amounts(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Give a column of numbers as `names` would, so that its rows are carried along as labels are."""
    codes, found = pd.factorize(numbers(table, name))
    return codes.astype(np.int32), [repr(float(number)) for number in found]


def names(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Give each cell's position in a list of the distinct names. An empty cell is UNLABELLED."""
    is_new = column.ne(column.shift()).to_numpy(bool, na_value=True) | (np.arange(len(column)) == 0)
    starts = np.flatnonzero(is_new)  # names come in long runs
    codes, found = pd.factorize(column.iloc[starts])
    written = [tidy(int(name) if isinstance(name, float) and name.is_integer() else name) for name in found]
    distinct = {name: i for i, name in enumerate(dict.fromkeys(filter(None, written)))}
    renumber = np.array([*(distinct.get(name, UNLABELLED) for name in written), UNLABELLED], np.int32)
    return np.repeat(renumber[codes], np.diff(starts, append=len(column))), list(distinct)
