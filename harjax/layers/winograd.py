"""A convolution of 3 or 5 taps along time, with fewer multiplications. `native/winograd.cc` has the method."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from harjax.layers import kernels


def pays(image: tuple[int, ...], weights: tuple[int, ...]) -> bool:
    """Say whether Winograd's convolution is the faster.

    With few channels, or as little input as one window, the transforms cost more than they save.
    """
    taps, rows, channels, filters = weights
    wide = min(channels, filters) >= 8 and channels * filters >= 256
    return taps in (3, 5) and rows == 1 and wide and math.prod(image[:3]) >= 64


def _sizes(before: int, after: int) -> Array:
    return jnp.zeros((before + 1, after + 1, 0), jnp.float32)


@partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def winograd_conv(x: Array, w: Array, before: int, after: int) -> Array:
    """Convolve along time, with `before` and `after` steps of zero padding."""
    shape = (len(x), x.shape[1] + before + after - len(w) + 1, x.shape[2], w.shape[3])
    return kernels.call("winograd_forward", [shape], x, w, _sizes(before, after))[0]


def _forward(x: Any, w: Any, before: int, after: int) -> tuple[Array, tuple[Any, ...]]:
    """Run forward, and keep what the backward pass needs. A first layer's input needs no gradient."""
    return winograd_conv(x.value, w.value, before, after), (x.value, w.value, () if x.perturbed else None)


def _backward(before: int, after: int, saved: tuple[Any, ...], dy: Array) -> tuple[Array | None, Array]:
    x = saved[0]
    w = saved[1]
    wanted = saved[2] is not None
    dx_shape = x.shape if wanted else (0, *x.shape[1:])
    dx, dw = kernels.call("winograd_backward", [dx_shape, w.shape], x, w, _sizes(before, after), dy)
    return dx if wanted else None, dw


winograd_conv.defvjp(_forward, _backward, symbolic_zeros=True)
