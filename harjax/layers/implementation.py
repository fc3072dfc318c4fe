"""Which implementation the layers trace: native kernels, matrix products, or plain `lax`."""

import functools
import logging
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Literal

import jax

from harjax.layers import kernels

log = logging.getLogger("harjax")

Implementation = Literal["native", "portable", "plain"]

_forced: ContextVar[Implementation | None] = ContextVar("path", default=None)


def current(*libraries: str) -> Implementation:
    """Give the implementation to trace now. It is native only if the named kernel libraries build too."""
    path = _forced.get() or ("native" if jax.default_backend() == "cpu" and kernels.available() else "portable")
    if path == "native" and not all(map(kernels.builds, libraries)):
        return "portable"
    return path


@contextmanager
def using(path: Implementation) -> Iterator[None]:
    """Trace with one path. Enter it inside the jitted function: jit's cache cannot see it."""
    token = _forced.set(path)
    try:
        yield
    finally:
        _forced.reset(token)


@functools.cache
def has_bfloat16() -> bool:
    """Say whether products in bfloat16 are faster here. It is asked when they are wanted, so it warns if not."""
    device = jax.local_devices()[0]
    nvidia = re.fullmatch(r"(\d+)\.\d+", str(getattr(device, "compute_capability", "")))
    if device.platform == "cpu":
        is_faster = kernels.has_bfloat16()
        needs = "the native kernels and avx512_bf16"
    else:
        is_faster = not nvidia or int(nvidia[1]) >= 8
        needs = "compute capability 8"
    if not is_faster:
        log.warning(
            "train.precision: bfloat16 would be slower on this machine, since it needs %s. Using float32.", needs
        )
    return is_faster


@contextmanager
def bfloat16(on: bool) -> Iterator[None]:
    """Trace the layers' products, and their gradients, with operands rounded to bfloat16 and sums in float32."""
    token = kernels.half.set(on)
    try:
        yield
    finally:
        kernels.half.reset(token)


def layer_precision() -> AbstractContextManager[None]:
    """Give a context in which JAX's own products follow `bfloat16` too.

    The input's filters and features stay outside.
    """
    return jax.default_matmul_precision("BF16_BF16_F32") if kernels.half.get() else nullcontext()


def _identity(x: jax.Array, in_place: bool) -> jax.Array:
    return kernels.call("dense_identity", [x.shape], jax.numpy.zeros(0, x.dtype), x, in_place=in_place)[0]


@jax.custom_jvp
def _through_a_kernel(x: jax.Array) -> jax.Array:
    return _identity(x, in_place=True)


_through_a_kernel.defjvps(lambda tangent, *_: tangent)


def copied(x: jax.Array) -> jax.Array:
    """Copy an array for a loop to overwrite.

    A kernel's copy of a large array lands on huge pages, and XLA's does not.
    """
    if current() != "native" or x.dtype != "float32" or x.size < 2**20:
        return x
    return _identity(x, in_place=False)


def settled(x: jax.Array) -> jax.Array:
    """Make XLA finish `x` before it is used. Fused into a concatenation, a logarithm is not vectorised.

    On a CPU, XLA fuses across its own barrier, but not across a kernel.
    """
    return _through_a_kernel(x) if current() == "native" and x.dtype == "float32" and x.size else x
