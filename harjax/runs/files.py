"""Writing that a crash or a full disk cannot leave half done, and reading that names what is damaged."""

import contextlib
import io
import json
import os
import re
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import psutil

from harjax.errors import HarjaxError, naming

FORMAT = 4

_TRIES = 10
_PAUSE_SECONDS = 0.05  # a virus scanner or an indexer lets go of a file within moments


class Damaged(HarjaxError):
    """A stored file cannot be read."""

    def __init__(self, path: Path, cause: object, remedy: str = "Restore it from a copy.") -> None:
        super().__init__(f"{path} is missing or damaged ({cause}). {remedy}")
        self.path = path
        self.cause = cause


def sync_folder(folder: Path) -> None:
    """Put the folder's list of names on the disk, without which a power cut can lose a file that was just renamed."""
    with contextlib.suppress(OSError):  # some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def rename(old: Path, new: Path) -> None:
    """Put a file or a folder in the place of another. Windows refuses while one is open, so it is tried again."""
    for _ in range(_TRIES if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            old.replace(new)
            return
        time.sleep(_PAUSE_SECONDS)
    with naming(new):
        old.replace(new)


def draft_of(path: Path) -> Path:
    """Give the hidden name under which this process prepares a file or a folder, before it renames it to `path`."""
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


def abandoned_drafts(path: Path) -> list[Path]:
    """Give the drafts of `path` that were left behind by processes which no longer run."""
    if not path.parent.is_dir():
        return []
    abandoned = []
    for neighbour in path.parent.iterdir():
        draft = re.fullmatch(rf"\.{re.escape(path.name)}\.([0-9]{{1,9}})\.partial", neighbour.name)
        if draft and not psutil.pid_exists(int(draft[1])):
            abandoned.append(neighbour)
    return abandoned


@contextlib.contextmanager
def replacing(path: Path, content: bytes | str) -> Iterator[None]:
    """Put new content on the disk now, and let it take the file's place if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_of(path)
    try:
        with naming(path), draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        yield
        rename(draft, path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write a file, so that a reader finds either all of the new content or all of the old."""
    with replacing(path, content):
        pass


def refuse_to_replace(path: Path, mark: bytes, option: str) -> None:
    """Raise if something is at `path` that lacks the `mark` which harjax puts into its own files of that kind."""
    if not os.path.lexists(path) or (path.is_file() and (not path.stat().st_size or mark in path.read_bytes())):
        return
    raise HarjaxError(f"{path} is not harjax's, and would be overwritten. Name another file with {option}.")


def remove_written(folder: Path, names: str, whole: bool = True) -> None:
    """Delete what harjax wrote in a folder under names that match a regular expression, and nothing else.

    Unless `whole`, only what a killed `write_atomically` left of such files goes.
    """
    if not folder.is_dir():
        return
    pattern = rf"\.({names})\.[0-9]+\.partial" + (f"|{names}" if whole else "")
    for path in list(folder.iterdir()):
        if re.fullmatch(pattern, path.name) and path.is_file():
            path.unlink()


def write_json(path: Path, value: Any) -> None:
    """Write a value as JSON, either whole or not at all."""
    write_atomically(path, json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, and refuse one that is damaged or of a later format."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise Damaged(path, error) from None
    if not isinstance(value, dict):
        raise Damaged(path, "it should hold a JSON object")
    if value.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise HarjaxError(
            f"{path} has format {value['format']}, and this harjax reads up to format {FORMAT}. Upgrade harjax."
        )
    return value


def write_arrays(path: Path, arrays: dict[str, Any], compressed: bool = True) -> None:
    """Write named arrays as one `.npz`."""
    buffer = io.BytesIO()
    save = np.savez_compressed if compressed else np.savez
    save(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read the arrays of an `.npz` file, and name the file if it is damaged."""
    try:
        with path.open("rb") as raw, np.load(raw) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, BadZipFile, zlib.error) as error:
        raise Damaged(path, error) from None
