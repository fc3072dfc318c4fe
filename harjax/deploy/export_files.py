"""Putting an export's files on the disk. It replaces only what an export wrote, and can always be tried again.

The JSON beside an export lists the SHA-256 of each file, which tells harjax's own files from the user's.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from harjax.errors import HarjaxError
from harjax.runs import upgrade
from harjax.runs.files import abandoned_drafts, read_json, refuse_to_replace, replacing, write_json

_MARK = "labels_agreeing"  # a key that every export's JSON has


def digest(content: bytes) -> str:
    """Give the SHA-256 of a file's content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def files_of(path: Path) -> list[Path]:
    """Give the files in a Core ML package, apart from drafts, or else the path itself."""
    if not (path.is_dir() and path.suffix == ".mlpackage"):
        return [path]
    return sorted(file for file in path.rglob("*") if not file.is_dir() and file.suffix != ".partial")


def _digests_on_disk(paths: Iterable[Path]) -> dict[Path, str | None]:
    """Give the digest of each path that exists. It is None for anything but a file."""
    existing = filter(os.path.lexists, paths)
    return {path: digest(path.read_bytes()) if path.is_file() else None for path in existing}


def refuse_if_foreign(paths: Iterable[Path], sidecar: Path, new_contents: Iterable[bytes] = ()) -> None:
    """Raise unless each of these files is missing, as an export wrote it, or equal to what would replace it."""
    refuse_to_replace(sidecar, f'"{_MARK}"'.encode(), "--output")
    found = _digests_on_disk(paths)
    known: list[str | None] = [*map(digest, new_contents)]
    if sidecar.is_file() and sidecar.stat().st_size:
        known += upgrade.exported_digests(read_json(sidecar), filter(None, found.values()))
    for path, content_digest in found.items():
        if content_digest not in known:
            raise HarjaxError(f"{path} is not as harjax exported it, and would be overwritten. Give another --output.")


def write_export(contents: Mapping[Path, bytes], sidecar: Path, description: dict[str, Any]) -> None:
    """Write the files and the JSON that describes them. A full disk leaves an earlier export as it was.

    While the files are being renamed, the JSON says that the export is unfinished, and owns both old and new files.
    """
    for path in [*contents, sidecar]:
        for draft in abandoned_drafts(path):
            draft.unlink(missing_ok=True)

    former = read_json(sidecar).get("sha256") if sidecar.is_file() and sidecar.stat().st_size else None
    with contextlib.ExitStack() as renaming:
        for path, content in contents.items():
            renaming.enter_context(replacing(path, content))
        owned = [*_digests_on_disk(contents).values(), *map(digest, contents.values())]
        unfinished = {"warning": "This export was interrupted. Export again.", _MARK: None, "sha256": owned}
        write_json(sidecar, unfinished)
    write_json(sidecar, description)

    # An Arduino library's files have its name. Those of a former name would be compiled along with these.
    if isinstance(former, dict):
        for path in (sidecar.parent / "src").glob("*.[ch]"):
            if path not in contents and former.get(f"src/{path.name}") == digest(path.read_bytes()):
                path.unlink()
