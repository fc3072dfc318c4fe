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

from harjax.compilers import REMEDY
from harjax.cores import cores
from harjax.kernel_build import COMMON, build

log = logging.getLogger("harjax")

half: ContextVar[bool] = ContextVar("half", default=False)  # whether the products now traced round to bfloat16
registered: set[str] = set()

_lock = threading.Lock()


@functools.cache
def _library(name: str) -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(build(name)))
    if name == "team":
        loaded.harjax_occupy(cores(), 0)
    elif name != "gemm":
        loaded.harjax_connect(_library("gemm").harjax_gemm, _library("team").harjax_team)
    return loaded


def register(symbol: str) -> None:
    """Let programs call the kernel `harjax_LIBRARY_...`."""
    with _lock:
        if symbol not in registered:
            function = getattr(_library(symbol.split("_")[1]), symbol)
            jax.ffi.register_ffi_target(symbol, jax.ffi.pycapsule(function), platform="cpu")
            registered.add(symbol)


@functools.cache
def _failure(name: str) -> str | None:
    """Say in one line why a library cannot be built, if it cannot."""
    try:
        _library(name)
    except OSError as error:
        return str(error)
    except subprocess.CalledProcessError as error:
        lines = error.stderr.decode(errors="replace").strip().splitlines() or ["no reason is given"]
        cause = next((line for line in lines if "error" in line), lines[0])
        return f"{name}.cc does not build: {cause.rpartition('error: ')[2][:160]}"
    return None


@functools.cache
def obstacle() -> str | None:
    """Say why there are no kernels at all, if so. Libraries that only some layers need are built when they ask."""
    if os.environ.get("HARJAX_KERNELS") == "0":
        return ""
    return next(filter(None, map(_failure, COMMON)), None)


@functools.cache
def available() -> bool:
    """Say whether the kernels can be used, and warn if not, since training is much slower without them."""
    if reason := obstacle():
        log.warning("Training is slower without the native kernels, which need a C++ compiler (%s). %s", reason, REMEDY)
    return reason is None


@functools.cache
def builds(library: str) -> bool:
    """Say whether the library of one kind of layer can be used."""
    if reason := _failure(library):
        log.warning("One kind of layer is slower without its native kernel (%s).", reason)
    return reason is None


def has_bfloat16() -> bool:
    """Say whether the kernels can multiply in bfloat16 on this CPU."""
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
    symbol = f"harjax_{name}_half" if half.get() else f"harjax_{name}"
    register(symbol)
    results = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    aliases = {len(operands) - in_place + i: i for i in range(in_place)}
    return list(jax.ffi.ffi_call(symbol, results, vmap_method="broadcast_all", input_output_aliases=aliases)(*operands))
