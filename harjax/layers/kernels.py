"""Loads the C++ kernels in `native/` on first use, and calls them through `jax.ffi`."""

import ctypes
import functools
import logging
import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp

from harjax.cores import cores
from harjax.kernel_build import build

log = logging.getLogger("harjax")

half: ContextVar[bool] = ContextVar("half", default=False)  # whether the products now traced round to bfloat16

_lock = threading.Lock()


@functools.cache
def _library(name: str) -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(build(name)))
    if name == "team":
        loaded.harjax_occupy(cores(), 0)
    elif name != "gemm":
        loaded.harjax_connect(_library("gemm").harjax_gemm, _library("team").harjax_team)
    return loaded


@functools.cache
def _register(library: str, symbol: str) -> None:
    jax.ffi.register_ffi_target(symbol, jax.ffi.pycapsule(getattr(_library(library), symbol)), platform="cpu")


@functools.cache
def obstacle() -> str | None:
    """Why there are no kernels, if so. The smallest library is tried here; the others are built when first needed."""
    if os.environ.get("HARJAX_KERNELS") == "0":
        return ""
    try:
        _library("team")
    except (OSError, subprocess.CalledProcessError) as error:
        return str(error) if isinstance(error, OSError) else error.stderr.decode(errors="replace")[:200]
    return None


@functools.cache
def available() -> bool:
    """For training, which is much slower without them and says so."""
    if reason := obstacle():
        log.warning("Training is slower without the native kernels, which need a C++ compiler (%s).", reason)
    return reason is None


def has_bfloat16() -> bool:
    return available() and bool(ctypes.c_int.in_dll(_library("gemm"), "harjax_has_bfloat16").value)


@contextmanager
def occupying(count: int = 1) -> Iterator[None]:
    """Count so many cores as busy. The kernels spread their work over the cores that are left."""
    if jax.default_backend() != "cpu" or obstacle() is not None:
        yield
        return
    _library("team").harjax_occupy(cores(), count)
    try:
        yield
    finally:
        _library("team").harjax_occupy(cores(), -count)


def call(name: str, shapes: list[tuple[int, ...]], *operands: jax.Array, in_place: int = 0) -> list[jax.Array]:
    """Run a kernel on float32 arrays. It checks their types and shapes, and under vmap loops over the leading axes.

    The last `in_place` operands may be overwritten by the first results.
    """
    symbol = f"harjax_{name}{'_half' * half.get()}"
    with _lock:
        _register(name.partition("_")[0], symbol)
    results = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    aliases = {len(operands) - in_place + i: i for i in range(in_place)}
    return list(jax.ffi.ffi_call(symbol, results, vmap_method="broadcast_all", input_output_aliases=aliases)(*operands))
