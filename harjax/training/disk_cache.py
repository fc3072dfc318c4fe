"""JAX's cache of compiled programs on the disk, kept whole and within a bound.

JAX's own bound needs a lock, and a second file for each program, without which it caches nothing more. JAX also never
replaces a program that a full disk cut short. So harjax asks for no bound, and tidies the folder when a process starts.
"""

import contextlib
import os
import time
import warnings
from pathlib import Path

import jax

from harjax.cache import cache_folder
from harjax.kernel_build import cpu_identity

MAX_BYTES = 2**29

_PROGRAMS = "jit_*-cache"  # as JAX names its files
_LEAST_SECONDS = 0.1  # a program that compiles sooner is not worth a file


def _is_whole(program: Path) -> bool:
    """Say whether JAX can unpack a stored program."""
    from jax._src import compilation_cache  # it has no public way to read an entry

    content = program.read_bytes()
    unpack = getattr(compilation_cache, "decompress_executable", bytes)
    try:
        return bool(unpack(content))
    except Exception:  # each of the compressors that JAX may use has an error of its own
        return False


def tidy(folder: Path) -> None:
    """Delete the programs that are damaged, and those that were used least recently, down to `MAX_BYTES`."""
    marker = folder / ".harjax-checked"  # the programs that are older than this have been found whole
    checked = marker.stat().st_mtime if marker.exists() else 0.0
    began = time.time()
    programs = {path: path.stat() for path in folder.glob(_PROGRAMS)}

    kept_bytes = 0
    for path, status in sorted(programs.items(), key=lambda item: item[1].st_atime, reverse=True):
        kept_bytes += status.st_size
        if kept_bytes > MAX_BYTES or (status.st_mtime >= checked and not _is_whole(path)):
            path.unlink(missing_ok=True)

    marker.touch()
    os.utime(marker, (began - 1, began - 1))  # a file's time may lag the clock a little


def use_disk_cache() -> None:
    """Let JAX keep its programs in harjax's cache, unless the user has given it another."""
    if os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    folder = cache_folder(f"compiled-{cpu_identity()}")
    with contextlib.suppress(OSError):  # the disk is full, or another process is tidying too
        tidy(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_SECONDS)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")  # it compiles instead
