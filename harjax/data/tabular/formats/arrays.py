"""NumPy's `.npy`: a take as [time, channel], or several as [take, time, channel]. `data.channels` names the columns."""

import io
from tokenize import TokenError

import numpy as np
import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData, frame_table
from harjax.errors import HarjaxError

_MOST_CHANNELS = 256


def read(file: File) -> Tables:
    try:
        array = np.lib.format.read_array(io.BytesIO(file.content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, TypeError, TokenError) as error:
        raise HarjaxError(f"{file.origin} is no array of numbers, or is damaged ({error}).") from None
    if array.dtype.names and array.ndim == 1:
        return file.only(frame_table(pd.DataFrame(array), file.origin))
    if array.dtype.kind not in "iuf" or array.ndim not in (2, 3) or not array.size:
        raise NoData(f"{file.origin} has no signal: it is {array.dtype} of shape {array.shape}, not [time, channel].")
    if array.shape[-1] > min(array.shape[-2], _MOST_CHANNELS):
        raise HarjaxError(f"{file.origin} has the shape {array.shape}. Save it with the channels on the last axis.")

    given = file.config.channels or ()
    names = given if len(given) == array.shape[-1] else [f"column_{i + 1}" for i in range(array.shape[-1])]
    frame = pd.DataFrame(array.reshape(-1, array.shape[-1]).astype(np.float64), columns=names)
    if array.ndim == 3:
        frame["recording"] = np.repeat(np.arange(len(array)) + 1, array.shape[1])
    return file.only(frame_table(frame, file.origin))
