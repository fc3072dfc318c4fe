"""A convolution and the max pooling after it as one layer, so that the wide image between them is not stored."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from harjax.layers import implementation, kernels
from harjax.layers.conv import Conv, Padding, conv, output_shape
from harjax.layers.pooling import cell, max_pool

_FEW_CHANNELS = 16  # with more, the products outweigh the image, and `conv` may have a quicker way


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _native(x: Array, w: Array, pool: int) -> Array:
    return _forward(x, w, pool)[0]


def _forward(x: Array, w: Array, pool: int) -> tuple[Array, tuple[Array, ...]]:
    batch, length, *rest = output_shape(x, w)
    y, winners = kernels.call("conv_pooled_forward", [(batch, -(-length // pool), *rest)] * 2, x, w, cell((pool, 1)))
    return y, (x, w, winners)


def _backward(pool: int, saved: tuple[Array, ...], dy: Array) -> tuple[Array, Array]:
    """Run the backward pass. XLA drops the gradient of `x` where nothing uses it."""
    x, w, winners = saved
    (dw,) = kernels.call("conv_pooled_weight_gradient", [w.shape], x, cell((pool, 1)), winners, dy)
    (between,) = kernels.call("pool_backward", [output_shape(x, w)], dy, cell((pool, 1)), winners)
    return kernels.call("conv_input_gradient", [x.shape], between, w)[0], dw


_native.defvjp(_forward, _backward)


def pooled_conv(x: Array, w: Array, padding: Padding, pool: int) -> Array:
    """Convolve, and then take the maximum of each `pool` steps.

    The pooling is along time, and padded so that no step is left over.
    """
    if implementation.current("conv", "pool") == "native" and x.shape[3] <= _FEW_CHANNELS:
        return _native(jnp.pad(x, ((0, 0), *padding, (0, 0))), w, pool)
    return max_pool(conv(x, w, padding), (pool, 1), same=True)


class PooledConv(Conv):
    """A convolution layer that also pools along time."""

    pool: int = 1

    def _convolve(self, x: Array, w: Array, padding: Padding) -> Array:
        return pooled_conv(x, w, padding, self.pool)
