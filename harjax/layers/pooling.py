"""Non-overlapping pooling of [batch, time, row, channel] images, as reshapes: `reduce_window` trains slowly."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from harjax.layers import paths
from harjax.layers.conv import check_fits


def _cells(x: Array, size: tuple[int, int]) -> Array:
    check_fits(x, size, "pooling")
    height, width = x.shape[1] // size[0], x.shape[2] // size[1]
    return x[:, : height * size[0], : width * size[1]].reshape(len(x), height, size[0], width, size[1], -1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _largest(cells: Array, size: tuple[int, int]) -> Array:
    return _largest_forward(cells, size)[0]


def _largest_forward(cells: Array, size: tuple[int, int]) -> tuple[Array, Array]:
    """Only the winner's position is kept for the backward pass, not the whole input."""
    best = cells[:, :, 0, :, 0]
    winner = jnp.zeros(best.shape, jnp.int32)
    for position in range(1, size[0] * size[1]):
        rival = cells[:, :, position // size[1], :, position % size[1]]
        best, winner = jnp.maximum(best, rival), jnp.where(rival > best, position, winner)
    return best, winner


def _largest_backward(size: tuple[int, int], winner: Array, dy: Array) -> tuple[Array]:
    positions = jnp.arange(size[0] * size[1]).reshape(1, 1, size[0], 1, size[1], 1)
    return (jnp.where(winner[:, :, None, :, None] == positions, dy[:, :, None, :, None], 0.0),)


_largest.defvjp(_largest_forward, _largest_backward)


def max_pool(x: Array, size: tuple[int, int], same: bool = False) -> Array:
    """`same` pads time, so that no step is left over."""
    spare = -x.shape[1] % size[0] if same else 0
    padding = ((spare // 2, spare - spare // 2), (0, 0))
    if paths.current() == "plain":
        return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, *size, 1), (1, *size, 1), ((0, 0), *padding, (0, 0)))
    return _largest(_cells(jnp.pad(x, ((0, 0), *padding, (0, 0)), constant_values=-jnp.inf), size), size)


def average_pool(x: Array, size: tuple[int, int]) -> Array:
    if paths.current() == "plain":
        return jax.lax.reduce_window(x, 0.0, jax.lax.add, (1, *size, 1), (1, *size, 1), "VALID") / (size[0] * size[1])
    return _cells(x, size).mean((2, 4))
