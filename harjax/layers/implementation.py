"""Which implementation the layers trace: native kernels, matrix products, or plain `lax`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

import jax

from harjax.layers import kernels

Implementation = Literal["native", "portable", "plain"]

_forced: ContextVar[Implementation | None] = ContextVar("path", default=None)


def current() -> Implementation:
    return _forced.get() or ("native" if jax.default_backend() == "cpu" and kernels.available() else "portable")


@contextmanager
def using(path: Implementation) -> Iterator[None]:
    """Trace with one path. Enter it inside the jitted function: jit's cache cannot see it."""
    token = _forced.set(path)
    try:
        yield
    finally:
        _forced.reset(token)


def has_bfloat16() -> bool:
    """Whether products in bfloat16 would be faster here."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return kernels.has_bfloat16()
    nvidia = str(getattr(device, "compute_capability", ""))
    return not nvidia.replace(".", "", 1).isdigit() or float(nvidia) >= 8


@contextmanager
def bfloat16(on: bool) -> Iterator[None]:
    """Trace the layers' products, and their gradients, with operands rounded to bfloat16 and sums in float32."""
    token = kernels.half.set(on)
    try:
        yield
    finally:
        kernels.half.reset(token)


def settled(x: jax.Array) -> jax.Array:
    """Make XLA finish `x` before it is used. Fused into a concatenation, a logarithm is not vectorised."""
    return x if current() == "plain" else jax.lax.optimization_barrier(x)
