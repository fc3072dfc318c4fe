"""Reading delimited text: finding its separator, header and decimal mark."""

import csv
import io
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data import vendors
from harjax.data.tabular import damage
from harjax.data.tabular.preamble import stated_rate, stated_start
from harjax.data.tabular.table import MISSING, NoData, Table
from harjax.data.units import looks_like_unit
from harjax.errors import HarjaxError
from harjax.text import slug, tidy, to_utf8

NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")

_HEAD_BYTES = 2**17
_HEAD_LINES = 100
_LEAST_LABELS = 8
_SEPARATORS = ("\t", ";", "|", ",", " ")
# "str" is parsed through Python objects, which is slower, and "category" would turn 007 into 7.
_TEXT = "large_utf8[pyarrow]" if pd.StringDtype().storage == "pyarrow" else "str"


def _fields(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    row = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])
    fields = [field.strip() for field in row]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _has_numbers(fields: list[str]) -> bool:
    return any(NUMBER.fullmatch(field) or re.match(r"\d+[-/.:]\d", field) for field in fields)


def _separator(lines: list[str]) -> str:
    """Give the first separator that splits most lines. Commas come late, since they may be decimal marks."""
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
    """Say whether a line holds units.

    A header may have a column `t` or `g`, but not so many. Under the columns of text there may be anything.
    """
    written = [field for field in fields if field]
    known = [field for field in written if looks_like_unit(field)]
    return not _has_numbers(fields) and (2 * len(known) > len(written) or len(set(known)) < len(known))


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """Give the line of the header, if there is one, and the first line of data."""
    counts = Counter(len(row) for row in rows if _has_numbers(row) and not row[0].startswith("#"))
    width = max(counts, key=lambda fields: (counts[fields], fields), default=0)  # of a usual row of data
    wide = [line for line, row in enumerate(rows) if row and sum(map(bool, row)) > width / 2]
    wordy = [line for line in wide if not _has_numbers(rows[line])]
    data = [line for line in wide if _has_numbers(rows[line]) and not rows[line][0].startswith("#")]

    # A title may hold numbers too, so the data begins after the first header that spans every column.
    full = [line for line in wordy if sum(map(bool, rows[line])) >= width - 1 and len(rows[line]) >= width]
    first = next((line for line in data if not full or line > full[0]), data[0] if data else len(rows))
    units = [line for line in wordy[1:] if _are_units(rows[line])]
    candidates = full if full and full[0] < first else wordy
    above = [line for line in candidates if line < first and line not in units]
    if above:
        header = above[-1]
        has_units = header + 1 < first and _are_units(rows[header + 1])
        return header, header + 2 if has_units else header + 1

    is_numbered = first < len(rows) and list(filter(None, rows[first]))[:2] == ["0", "1"] and not _is_data(rows[first])
    return (first, first + 1) if is_numbered else (None, first)


def _is_data(fields: list[str]) -> bool:
    """Say whether a line holds data. The header `0,1,2,...` that pandas writes for an array does not."""
    numbers = [field for field in fields if NUMBER.fullmatch(field)]
    return numbers != [str(i) for i in range(len(numbers))] or len(numbers) < 3


def _names(header: list[str], origin: str) -> list[str]:
    names = [tidy(name.lstrip("#")) or f"Unnamed: {i}" for i, name in enumerate(header)]
    counts = Counter(slug(name) or name for name in names)
    twice = [name for name in names if counts[slug(name) or name] > 1]
    if twice:
        raise HarjaxError(f"{origin}: two columns are named '{twice[0]}'. Rename one.")
    return names


def _body(content: bytes | Path, first: int) -> dict[str, Any]:
    """Give the arguments that start pandas at the first line of data. It parses a path on several cores."""
    if isinstance(content, Path) and first <= 1:
        return {"filepath_or_buffer": content, "skiprows": first, "compression": None}
    stream = io.BytesIO(content.read_bytes() if isinstance(content, Path) else content)
    for _ in range(first):  # `skiprows` would be misled by a lone quote in a title
        stream.readline()
    return {"filepath_or_buffer": stream}


def _with_rows_of_the_file(message: str, rows_above: int) -> str:
    """Renumber the places in one of pandas' messages. It counts a `line` from 1, and a `row` from 0."""

    def renumbered(place: re.Match[str]) -> str:
        from_one = int(place[2]) + 1 if place[1] == "row" else int(place[2])
        return f"row {rows_above + from_one}"

    return re.sub(r"(line|row) (\d+)", renumbered, message)


