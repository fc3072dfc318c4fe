"""HDF5, through h5py. That includes MATLAB's files from version 7.3 on."""

import io
from typing import Any

import numpy as np

from harjax.data.archive import check_expansion
from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.formats.named_arrays import tables_of
from harjax.errors import HarjaxError, require


def _tree(opened: Any, file: File) -> dict[str, Any]:
    """Give the groups as nested dictionaries, with their attributes. Links to other files are not followed."""
    tree: dict[str, Any] = dict(opened.attrs)
    expanded = 0

    def add(path: str, item: Any) -> None:
        nonlocal expanded
        if path.startswith("#"):  # MATLAB keeps the contents of its objects there
            return
        if "pandas_type" in item.attrs:
            raise HarjaxError(f"{file.origin} is in the layout of pandas. Save it there with to_parquet or to_csv.")
        *folders, name = path.split("/")
        group = tree
        for folder in folders:
            group = group[folder]
        if not hasattr(item, "dtype"):
            group[name] = dict(item.attrs)
            return
        expanded += item.nbytes
        check_expansion(file.origin, len(file.content), expanded)
        group |= {key: value for key, value in item.attrs.items() if np.size(value) == 1}
        is_text = item.attrs.get("MATLAB_class") == b"char"
        group[name] = item[()].tobytes().decode("utf-16-le") if is_text else item[()]

    opened.visititems(add)
    return tree


def read(file: File) -> Tables:
    """Give a table for each group that holds a signal."""
    h5py = require("h5py", "hdf5")
    try:
        with h5py.File(io.BytesIO(file.content)) as opened:
            tree = _tree(opened, file)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise HarjaxError(f"{file.origin} is damaged, or is no HDF5 file ({error}).") from None
    return tables_of(tree, file)
