"""NumPy's `.npy`: a take as [time, channel], or several as [take, time, channel]. `data.channels` names the columns."""

import io
import math
from dataclasses import replace
from tokenize import TokenError
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.formats.named_arrays import MOST_CHANNELS, tables_of
from harjax.data.tabular.table import NoData, frame_table
from harjax.errors import HarjaxError


def _rows_so_far(content: bytes) -> np.ndarray | None:
    """Give the whole rows of a file that is shorter than its header says, as a recorder that was stopped leaves it."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        return None
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    row_size = math.prod(shape[1:])
    rows = (len(content) - stream.tell()) // max(row_size * dtype.itemsize, 1)
    if by_column or not shape or not 0 < rows < shape[0]:
        return None
    return np.frombuffer(content, dtype, rows * row_size, stream.tell()).reshape(rows, *shape[1:])


def read(file: File) -> Tables:
    """Give the table of a `.npy`, or the tables of a `.npz`."""
    try:
        if file.head.startswith(b"PK"):
            return tables_of(dict(np.load(io.BytesIO(file.checked_zip()))), file)
        cut_short = _rows_so_far(file.content)
        array = np.lib.format.read_array(io.BytesIO(file.content)) if cut_short is None else cut_short
    except (ValueError, EOFError, MemoryError, SyntaxError, TypeError, TokenError, BadZipFile) as error:
        raise HarjaxError(f"{file.origin} is no array of numbers, or is damaged ({error}).") from None
    remarks = () if cut_short is None else (f"{file.origin} ends early, and its {len(array):,} whole rows were read.",)
    if array.dtype.names and array.ndim == 1:
        return file.only(replace(frame_table(pd.DataFrame(array), file.origin), remarks=remarks))
    if array.dtype.kind not in "iuf" or array.ndim not in (2, 3) or not array.size:
        raise NoData(f"{file.origin} has no signal: it is {array.dtype} of shape {array.shape}, not [time, channel].")
    if array.shape[-1] > MOST_CHANNELS or (array.shape[-1] > array.shape[-2] and cut_short is None):
        raise HarjaxError(f"{file.origin} has the shape {array.shape}. Save it with the channels on the last axis.")

    frame = pd.DataFrame(array.reshape(-1, array.shape[-1]).astype(np.float64), columns=file.names_for(array.shape[-1]))
    if array.ndim == 3:
        frame["recording"] = np.repeat(np.arange(len(array)) + 1, array.shape[1])
    return file.only(replace(frame_table(frame, file.origin), remarks=remarks))
