"""Batch normalisation over the last axis."""

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.layers import implementation, kernels

EPSILON = 1e-5
MOMENTUM = 0.9


def plain_normalise(x: Array, scale: Array, bias: Array) -> tuple[Array, Array, Array]:
    """Normalise [rows, channel], and give the result, the batch's mean and its variance."""
    mean = x.mean(0)
    variance = x.var(0)
    return (x - mean[None]) * (scale * jax.lax.rsqrt(variance + EPSILON))[None] + bias[None], mean, variance


def normalise(x: Array, scale: Array, bias: Array) -> tuple[Array, Array, Array]:
    """Normalise [rows, channel] by the fastest path, and give the result, the mean and the variance."""
    if implementation.current("norm") == "native":
        return _native_normalise(x, scale, bias)
    return plain_normalise(x, scale, bias)


@jax.custom_vjp
def _native_normalise(x: Array, scale: Array, bias: Array) -> tuple[Array, Array, Array]:
    return _native_forward(x, scale, bias)[0]


def _native_forward(x: Array, scale: Array, bias: Array) -> tuple[tuple[Array, Array, Array], tuple[Array, ...]]:
    y, mean, variance = kernels.call("norm_forward", [x.shape, scale.shape, scale.shape], x, scale, bias)
    return (y, mean, variance), (x, scale, mean, variance)


def _native_backward(saved: tuple[Array, ...], cotangents: tuple[Array, ...]) -> tuple[Array, ...]:
    """Run the backward pass.

    The mean and variance only feed the running statistics, so their cotangents are ignored.
    """
    return tuple(kernels.call("norm_backward", [saved[0].shape, *[saved[1].shape] * 2], *saved, cotangents[0]))


_native_normalise.defvjp(_native_forward, _native_backward)


class BatchNorm(nn.Module):
    """Batch normalisation over the last axis, with running statistics for prediction.

    Example:
        ```python
        y = BatchNorm()(x, train)
        ```
    """

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        shape = x.shape[-1:]
        scale = self.param("scale", nn.initializers.ones, shape, x.dtype)
        bias = self.param("bias", nn.initializers.zeros, shape, x.dtype)
        mean = self.variable("batch_stats", "mean", jnp.zeros, shape, x.dtype)
        variance = self.variable("batch_stats", "variance", jnp.ones, shape, x.dtype)
        if not train:
            gain = scale * jax.lax.rsqrt(variance.value + EPSILON)
            leading = (None,) * (x.ndim - 1)
            return x * gain[leading] + (bias - mean.value * gain)[leading]
        y, batch_mean, batch_variance = normalise(x.reshape(-1, *shape), scale, bias)
        mean.value = MOMENTUM * mean.value + (1 - MOMENTUM) * batch_mean
        variance.value = MOMENTUM * variance.value + (1 - MOMENTUM) * batch_variance
        return y.reshape(x.shape)
