"""Non-overlapping pooling of [batch, time, row, channel] images. `reduce_window` trains slowly on a CPU."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from harjax.layers import kernels, paths
from harjax.layers.conv import check_fits


def _cells(x: Array, size: tuple[int, int]) -> Array:
    check_fits(x, size, "pooling")
    height, width = x.shape[1] // size[0], x.shape[2] // size[1]
    return x[:, : height * size[0], : width * size[1]].reshape(len(x), height, size[0], width, size[1], -1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _native_max(x: Array, size: tuple[int, int], shape: tuple[int, ...]) -> Array:
    return _forward(x, size, shape)[0]


def _forward(x: Array, size: tuple[int, int], shape: tuple[int, ...]) -> tuple[Array, tuple[Array, Array]]:
    """Only each winner's position is kept for the backward pass. Empty arrays carry the sizes."""
    y, winners = kernels.call("pool_forward", [shape, shape], x, jnp.zeros((*size, 0)))
    return y, (winners, jnp.zeros((*x.shape, 0)))


def _backward(size: tuple[int, int], shape: tuple[int, ...], saved: tuple[Array, Array], dy: Array) -> tuple[Array]:
    return (kernels.call("pool_backward", [saved[1].shape[:-1]], dy, jnp.zeros((*size, 0)), saved[0])[0],)


_native_max.defvjp(_forward, _backward)


def max_pool(x: Array, size: tuple[int, int], same: bool = False) -> Array:
    """`same` pads time, so that no step is left over."""
    spare, path = -x.shape[1] % size[0] if same else 0, paths.current()
    check_fits(x, (size[0] - spare, size[1]), "pooling")
    if path == "native":
        return _native_max(x, size, (len(x), (x.shape[1] + spare) // size[0], x.shape[2] // size[1], x.shape[3]))
    padding = ((0, 0), (spare // 2, spare - spare // 2), (0, 0), (0, 0))
    if path == "plain":
        return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, *size, 1), (1, *size, 1), padding)
    return _cells(jnp.pad(x, padding, constant_values=-jnp.inf), size).max((2, 4))


def average_pool(x: Array, size: tuple[int, int]) -> Array:
    if paths.current() == "plain":
        return jax.lax.reduce_window(x, 0.0, jax.lax.add, (1, *size, 1), (1, *size, 1), "VALID") / (size[0] * size[1])
    return _cells(x, size).mean((2, 4))
