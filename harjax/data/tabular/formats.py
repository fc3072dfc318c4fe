"""One file as tables, whatever its format: text, compressed text, Parquet, a workbook, or Edge Impulse's JSON."""

import io
import json
import zipfile
from collections.abc import Callable

import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files, check_expansion, decompressed, is_compressed
from harjax.data.tabular import columns
from harjax.data.tabular.delimited import Table, read_delimited
from harjax.errors import HarjaxError, require
from harjax.text import tidy

TABLES = (".csv", ".tsv", ".parquet", ".pq")
PLAIN = (".txt", ".dat")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
COMPRESSED = (".gz", ".bz2", ".xz", ".zst")

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def inner_name(name: str) -> str:
    """In lower case, and without a compressor's suffix."""
    return name.lower().rpartition(".")[0] if name.lower().endswith(COMPRESSED) else name.lower()


def frame_table(frame: pd.DataFrame, origin: str) -> Table:
    """An index with a name or of times becomes a column. Rows count from 1."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    frame = frame.reset_index(drop=not any(frame.index.names) or any(name in frame for name in frame.index.names))
    frame = frame.set_axis([tidy(name) for name in frame.columns], axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if frame.columns.has_duplicates:
        raise HarjaxError(
            f"{origin}: two columns are named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
        )
    return Table(frame, origin)


def _parquet(raw: bytes, origin: str) -> Table:
    require("pyarrow", "parquet")
    try:
        return frame_table(pd.read_parquet(io.BytesIO(raw)), origin)
    except (ValueError, OSError) as error:
        raise HarjaxError(f"{origin} is a damaged Parquet file ({error}).") from None


def _json(raw: bytes, origin: str) -> Table:
    try:
        payload = json.loads(raw)
        payload = payload.get("payload", payload)
        sensors, values = payload["sensors"], payload["values"]
        frame = pd.DataFrame(values, columns=[sensor["name"] for sensor in sensors])
        units = {tidy(sensor["name"]): str(sensor.get("units", "")) for sensor in sensors}
        frame.insert(0, "time (ms)", frame.index * float(payload["interval_ms"]))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise HarjaxError(
            f"{origin} is not JSON with a payload of sensors, values and interval_ms, as Edge Impulse writes "
            f"({type(error).__name__}: {error}). Export it as CSV."
        ) from None
    return Table(frame_table(frame, origin).frame, origin, units=units)


def _workbook(raw: bytes, origin: str) -> dict[str, bytes]:
    """Each sheet that has rows, as CSV, so that titles and rows of units are found as in any other file."""
    try:
        if raw.startswith(b"PK"):
            check_expansion(
                origin, len(raw), sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            )
        sheets = pd.read_excel(io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="calamine")
    except HarjaxError:
        raise
    except Exception as error:
        raise HarjaxError(f"{origin} is not a workbook that can be read ({error}). Save it as CSV.") from None
    if not (sheets := {name: frame for name, frame in sheets.items() if len(frame) > 1}):
        raise HarjaxError(f"{origin} is empty: none of its sheets has rows. Remove it.")
    return {name: frame.to_csv(sep="\t", index=False, header=False).encode() for name, frame in sheets.items()}


def open_tables(files: Files, name: str, config: DataConfig) -> dict[str, Callable[[], Table]]:
    """The file's table by its name, or those of a workbook's several sheets as FILE/SHEET."""
    origin, inner = files.shown(name), inner_name(name)

    def text(content: bytes | None, origin: str) -> Callable[[], Table]:
        return lambda: read_delimited(
            files.on_disk[name] if content is None else content,
            origin,
            config,
            lambda column: columns.holds_names(column, config.columns),
        )

    if name in files.on_disk and not inner.endswith((".parquet", ".pq", ".json")):
        head = files.head(name)
        if not is_compressed(head) and not head.startswith(_WORKBOOK_MARKS):
            return {name: text(None, origin)}
    raw = decompressed(files.read(name), origin)
    if inner.endswith((".parquet", ".pq", ".json")):
        return {name: lambda: (_json if inner.endswith(".json") else _parquet)(raw, origin)}
    if not raw.startswith(_WORKBOOK_MARKS):
        return {name: text(raw, origin)}
    sheets = _workbook(raw, origin)
    return {
        f"{name}/{title}" if len(sheets) > 1 else name: text(content, f"{origin}, sheet '{title}'")
        for title, content in sheets.items()
    }
