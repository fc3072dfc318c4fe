"""Recordings handed in from Python: DataFrames, or dicts of arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.dataset import Notes, Reading
from harjax.data.readers.tables import to_reading
from harjax.data.tabular.interleaved import sheet_of
from harjax.data.tabular.sheets import Sheet
from harjax.data.tabular.table import frame_table
from harjax.errors import HarjaxError, listing

_KEYS = ("signal", "label", "subject", "time")


def _frame(item: Any, origin: str, channels: Sequence[str] | None) -> pd.DataFrame:
    """Give one recording from Python as a DataFrame."""
    if isinstance(item, pd.DataFrame):
        return item
    if not isinstance(item, Mapping) or "signal" not in item or set(item) - set(_KEYS):
        raise HarjaxError(f"{origin} should be a DataFrame, or a dict with 'signal' and any of {listing(_KEYS[1:])}.")
    signal = np.asarray(item["signal"])
    if signal.ndim != 2 or (channels and signal.shape[1] != len(channels)):
        raise HarjaxError(
            f"{origin}: the signal has shape {signal.shape}; "
            f"expected [time, {len(channels) if channels else 'channel'}]."
        )
    frame = pd.DataFrame(signal, columns=channels or [f"channel_{i + 1}" for i in range(signal.shape[1])])
    for key in _KEYS[1:]:
        if key in item:
            if np.ndim(item[key]) and len(item[key]) != len(signal):
                raise HarjaxError(f"{origin}: '{key}' has {len(item[key])} values, and the signal {len(signal)} rows.")
            frame[key] = np.asarray(item[key]) if np.ndim(item[key]) else item[key]
    return frame


def memory_sheets(given: Any, config: DataConfig, notes: Notes) -> list[Sheet]:
    """Give a sheet for each table or array that was handed in from Python.

    `data.channels` names the columns of an array.
    """
    items = given if isinstance(given, list | tuple) else [given]
    if not items:
        raise HarjaxError("data= is an empty list.")
    names = [f"data[{i}]" for i in range(len(items))]
    return [
        sheet_of(frame_table(_frame(item, name, config.channels), name), name, config, notes)
        for item, name in zip(items, names)
    ]


def read(given: Any, config: DataConfig, notes: Notes) -> Reading:
    """Read tables or arrays that are already in memory."""
    return to_reading(memory_sheets(given, config, notes), config, notes)
