"""A file's rows and columns, before any of them has a meaning."""

from dataclasses import dataclass, field

import pandas as pd

from harjax.errors import HarjaxError
from harjax.text import tidy

MISSING = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")  # in numeric columns only


class NoData(HarjaxError):
    """The file holds no signal. In a folder of others, it is passed over."""


@dataclass(frozen=True)
class Table:
    """A file's cells, with what the file says about them."""

    frame: pd.DataFrame  # its index is the row number that a message should give
    origin: str
    decimal: str = "auto"  # what cells that are still text should be read with
    units: dict[str, str] = field(default_factory=dict)  # by column, where they are given apart from the names
    rate: float | None = None  # where the file states it
    start: float | None = None  # the local date and time of its first row, in seconds, where the file states that
    sleeps: bool = False  # its logger repeats one sample while it sleeps
    damaged: tuple[int, ...] = ()  # the rows that were left out
    remarks: tuple[str, ...] = ()  # on how it was read
    partial: bool = False  # it is one piece of a long file
    joins: tuple[int, ...] = ()  # the positions at which another file begins, where several were read as one

    def error(self, row: object, problem: str) -> HarjaxError:
        return HarjaxError(f"{self.origin}, row {row}: {problem}")


def frame_table(frame: pd.DataFrame, origin: str) -> Table:
    """Make a table of a DataFrame. An index with a name or of times becomes a column. Rows count from 1."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    frame = frame.reset_index(drop=not any(frame.index.names) or any(name in frame for name in frame.index.names))
    frame = frame.set_axis([tidy(name) for name in frame.columns], axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise HarjaxError(f"{origin}: two columns are named '{twice}'. Rename one.")
    return Table(frame, origin)
