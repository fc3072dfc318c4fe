"""Where downloads and compiled programs are kept."""

import functools
import os
import tempfile
from pathlib import Path

import platformdirs


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="harjax-")


def _users_folder(name: str) -> Path:
    return Path(os.environ.get("HARJAX_CACHE") or platformdirs.user_cache_dir("harjax")) / name


def cache_folder(name: str) -> Path:
    """Give a folder that can be written to, under `HARJAX_CACHE` or else under the user's cache.

    Where that is read-only, as a cluster's home may be, the folder is a temporary one that ends with this process.
    """
    folder = _users_folder(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(_scratch().name) / name
        folder.mkdir(exist_ok=True)
    return folder


def cached_path(folder: str, name: str) -> Path:
    """Give where a file of the cache lies, even in a read-only cache, or else where it can be written."""
    existing = _users_folder(folder) / name
    return existing if existing.exists() else cache_folder(folder) / name
