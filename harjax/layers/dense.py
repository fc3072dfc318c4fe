"""The dense layer of the built-in models: Flax's, with its product on the native kernel."""

from typing import Any

import jax
from flax import linen as nn
from jax import Array

from harjax.layers import implementation, kernels

_GLOROT = nn.initializers.glorot_uniform()


@jax.custom_vjp
def native_product(x: Array, w: Array) -> Array:
    """Multiply [row, input] by [input, output] on the native kernel."""
    return kernels.call("dense_forward", [(len(x), w.shape[1])], x, w)[0]


def _backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, w = saved
    (dx,) = kernels.call("dense_input_gradient", [x.shape], dy, w)
    (dw,) = kernels.call("dense_weight_gradient", [w.shape], x, dy)
    return dx, dw


native_product.defvjp(lambda x, w: (native_product(x, w), (x, w)), _backward)


def product(x: Array, w: Array, dimensions: Any, **options: Any) -> Array:
    """Stand in for `lax.dot_general` as `nn.Dense` calls it: over the last axis of `x` and the first of `w`."""
    if implementation.current() != "native":
        return jax.lax.dot_general(x, w, dimensions, **options)
    return native_product(x.reshape(-1, len(w)), w).reshape(*x.shape[:-1], -1)


def dense(units: int, kernel_init: nn.initializers.Initializer = _GLOROT) -> nn.Dense:
    """Make a dense layer that uses the fast product."""
    return nn.Dense(units, kernel_init=kernel_init, dot_general=product)
