"""MATLAB's `.mat` up to version 7.2, through SciPy. Later ones are HDF5."""

import io
import warnings

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.formats.named_arrays import tables_of
from harjax.errors import HarjaxError


def read(file: File) -> Tables | None:
    """Give the tables of the file's variables and structures, or None if it is of version 7.3."""
    from scipy.io import loadmat

    if file.head.startswith(b"MATLAB 7.3"):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(file.content), simplify_cells=True)
    except Exception as error:  # what it raises depends on where the file is damaged
        raise HarjaxError(f"{file.origin} is damaged, or is no file of MATLAB ({error}).") from None
    if "__function_workspace__" in variables:
        raise HarjaxError(
            f"{file.origin} holds a table, a datetime or another object that only MATLAB reads. "
            "Save it there with writetable, or as plain arrays."
        )
    return tables_of({name: value for name, value in variables.items() if not name.startswith("__")}, file)
