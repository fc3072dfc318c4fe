"""Headerless tables of numbers, as most public datasets are stored."""

import io

import numpy as np
import pandas as pd

from harjax.data.archive import Files
from harjax.errors import HarjaxError


def read_numbers(files: Files, name: str, columns: int, separator: str = r"\s+", gaps: bool = False) -> np.ndarray:
    """Read a file of numbers as float64 [row, column]. `gaps` allows NaN."""
    shown = files.shown(name)
    try:
        frame = pd.read_csv(io.BytesIO(files.read(name)), sep=separator, header=None, low_memory=False)
    except (pd.errors.EmptyDataError, pd.errors.ParserError, UnicodeDecodeError) as error:
        raise HarjaxError(f"{shown} is not a table of numbers: {str(error).strip()}") from None
    if frame.shape[1] != columns:
        raise HarjaxError(f"{shown} has {frame.shape[1]} columns; expected {columns}.")
    try:
        values = frame.to_numpy(np.float64)
    except ValueError:
        values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    bad = ~np.isfinite(values)
    if gaps:
        bad &= frame.notna().to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise HarjaxError(f"{shown}, row {row + 1}: '{frame.iat[row, column]}' is not a finite number.")
    return values


def read_matlab(files: Files, name: str) -> np.ndarray:
    """Read the variable that is named like its `.mat` file, or else the file's first."""
    from scipy.io import loadmat

    path = files.need(rf"{name}\.mat", f"{name}.mat")[0].string
    try:
        variables = {
            key: value for key, value in loadmat(io.BytesIO(files.read(path))).items() if not key.startswith("__")
        }
        return variables[name] if name in variables else next(iter(variables.values()))
    except Exception as error:
        raise HarjaxError(f"{files.shown(path)} is not a MATLAB file that SciPy can read ({error}).") from None
