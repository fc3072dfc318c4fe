"""Empatica E4's files, whose first row is their start in seconds since 1970, and whose second is their rate."""

import re
from dataclasses import replace

import numpy as np

from harjax.data.tabular import cells
from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData

_COUNTS_A_G = 64
_FIRST_ROWS = rb"(?:\xef\xbb\xbf)?(1\d{9}(?:\.\d+)?)((?:, ?\1)*)\s+([1-9]\d{0,2}(?:\.0+)?)(?:, ?\3)*\r?\n"


def read(file: File) -> Tables | None:
    """Read an `ACC.csv`, or give None if the file is not Empatica's."""
    found = re.match(_FIRST_ROWS, file.head)
    if not found:
        return None
    if found[2].count(b",") != 2:
        raise NoData(f"{file.origin} has no signal of motion: of an Empatica E4's files, only ACC.csv is read.")
    table = file.as_text(b"x,y,z\n" + file.content[found.end() :], file.origin, below=1)
    rows = table.frame.index.to_numpy() - 3
    columns = {f"acc_{axis} (g)": cells.numbers(table, axis) / _COUNTS_A_G for axis in "xyz"}
    time = float(found[1]) + rows / np.float64(found[3])
    return file.only(replace(table, frame=table.frame[[]].assign(**{"time (s)": time}, **columns)))
