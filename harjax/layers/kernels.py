"""Builds the C++ kernels in `native/` for this CPU on first use, and calls them through `jax.ffi`."""

import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import subprocess
import tempfile
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
from filelock import FileLock

from harjax.cache import cache_folder

log = logging.getLogger("harjax")

_SOURCES = Path(__file__).parent / "native"
_KERNELS = {
    "lstm": ("lstm_forward", "lstm_backward"),
    "conv": ("conv_forward", "conv_input_gradient", "conv_weight_gradient"),
    "spectral": ("spectral_forward", "spectral_backward"),
    "winograd": ("winograd_forward", "winograd_backward"),
    "pool": ("pool_forward", "pool_backward"),
    "norm": ("norm_forward", "norm_backward"),
}
_FLAGS = "-std=c++17 -O3 -ffp-contract=fast -fno-trapping-math -shared -fPIC -fvisibility=hidden -w"

_lock = threading.Lock()


def cpu_identity() -> str:
    """A cache on a shared disk may serve several kinds of CPU."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.processor())
    return hashlib.sha256(features.encode()).hexdigest()[:8]


def compile_command(name: str, output: Path, compiler: str, target: str) -> list[str]:
    """`target` is the flag that names the CPU."""
    source = [f"-I{jax.ffi.include_dir()}", str(_SOURCES / f"{name}.cc")]
    return [*shlex.split(compiler), target, *_FLAGS.split(), *source, "-o", str(output)]


def _build(name: str) -> Path:
    compiler = os.environ.get("CXX", "c++")
    target = "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"
    identity = hashlib.sha256(f"{cpu_identity()} {jax.__version__} {compiler} {_FLAGS}".encode())
    for source in sorted(_SOURCES.iterdir()):
        identity.update(source.read_bytes())
    library = cache_folder("kernels") / f"{name}-{identity.hexdigest()[:16]}.so"
    with FileLock(f"{library}.lock"):
        if not library.exists():
            with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
                built = Path(scratch) / library.name
                subprocess.run(compile_command(name, built, compiler, target), check=True, capture_output=True)
                built.replace(library)
    return library


@functools.cache
def _register(library: str) -> None:
    loaded = ctypes.CDLL(str(_build(library)))
    for name in _KERNELS[library]:
        jax.ffi.register_ffi_target(
            f"harjax_{name}", jax.ffi.pycapsule(getattr(loaded, f"harjax_{name}")), platform="cpu"
        )


@functools.cache
def available() -> bool:
    """The smallest library is tried here. The others are built when a model first needs them."""
    if os.environ.get("HARJAX_KERNELS") == "0":
        return False
    try:
        _register("pool")
    except (OSError, subprocess.CalledProcessError) as error:
        reason = error if isinstance(error, OSError) else error.stderr.decode(errors="replace")[:200]
        log.warning("Training is slower without the native kernels, which need a C++ compiler (%s).", reason)
        return False
    return True


def call(name: str, shapes: list[tuple[int, ...]], *operands: jax.Array) -> list[jax.Array]:
    """Run a kernel on float32 arrays. It checks their types and shapes, and under vmap loops over the leading axes."""
    with _lock:
        _register(name.partition("_")[0])
    results = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    return list(jax.ffi.ffi_call(f"harjax_{name}", results, vmap_method="broadcast_all")(*operands))
