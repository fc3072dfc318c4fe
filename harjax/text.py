"""Decoding and comparing the text in users' files."""

import json
import logging
import re
import unicodedata
from typing import Any

from harjax.errors import HarjaxError

log = logging.getLogger("harjax")


def _reads_as_western(raw: bytes) -> bool:
    """Western text has lone accented letters; other scripts read as Windows-1252 give runs and stray symbols.

    A general detector fails on tables: it samples a few rows, and takes a French label in every row for noise.
    """
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return not re.search(r"[^\x00-\x7f]{3}|[ƒ„†‡ˆ‰‹›˜¢¤¥¦¨¬¯¸¹¼½¾]|[a-z][ŠŽŸ‚£³][a-z]", text)


def to_utf8(raw: bytes, name: str, encoding: str | None = None, remedy: str = "Save it as UTF-8.") -> bytes:
    """Transcode a file to UTF-8 with no byte-order mark."""
    marked = json.detect_encoding(raw)  # by a byte-order mark, or by the zero bytes of UTF-16 and UTF-32
    encoding = encoding if marked == "utf-8" else marked
    if encoding is None and raw.isascii():
        return raw.rstrip(b"\x1a")
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or not _reads_as_western(raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise HarjaxError(f"{name}, line {line}: the text is not {encoding or 'UTF-8'}. {remedy}") from None
        log.warning("%s is not UTF-8 and was read as Windows-1252. If its names look wrong: %s", name, remedy)
        text = raw.decode("cp1252")
    return text.replace("\ufeff", "").rstrip("\x1a").encode()


def tidy(text: object) -> str:
    """One spelling for text that looks the same: composed accents and single spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").split())


def caseless(text: object) -> str:
    """The form in which labels and subjects are compared."""
    return tidy(text).casefold()


def slug(text: object) -> str:
    """The form in which column names are compared: 'Acc X', 'accX' and 'ACC_X' are one name."""
    return re.sub(r"[\W_]+", "", caseless(text))


def natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]{1,18})", text.casefold())
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(parts)], text


def counted(number: int, noun: str) -> str:
    """Give a number with its noun, such as `1 row` or `2,000 rows`."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def counted_were(number: int, noun: str) -> str:
    return f"{counted(number, noun)} {'was' if number == 1 else 'were'}"


def spreadsheet_text(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value
