"""Mistakes that a user can mend, and help with wording them."""

import contextlib
import difflib
import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

_NEWEST_PYTHON = {"hdf5": (3, 14), "onnx": (3, 14), "litert": (3, 14), "coreml": (3, 13)}  # as in pyproject.toml


class HarjaxError(Exception):
    """Bad input. The message names the cause and the remedy."""


class SweepFailed(HarjaxError):
    """The input was accepted, but a trial or the sweep could not give a result."""


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Join names with commas, and count those past `limit`."""
    shown = [str(name) for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")


def suggest(name: str, known: Iterable[str]) -> str:
    """Give a sentence offering the nearest known name, or else all of them."""
    choices = list(known)
    close = difflib.get_close_matches(name, choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(choices)}."


def require(module: str, extra: str) -> ModuleType:
    """Import a library that comes with one of harjax's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f'In the harjax folder, run: pip install ".[{extra}]"'
        if sys.version_info[:2] > _NEWEST_PYTHON.get(extra, sys.version_info[:2]):
            newest = ".".join(map(str, _NEWEST_PYTHON[extra]))
            remedy = f"Its libraries need Python {newest} or older. A model that was trained here loads there too."
        raise HarjaxError(f"This needs the '{extra}' extra ({error}). {remedy}") from None


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Let an error of the operating system name this file. That of a full disk names none by itself."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
