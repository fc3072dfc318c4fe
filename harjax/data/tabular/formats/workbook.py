"""Workbooks of Excel and LibreOffice. Each sheet goes through CSV, so that titles and units are found as elsewhere."""

import io
from functools import partial

import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData
from harjax.errors import HarjaxError

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read(file: File) -> Tables | None:
    """Give a table for each sheet, or None if the file is no workbook."""
    if not file.head.startswith(_MARKS):
        return None
    try:
        raw = file.checked_zip() if file.head.startswith(b"PK") else file.content
        sheets = pd.read_excel(io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="calamine")
    except HarjaxError:
        raise
    except Exception as error:
        raise HarjaxError(f"{file.origin} is not a workbook that can be read ({error}). Save it as CSV.") from None

    texts = {
        title: sheet.to_csv(sep="\t", index=False, header=False) for title, sheet in sheets.items() if len(sheet) > 1
    }
    if not texts:
        raise NoData(f"{file.origin} is empty: none of its sheets has rows.")
    tables: Tables = {}
    for title, text in texts.items():
        name = f"{file.name}/{title}" if len(texts) > 1 else file.name
        tables[name] = partial(file.as_text, text.encode(), f"{file.origin}, sheet '{title}'")
    return tables
