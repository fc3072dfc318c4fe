"""Parquet files."""

import io

import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import frame_table
from harjax.errors import HarjaxError, require


def read(file: File) -> Tables:
    """Read a Parquet file as one table."""
    require("pyarrow", "parquet")
    try:
        return file.only(frame_table(pd.read_parquet(file.plain_path or io.BytesIO(file.content)), file.origin))
    except (ValueError, OSError) as error:
        raise HarjaxError(f"{file.origin} is a damaged Parquet file ({error}).") from None
