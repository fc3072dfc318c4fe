"""Reading delimited text: finding its separator, header and decimal mark."""

import csv
import io
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.units import looks_like_unit
from harjax.errors import HarjaxError
from harjax.text import slug, tidy, to_utf8

MISSING = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")  # in numeric columns only
NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")

_RATES = (  # in the lines above a header, from the surest down
    r"(?:sampl\w*|measurement|data)[ _]?(?:rate|freq\w*)\W{0,6}(?:hz\W{0,6})?(\d+(?:\.\d+)?)(?![\d.]|\s*[km]?s\b)",
    r"\b(?:at|rate|frequency|fs|odr)\W{1,6}(\d+(?:\.\d+)?)\s*hz",
    r"^(?!.*(?:filter|pass|cut|bandwidth)).*?(?<![\d.])(\d+(?:\.\d+)?)\s*hz",
)
_HEAD_BYTES = 2**17
_HEAD_LINES = 100
_SEPARATORS = ("\t", ";", "|", ",", " ")
# "str" is parsed through Python objects, which is slower, and "category" would turn 007 into 7.
_TEXT = "large_utf8[pyarrow]" if pd.StringDtype().storage == "pyarrow" else "str"


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # its index is the row number that a message should give
    origin: str
    decimal: str = "auto"  # what cells that are still text should be read with
    units: dict[str, str] = field(default_factory=dict)  # by column, where they are given apart from the names
    rate: float | None = None  # where the file states it

    def error(self, row: object, problem: str) -> HarjaxError:
        return HarjaxError(f"{self.origin}, row {row}: {problem}")


