"""Tables from arrays that have names and lie in groups, as in MATLAB's files, HDF5 and NumPy's `.npz`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harjax.data.tabular.columns import holds_names
from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData, Table, frame_table
from harjax.errors import listing
from harjax.text import slug

MOST_CHANNELS = 256

_LEAST_SAMPLES = 8  # a shorter array is a setting, such as a sensor's offsets
_RATE = r"fs|sr|sfreq|srate|(sampl(e|ing))?(rate|freq|frequency)(hz)?"


def _time_first(value: Any) -> np.ndarray:
    """Give an array with no axes of length 1, with its time before its channels, and with text as text."""
    array = np.squeeze(np.asarray(value))
    if array.dtype.kind in "SO":
        texts = [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in array.ravel()]
        array = np.array(texts).reshape(array.shape)
    return np.swapaxes(array, -1, -2) if array.ndim > 1 and array.shape[-1] > array.shape[-2] else array


def _is_signal(array: np.ndarray) -> bool:
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2, 3):
        return False
    samples, channels = (len(array), 1) if array.ndim == 1 else array.shape[-2:]
    return samples >= _LEAST_SAMPLES and channels <= MOST_CHANNELS


def _column_names(name: str, count: int, is_alone: bool, file: File) -> list[str]:
    named = file.names_for(count)
    if is_alone and (count != 3 or named[0] != "column_1" or len(name) == 1):
        return named
    return [f"{name}_{axis}" for axis in ("xyz" if count == 3 else range(1, count + 1))]


def _table(arrays: dict[str, np.ndarray], settings: dict[str, Any], origin: str, file: File) -> Table:
    """Join the arrays that are as long as the largest signal. One with three axes holds takes."""
    largest = max(filter(_is_signal, arrays.values()), key=np.size)
    rows = largest.shape[: max(largest.ndim - 1, 1)]  # (time,) or (take, time)
    matrices = [name for name, array in arrays.items() if _is_signal(array) and array.shape[:-1] == rows]
    columns: dict[str, Any] = {}
    unused = []
    for name, array in arrays.items():
        if name in matrices:
            names = _column_names(name, array.shape[-1], len(matrices) == 1, file)
            columns |= dict(zip(names, array.reshape(-1, array.shape[-1]).T))
        elif array.shape in (rows, rows[:1]):
            is_label = bool(matrices) and slug(name) in ("y", "labels")
            columns["label" if is_label else name] = np.repeat(array.ravel(), np.prod(rows) // array.size)
        else:
            unused.append(name)
    if len(rows) == 2:
        columns["recording"] = np.repeat(np.arange(rows[0]) + 1, rows[1])
    constants = {name: value for name, value in settings.items() if holds_names(name, file.config.columns)}

    rates = [value for name, value in settings.items() if re.fullmatch(_RATE, slug(name))]
    rate = next((float(value) for value in rates[::-1] if isinstance(value, int | float) and value > 0), None)
    remarks = (f"These arrays have another length than the signal, and were not read: {listing(unused)}.",)
    table = frame_table(pd.DataFrame(constants | columns), origin)
    return replace(table, rate=rate, remarks=remarks if unused else ())


def _groups(tree: Mapping[str, Any], path: str, inherited: dict[str, Any]) -> Iterator[tuple[str, dict, dict]]:
    """Give the path, the arrays and the single values of each group that holds a signal."""
    children = {}
    arrays = {}
    settings = dict(inherited)
    for name, value in tree.items():
        if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        elif isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        elif isinstance(value, np.ndarray) and value.dtype == object and value.size and np.ndim(value.flat[0]):
            value = {str(number): {name: item} for number, item in enumerate(value.flat, 1)}  # cells of takes
        if isinstance(value, Mapping):
            children[name] = value
        elif np.size(value) == 1:
            settings[name] = _time_first(value).item()
        elif np.size(value):
            arrays[name] = _time_first(value)
    if any(map(_is_signal, arrays.values())):
        yield path, arrays, settings
    for name, child in children.items():
        yield from _groups(child, f"{path}/{name}", settings)


def tables_of(tree: Mapping[str, Any], file: File) -> Tables:
    """Give a table for each group of arrays. Several are named FILE/GROUP, as a workbook's sheets are."""
    groups = list(_groups(tree, "", {}))
    if not groups:
        raise NoData(f"{file.origin} has no array that could be a signal, only {listing(tree) or 'nothing'}.")
    if len(groups) == 1:
        return {file.name: partial(_table, *groups[0][1:], file.origin, file)}
    return {
        file.name + path: partial(_table, arrays, settings, file.origin + path, file)
        for path, arrays, settings in groups
    }
