"""Where downloads and compiled programs are kept."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path:
    """A folder under `HARJAX_CACHE`, or else under the user's cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("HARJAX_CACHE") or home / "harjax") / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder
