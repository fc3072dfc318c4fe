"""A model's compiled programs, kept in the user's cache, so that a later command neither traces nor compiles.

They are machine code, so they are never stored in a model's folder, which may come from someone else.
"""

import contextlib
import hashlib
import os
import pickle
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import flax
import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from harjax.cache import cache_folder
from harjax.kernel_build import cpu_identity
from harjax.layers import kernels
from harjax.runs.files import remove_written, write_atomically
from harjax.runs.model_files import StoredModel

MOST_MODELS = 32

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_FOLDER_PREFIX = "harjax-programs-"
_PROGRAM_FILES = r"(windows|samples)-[0-9]+"


def _identity(stored: list[StoredModel]) -> str:
    """Hash all that a program depends on: the model, the code, the libraries, their settings and the CPU."""
    sources = sorted(path for path in _PACKAGE.rglob("*.*") if path.suffix in (".py", ".cc", ".h"))
    code = [(status.st_size, status.st_mtime_ns) for status in map(os.stat, sources)]
    libraries = [library.__version__ for library in (flax, jax, jaxlib, np)]
    settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS")
    digest = hashlib.sha256(repr((code, libraries, settings, cpu_identity(), kernels.obstacle())).encode())
    for member in stored:
        digest.update(repr(replace(member, fitted={}, weights={})).encode())
        for name, array in [*sorted(member.fitted.items()), *sorted(member.weights.items())]:
            digest.update(f"{name} {array.shape} {array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


def _loaded(body: bytes) -> Callable[..., Any]:
    symbols, (code, arguments, results) = pickle.loads(body)
    for symbol in symbols:
        kernels.register(symbol)
    return deserialize_and_load(code, arguments, results, execution_devices=jax.local_devices()[:1])


def _remove_oldest(cache: Path) -> None:
    """Delete the programs of all but the latest models. The cache may be in a folder that holds the user's own too."""
    folders = [path for path in cache.iterdir() if re.fullmatch(f"{_FOLDER_PREFIX}[0-9a-f]{{32}}", path.name)]
    for folder in sorted(folders, key=os.path.getmtime)[:-MOST_MODELS]:
        remove_written(folder, _PROGRAM_FILES)
        with contextlib.suppress(OSError):  # something else is in it
            folder.rmdir()


class KeptPrograms:
    """The cache of one model's compiled programs."""

    def __init__(self, stored: list[StoredModel]) -> None:
        self._folder = cache_folder("models") / f"{_FOLDER_PREFIX}{_identity(stored)}"

    def exist(self) -> bool:
        """Say whether this very model has run here before."""
        return self._folder.exists()

    def _read(self, name: str) -> Callable[..., Any] | None:
        """Load a kept program, or give None if it is missing or damaged."""
        try:
            content = (self._folder / name).read_bytes()
        except OSError:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        body = content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(body).digest():  # damaged machine code would crash the process
            return None
        return _loaded(body)

    def _write(self, name: str, compiled: Any, example: tuple[Any, ...]) -> None:
        body = pickle.dumps((sorted(kernels.registered), serialize(compiled)))
        try:
            jax.block_until_ready(_loaded(body)(*example))
        except jax.errors.JaxRuntimeError:  # a program that came from JAX's own cache is saved without its machine code
            return
        write_atomically(self._folder / name, hashlib.sha256(body).digest() + body)
        _remove_oldest(self._folder.parent)

    def get(self, name: str, build: Callable[[], Any], example: tuple[Any, ...]) -> Callable[..., Any]:
        """Give a kept program, or else build it and keep it. `example` has arguments to try it on."""
        compiled = self._read(name)
        if compiled is None:
            compiled = build()
            with contextlib.suppress(OSError, NotImplementedError):  # a full disk; or JAX is set to hoist constants
                self._write(name, compiled, example)
        return compiled