def _parse(
    content: bytes | Path, origin: str, first: int, below: int, width: int, text: list[int], **dialect: Any
) -> pd.DataFrame:
    """Parse the rows with pandas, and turn its errors into messages that name the row."""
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
            problem = _with_rows_of_the_file(str(error).strip(), first + below)
    opened = re.search(r"inside string starting at (row \d+)", problem)
    if opened:
        raise HarjaxError(f"{origin}, {opened[1]}: a quote opens here and is never closed. Take out that quote.")
    raise HarjaxError(f"{origin} is not a well-formed table: {problem}.")


def _ready(path: Path) -> bytes | None:
    """Give the head of a file that needs no decoding or mending."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES + 1)
        blocks = chain([head], iter(partial(file.read, _HEAD_BYTES), b""))
        plain = all(block.isascii() and b"\0" not in block and not block.endswith(b"\x1a") for block in blocks)
    return head if plain and b"\n" in head and b"\r\r\n" not in head else None


def _decoded(content: bytes | Path, origin: str, config: DataConfig) -> tuple[bytes | Path, bytes]:
    """Give what pandas should read, and at least its head."""
    head = _ready(content) if isinstance(content, Path) else None
    if head:
        return content, head
    raw = content.read_bytes() if isinstance(content, Path) else content
    raw = to_utf8(raw, origin, config.encoding, "Set data.encoding (such as cp1250 or shift_jis), or save it as UTF-8.")
    if b"\r\r\n" in raw[:_HEAD_BYTES] or b"\n" not in raw[:_HEAD_BYTES]:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r", b"\n")
    return raw, raw


def _head_lines(raw: bytes) -> list[str]:
    """Give enough of the first lines that most are data, even below a long description of the device."""
    lines = raw[:_HEAD_BYTES].decode(errors="ignore").replace("\r", "").replace("\0", "").split("\n")
    lines = lines[:-1] if len(raw) > _HEAD_BYTES and len(lines) > 1 else lines

    def width(some: list[str]) -> float:
        return statistics.median([len(re.findall(r"[,;|\t]", line)) for line in some if line.strip()] or [0])

    described = width(lines[:_HEAD_LINES]) < width(lines[_HEAD_LINES : 4 * _HEAD_LINES]) - 1
    return lines[: _HEAD_LINES * (4 if described else 1)]


def _refuse_zero_bytes(raw: bytes, first: int, origin: str) -> None:
    """Refuse zero bytes among the data, where they are damage. Devices pad the lines above their data with them."""
    start = sum(len(line) + 1 for line in raw[:_HEAD_BYTES].split(b"\n")[:first])
    at = raw.find(b"\0", start)
    if at >= 0:
        row = raw.count(b"\n", 0, at) + 1
        raise HarjaxError(f"{origin}, row {row}: it holds zero bytes, so it is damaged or not text. Export it as CSV.")


class Form(NamedTuple):
    """How a text table is written."""

    separator: str
    names: list[str]
    header: int | None  # its line, counted from 0
    first: int  # the line of the first row
    lines: list[str]  # the first of the file's
    rows: list[list[str]]  # their fields


def _are_numbered(rows: list[list[str]], named: int) -> bool:
    """Say whether each row has its number before so many fields. In a piece of a long file, the first is not 1."""
    first = int(rows[0][0]) if rows and re.fullmatch("[0-9]{1,18}", rows[0][0]) else 1
    return all(len(row) == named + 1 and row[0] == str(number) for number, row in enumerate(rows, first))


def _form(lines: list[str], separator: str, origin: str) -> Form:
    """Find a table's header, its names and its first row of data."""
    rows = [_fields(line, separator) for line in lines]
    header, first = _find_header(rows)
    if not any(rows[first:]):
        raise NoData(f"{origin} is empty: no data follows row {first if header is not None else 1}.")
    count = max(map(len, rows[first:]))
    if header is None:
        return Form(separator, [f"column_{i + 1}" for i in range(count)], header, first, lines, rows)
    names = _names(rows[header], origin)
    if count > len(names) and _are_numbered(list(filter(None, rows[first:-1])), len(names)):
        names = _names(["", *rows[header]], origin)  # R writes row names with no header above them
    return Form(separator, names, header, first, lines, rows)


def form_of(head: bytes, origin: str) -> Form:
    """Give the form of a table from its first bytes, in UTF-8."""
    lines = _head_lines(head)
    return _form(lines, _separator(lines), origin)


def _decimal(form: Form, text: list[int], given: str) -> str:
    """Give a comma if the first rows show it as their decimal mark, and otherwise the `given` setting."""
    cells = (cell for row in form.rows[form.first :] for i, cell in enumerate(row) if i not in text)
    commas = (re.search(r"^-?0,|,(\d{1,2}|\d{4,})$|,\d+[eE]", cell) for cell in cells if NUMBER.fullmatch(cell))
    return "," if given == "auto" and form.separator != "," and any(commas) else given


