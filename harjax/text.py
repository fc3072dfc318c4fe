"""Decoding and comparing the text in users' files."""

import json
import logging
import re
import unicodedata
from typing import Any

log = logging.getLogger("harjax")


def to_utf8(raw: bytes, name: str, encoding: str | None = None, remedy: str = "Save it as UTF-8.") -> bytes:
    """Transcode a file to UTF-8 with no byte-order mark, and warn if its encoding had to be assumed."""
    unicode = json.detect_encoding(raw)
    if (encoding or unicode) == "utf-8" and raw.isascii():  # the usual table needs no copy, and no slow import
        return raw.rstrip(b"\x1a")
    from bs4 import UnicodeDammit

    decoded = UnicodeDammit(raw, user_encodings=[encoding] if encoding else [unicode, "windows-1252"])
    taken = str(decoded.original_encoding)
    if taken != encoding and not taken.startswith("utf"):
        log.warning(
            "%s is not %s, and was read as %s. If its names look wrong: %s", name, encoding or "UTF-8", taken, remedy
        )
    return str(decoded.unicode_markup).replace("\ufeff", "").rstrip("\x1a").encode()


def tidy(text: object) -> str:
    """Give one spelling for text that looks the same: composed accents and single spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").split())


def caseless(text: object) -> str:
    """Give the form in which labels and subjects are compared."""
    return tidy(text).casefold()


def slug(text: object) -> str:
    """Give the form in which column names are compared: 'Acc X', 'accX' and 'ACC_X' are one name."""
    return re.sub(r"[\W_]+", "", caseless(text))


def natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """Give a sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]{1,18})", text.casefold())
    return [(int(part), "") if i % 2 else (-1, part) for i, part in enumerate(parts)], text


def counted(number: int, noun: str) -> str:
    """Give a number with its noun, such as `1 row` or `2,000 rows`."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def counted_were(number: int, noun: str) -> str:
    """Give a count with its noun and its verb, such as "2 files were"."""
    return f"{counted(number, noun)} {'was' if number == 1 else 'were'}"


def spreadsheet_text(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value
