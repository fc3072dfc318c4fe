"""Writing that a crash or a full disk cannot leave half done, and reading that names what is damaged."""

import json
import os
from pathlib import Path
from typing import Any

from harjax.errors import HarjaxError

FORMAT = 1


def write_atomically(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise HarjaxError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from None
    if not isinstance(value, dict):
        raise HarjaxError(f"{path} is damaged: it should hold a JSON object.")
    if value.get("format", FORMAT) != FORMAT:
        raise HarjaxError(
            f"{path} has format {value['format']}, and this harjax reads format {FORMAT}. Upgrade harjax."
        )
    return value


def spreadsheet_text(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value