def _all_columns(
    content: bytes | Path, form: Form, origin: str, text: list[int], decimal: str, below: int
) -> pd.DataFrame:
    """Read every column, with each row's number in the file as its index."""
    separator = form.separator
    body = form.lines[form.first :]
    counted = (len(line.split()) if separator == " " else line.count(separator) + 1 for line in body)
    dialect = {
        "sep": r"\s+" if separator == " " else separator,
        "decimal": "," if decimal == "," and separator != "," else ".",
        "skipinitialspace": any(f"{separator} " in line for line in form.lines),
    }
    frame = _parse(content, origin, form.first, below, max(len(form.names), *counted), text, **dialect)
    return frame.set_axis(pd.RangeIndex(len(frame)) + form.first + below + 1)


def _named(frame: pd.DataFrame, form: Form, origin: str, is_text: Callable[[str], bool]) -> pd.DataFrame:
    """Give the columns their names.

    Text that rows have beyond the header is their label, if they have none otherwise.
    """
    named = frame.iloc[:, : len(form.names)].set_axis(form.names, axis=1)
    for column in frame.columns[len(form.names) :]:
        extra = frame[column].dropna().astype(str).str.strip().replace("", np.nan).dropna()
        if not len(extra):
            continue
        words = len(extra) >= _LEAST_LABELS and not extra.drop_duplicates().str.fullmatch(NUMBER.pattern).any()
        if not words or any(map(is_text, named.columns)):
            hint = " If commas are decimal marks, the file needs another separator." if form.separator == "," else ""
            problem = f"it has more fields than the header's {len(form.names)}.{hint}"
            raise HarjaxError(f"{origin}, row {extra.index[0]}: {problem}")
        named = named.assign(label=extra)
    return named


def _damaged(frame: pd.DataFrame, content: bytes | Path, form: Form, text: list[int]) -> np.ndarray:
    """Mark the rows that are short or cut off."""
    used = frame.iloc[:, : max(len(form.names), 1)]
    damaged = np.zeros(len(frame), bool)
    if used.iloc[:, -1].hasnans:
        body = _body(content.read_bytes() if isinstance(content, Path) else content, form.first)
        damaged = damage.short_rows(used, body["filepath_or_buffer"].read(), form.separator)
    if damage.ends_cut_off(used, len(form.names) - 1 in text):
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as file:
            file.seek(-1, io.SEEK_END)
            damaged[-1] |= file.read() not in b"\r\n"
    return damaged


def read_delimited(
    content: bytes | Path, origin: str, config: DataConfig, is_text: Callable[[str], bool], below: int = 0
) -> Table:
    """Read a text table. Without a header, its columns are named column_1 and so on.

    Columns whose names pass `is_text` stay exactly as written. `below` counts the rows of the file that lie between
    its header and these.
    """
    content, raw = _decoded(content, origin, config)
    lines = _head_lines(raw)
    separator = _separator(lines)
    if separator != ";" and 2 * sum(line.rstrip().endswith(";") for line in lines) > sum(map(bool, lines)):
        raw = content.read_bytes() if isinstance(content, Path) else content
        content = raw = re.sub(rb";[; \t]*(?=\r?$)", b"", raw, flags=re.MULTILINE)
        lines = _head_lines(raw)
    try:
        form = _form(lines, separator, origin)
    except NoData:
        _refuse_zero_bytes(raw, 0, origin)
        raise
    _refuse_zero_bytes(raw, form.first, origin)

    text = [i for i, name in enumerate(form.names) if is_text(name)]
    decimal = _decimal(form, text, config.decimal)
    frame = _all_columns(content, form, origin, text, decimal, below)
    damage.refuse_stray_quotes(frame, origin, separator)
    damaged = _damaged(frame, content, form, text)
    named = _named(frame[~damaged] if damaged.any() else frame, form, origin, is_text)
    remarks = []
    if named.shape[1] > len(form.names):
        remarks.append("The text beyond the header's last column is taken to be the label.")
    if not below and damage.describes_logger(named):
        remarks.append("A first row that describes the logger, and is no sample, was skipped.")
        named = named.iloc[1:]

    has_units = form.header is not None and form.first > form.header + 1
    written = zip(form.names, form.rows[form.first - 1] if has_units else [])
    above = lines[: form.first if form.header is None else form.header]
    return Table(
        named,
        origin,
        decimal,
        units={name: re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for name, unit in written if unit.strip("-[]")},
        rate=stated_rate(above),
        start=stated_start(above),
        sleeps=bool(re.search(vendors.SLEEPERS, " ".join(above))),
        damaged=tuple(frame.index[damaged]),
        remarks=tuple(remarks),
    )
