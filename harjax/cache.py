"""Where downloads and compiled programs are kept."""

import functools
import os
import tempfile
from pathlib import Path

import platformdirs


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="harjax-")


def cache_folder(name: str) -> Path:
    """A folder under `HARJAX_CACHE`, or else under the user's cache."""
    folder = Path(os.environ.get("HARJAX_CACHE") or platformdirs.user_cache_dir("harjax")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:  # a read-only home, as on some clusters
        return Path(_scratch().name)
    return folder