def _fields(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    fields = [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _has_numbers(fields: list[str]) -> bool:
    return any(NUMBER.fullmatch(field) or re.match(r"\d+[-/.:]\d", field) for field in fields)


def _separator(lines: list[str]) -> str:
    """The first that splits most lines. Commas come late, since they may be decimal marks."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" \r")):
        return declared[1]
    body = [line for line in lines if line.strip() and not line.startswith("#")]
    body = body[len(body) // 3 :]

    def numbers(separator: str) -> int:
        return sum(bool(NUMBER.fullmatch(field)) for line in body[:9] for field in _fields(line, separator))

    for separator in _SEPARATORS:
        in_a_name = numbers(",") > 2 * numbers(separator)
        if not in_a_name and sum(len(_fields(line, separator)) > 1 for line in body) > len(body) / 2:
            return separator
    return ","


def _are_units(fields: list[str]) -> bool:
    """A header may have a column `t` or `g`, but not so many. Under the columns of text there may be anything."""
    written = [field for field in fields if field]
    known = [field for field in written if looks_like_unit(field)]
    return not _has_numbers(fields) and (2 * len(known) > len(written) or len(set(known)) < len(known))


def _stated_rate(lines: list[str]) -> float | None:
    for pattern in _RATES:
        if rates := {float(found) for line in lines for found in re.findall(pattern, line.lower())} - {0}:
            return rates.pop() if len(rates) == 1 else None
    return None


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The line of the header, if there is one, and the first line of data."""
    counts = Counter(len(row) for row in rows if _has_numbers(row) and not row[0].startswith("#"))
    width = max(counts, key=lambda n: (counts[n], n), default=0)
    wide = [i for i, row in enumerate(rows) if row and sum(map(bool, row)) > width / 2]
    wordy = [i for i in wide if not _has_numbers(rows[i])]
    data = [i for i in wide if _has_numbers(rows[i]) and not rows[i][0].startswith("#")]
    # A title may hold numbers too, so the data begins after the first header that spans every column.
    full = [i for i in wordy if sum(map(bool, rows[i])) >= width - 1 and len(rows[i]) >= width]
    first = next((i for i in data if not full or i > full[0]), data[0] if data else len(rows))
    units = [i for i in wordy[1:] if _are_units(rows[i])]
    if above := [i for i in (full if full and full[0] < first else wordy) if i < first and i not in units]:
        below = above[-1] + 1
        return above[-1], below + (below < first and _are_units(rows[below]))
    numbered = first < len(rows) and [f for f in rows[first] if f][:2] == ["0", "1"] and not _is_data(rows[first])
    return (first, first + 1) if numbered else (None, first)


def _is_data(fields: list[str]) -> bool:
    """False for the header `0,1,2,...` that pandas writes for an array."""
    numbers = [field for field in fields if NUMBER.fullmatch(field)]
    return numbers != [str(i) for i in range(len(numbers))] or len(numbers) < 3


def _names(header: list[str], origin: str) -> list[str]:
    names = [tidy(name.lstrip("#")) or f"Unnamed: {i}" for i, name in enumerate(header)]
    if twice := [name for name in names if [slug(other) or other for other in names].count(slug(name) or name) > 1]:
        raise HarjaxError(f"{origin}: two columns are named '{twice[0]}'. Rename one.")
    return names


def _body(content: bytes | Path, first: int) -> dict[str, Any]:
    """The arguments that start pandas at the first line of data. It parses a path on several cores."""
    if isinstance(content, Path) and first <= 1:
        return {"filepath_or_buffer": content, "skiprows": first, "compression": None}
    stream = io.BytesIO(content.read_bytes() if isinstance(content, Path) else content)
    for _ in range(first):  # `skiprows` would be misled by a lone quote in a title
        stream.readline()
    return {"filepath_or_buffer": stream}


def _parse(content: bytes | Path, origin: str, first: int, width: int, text: list[int], **dialect: Any) -> pd.DataFrame:
    for columns in (width, width + 32):  # the second try allows for trailing separators far down the file
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    **_body(content, first),
                    header=None,
                    names=range(columns),
                    dtype=dict.fromkeys(text, _TEXT),
                    keep_default_na=False,
                    na_values={i: [""] if i in text else MISSING for i in range(columns)},
                    skip_blank_lines=False,
                    **dialect,
                )
            return frame.astype(dict.fromkeys(text, "str"))
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            problem = re.sub(
                r"(line|row) (\d+)", lambda m: f"row {int(m[2]) + first + (m[1] == 'row')}", str(error).strip()
            )
    raise HarjaxError(f"{origin} is not a well-formed table: {problem}.")


def _ready(path: Path) -> bytes | None:
    """The head of a file that needs no decoding or mending."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES + 1)
        blocks = chain([head], iter(partial(file.read, _HEAD_BYTES), b""))
        plain = all(block.isascii() and b"\0" not in block and not block.endswith(b"\x1a") for block in blocks)
    return head if plain and b"\n" in head and b"\r\r\n" not in head else None


def _decoded(content: bytes | Path, origin: str, config: DataConfig) -> tuple[bytes | Path, bytes]:
    """What pandas should read, and at least its head."""
    if isinstance(content, Path) and (head := _ready(content)):
        return content, head
    raw = content.read_bytes() if isinstance(content, Path) else content
    raw = to_utf8(raw, origin, config.encoding, "Set data.encoding (such as cp1250 or shift_jis), or save it as UTF-8.")
    if b"\r\r\n" in raw[:_HEAD_BYTES] or b"\n" not in raw[:_HEAD_BYTES]:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r", b"\n")
    return raw, raw


def _head_lines(raw: bytes) -> list[str]:
    """Enough of them that most are data, even below a long description of the device."""
    lines = raw[:_HEAD_BYTES].decode(errors="ignore").replace("\r", "").replace("\0", "").split("\n")
    lines = lines[:-1] if len(raw) > _HEAD_BYTES and len(lines) > 1 else lines

    def width(some: list[str]) -> float:
        return statistics.median([len(re.findall(r"[,;|\t]", line)) for line in some if line.strip()] or [0])

    described = width(lines[:_HEAD_LINES]) < width(lines[_HEAD_LINES : 4 * _HEAD_LINES]) - 1
    return lines[: _HEAD_LINES * (4 if described else 1)]


def _refuse_zero_bytes(raw: bytes, first: int, origin: str) -> None:
    """Devices pad the lines above their data with them. Among the data they are damage."""
    start = sum(len(line) + 1 for line in raw[:_HEAD_BYTES].split(b"\n")[:first])
    if (at := raw.find(b"\0", start)) >= 0:
        row = raw.count(b"\n", 0, at) + 1
        raise HarjaxError(f"{origin}, row {row}: it holds zero bytes, so it is damaged or not text. Export it as CSV.")


def read_delimited(content: bytes | Path, origin: str, config: DataConfig, is_text: Callable[[str], bool]) -> Table:
    """Columns whose names pass `is_text` stay exactly as written. Without a header they are named column_1, ..."""
    content, raw = _decoded(content, origin, config)
    separator = _separator(lines := _head_lines(raw))
    if separator != ";" and 2 * sum(line.rstrip().endswith(";") for line in lines) > sum(map(bool, lines)):
        raw = content.read_bytes() if isinstance(content, Path) else content
        content = raw = re.sub(rb";[; \t]*(?=\r?$)", b"", raw, flags=re.MULTILINE)
        lines = _head_lines(raw)
    rows = [_fields(line, separator) for line in lines]
    header, first = _find_header(rows)
    empty = first >= len(rows) or not any(rows[first:])
    _refuse_zero_bytes(raw, 0 if empty else first, origin)
    if empty:
        raise HarjaxError(f"{origin} is empty: no data follows row {first if header is not None else 1}. Remove it.")
    count = max(map(len, rows[first:]))
    names = [f"column_{i + 1}" for i in range(count)] if header is None else _names(rows[header], origin)
    if (
        header is not None
        and all(
            len(row) == len(names) + 1 and row[0] == str(i + 1) for i, row in enumerate(filter(None, rows[first:-1]))
        )
        and count > len(names)
    ):
        names.insert(0, "Unnamed: 0")  # R writes row names with no header above them
    text = [i for i, name in enumerate(names) if is_text(name)]
    cells = [cell for row in rows[first:] for i, cell in enumerate(row) if i not in text and NUMBER.fullmatch(cell)]
    decimal = config.decimal
    if (
        decimal == "auto"
        and separator != ","
        and any(re.search(r"^-?0,|,(\d{1,2}|\d{4,})$|,\d+[eE]", c) for c in cells)
    ):
        decimal = ","
    dialect = {"sep": r"\s+" if separator == " " else separator, "decimal": "," if decimal == "," != separator else "."}
    width = max(len(names), count, *(line.count(separator) + 1 for line in lines[first:] if separator != " "))
    frame = _parse(
        content, origin, first, width, text, skipinitialspace=any(f"{separator} " in line for line in lines), **dialect
    )
    frame.index = pd.RangeIndex(first + 1, first + 1 + len(frame))
    below = rows[header + 1] if header is not None and first > header + 1 else []
    units = {name: re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for name, unit in zip(names, below) if unit.strip("-[]")}
    rate = _stated_rate(lines[: first if header is None else header])
    table = Table(frame.iloc[:, : len(names)].set_axis(names, axis=1), origin, decimal, units, rate)
    for column in frame.columns[len(names) :]:
        if len(extra := frame[column].dropna().astype(str).str.strip().replace("", np.nan).dropna()):
            hint = " If commas are decimal marks, the file needs another separator." * (separator == ",")
            raise table.error(extra.index[0], f"it has more fields than the header's {len(names)}.{hint}")
    return table
