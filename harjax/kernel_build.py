"""Compiles the C++ in `layers/native/` for this CPU, once. It needs no JAX, so it can run while JAX is imported."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from harjax.cache import cache_folder, cached_path
from harjax.compilers import cpp_compiler, version_of
from harjax.locks import file_lock

SOURCES = Path(__file__).parent / "layers" / "native"
COMMON = ("team", "gemm", "dense", "update")  # the libraries that every network needs
_FLAGS = (
    "-std=c++17 -O2 -ftree-vectorize -ffp-contract=fast -fno-trapping-math -fno-math-errno "
    "-shared -fPIC -pthread -fvisibility=hidden -g0 -w"
)
_ENDING = ".dll" if sys.platform == "win32" else ".so"


@functools.cache
def cpu_identity() -> str:
    """Give a short hash of the CPU's features, since a cache on a shared disk may serve several kinds of CPU."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.processor())
    return hashlib.sha256(features.encode()).hexdigest()[:8]


def compile_command(name: str, output: Path, compiler: list[str], target: str) -> list[str]:
    """Give the command that builds a library. `target` is the flag that names the CPU."""
    jaxlib = importlib.util.find_spec("jaxlib")
    assert jaxlib and jaxlib.origin
    source = [f"-I{Path(jaxlib.origin).with_name('include')}", str(SOURCES / f"{name}.cc")]  # jax.ffi.include_dir()
    return [*compiler, target, *_FLAGS.split(), *source, "-o", str(output)]


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _is_whole(library: Path) -> bool:
    """Say whether a library matches the checksum beside it. Loading one that was cut off would crash the process."""
    try:
        return _digest(library) == library.with_suffix(".sha256").read_bytes()
    except OSError:
        return False


def _toolchain(compiler: list[str]) -> str:
    """Name the compiler's version and the C library's. A container that shares the cache may have others."""
    return f"{compiler} {version_of(*compiler)} {platform.libc_ver()}"


def build(name: str) -> Path:
    """Give the path of a library, which is compiled unless the cache holds it whole."""
    compiler = cpp_compiler()
    target = "-mcpu=native" if platform.machine().lower() in ("arm64", "aarch64") else "-march=native"
    identity = hashlib.sha256(f"{cpu_identity()} {metadata.version('jaxlib')} {_toolchain(compiler)} {_FLAGS}".encode())
    for source in (*sorted(SOURCES.glob("*.h")), SOURCES / f"{name}.cc"):
        identity.update(source.read_bytes())
    library = cached_path("kernels", f"{name}-{identity.hexdigest()[:16]}{_ENDING}")
    if _is_whole(library):
        return library

    library = cache_folder("kernels") / library.name
    with file_lock(Path(f"{library}.lock")):
        if not _is_whole(library):
            if name == COMMON[0] and Path(compiler[0]).name == "zig":
                print("Building the kernels, which takes some minutes the first time.", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
                built = Path(scratch) / library.name
                subprocess.run(compile_command(name, built, compiler, target), check=True, capture_output=True)
                library.with_suffix(".sha256").write_bytes(_digest(built))
                built.replace(library)
    return library


def build_common() -> None:
    """Build ahead of time what every network needs. A failure is reported when the library is first used."""
    if os.environ.get("HARJAX_KERNELS") == "0":
        return
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        for name in COMMON:
            build(name)
