"""Non-overlapping pooling of [batch, time, row, channel] images.

It avoids `lax.reduce_window`, which trains slowly on a CPU and which the ONNX and Core ML converters mishandle.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from harjax.layers import implementation, kernels
from harjax.layers.conv import check_fits


def _cells(x: Array, size: tuple[int, int]) -> Array:
    """Reshape to [batch * cells in time, time, cells in a row, row, channel], since Core ML allows five axes."""
    height = x.shape[1] // size[0]
    width = x.shape[2] // size[1]
    return x[:, : height * size[0], : width * size[1]].reshape(-1, size[0], width, size[1], x.shape[3])


def cell(size: tuple[int, int]) -> Array:
    """Give an empty array that carries the sizes to a kernel."""
    return jnp.zeros((*size, 0), jnp.float32)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _native_max(x: Array, size: tuple[int, int], shape: tuple[int, ...]) -> Array:
    return _forward(x, size, shape)[0]


def _forward(x: Array, size: tuple[int, int], shape: tuple[int, ...]) -> tuple[Array, tuple[Array, Array]]:
    """Run forward. Only each winner's position is kept for the backward pass."""
    y, winners = kernels.call("pool_forward", [shape, shape], x, cell(size))
    return y, (winners, jnp.zeros((*x.shape, 0), jnp.float32))


def _backward(size: tuple[int, int], shape: tuple[int, ...], saved: tuple[Array, Array], dy: Array) -> tuple[Array]:
    return (kernels.call("pool_backward", [saved[1].shape[:-1]], dy, cell(size), saved[0])[0],)


_native_max.defvjp(_forward, _backward)


def max_pool(x: Array, size: tuple[int, int], same: bool = False) -> Array:
    """Take the maximum of each cell of an image. The cells do not overlap.

    Args:
        x: The image, as [batch, time, row, channel].
        size: The steps and the rows of a cell.
        same: Pad time, so that no step is left over.

    Returns:
        The smaller image.

    Raises:
        HarjaxError: If the image is smaller than a cell.
    """
    spare = -x.shape[1] % size[0] if same else 0
    check_fits(x, (size[0] - spare, size[1]), "pooling")
    shape = (len(x), (x.shape[1] + spare) // size[0], x.shape[2] // size[1], x.shape[3])
    if implementation.current("pool") == "native":
        return _native_max(x, size, shape)
    padding = ((0, 0), (spare // 2, spare - spare // 2), (0, 0), (0, 0))
    return _cells(jnp.pad(x, padding, constant_values=-3e38), size).max((1, 3)).reshape(shape)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _native_average(x: Array, size: tuple[int, int]) -> Array:
    shape = (len(x), x.shape[1] // size[0], x.shape[2] // size[1], x.shape[3])
    return kernels.call("pool_rectified_forward", [shape], x, cell(size))[0]


_native_average.defvjp(
    lambda x, size: (_native_average(x, size), x),
    lambda size, x, dy: tuple(kernels.call("pool_rectified_backward", [x.shape], dy, cell(size), x)),
)


def relu_average_pool(x: Array, size: tuple[int, int]) -> Array:
    """Apply a ReLU and an average pooling, in one pass over the image."""
    check_fits(x, size, "pooling")
    if implementation.current("pool") == "native":
        return _native_average(x, size)
    return _cells(jax.nn.relu(x), size).mean((1, 3)).reshape(len(x), -1, x.shape[2] // size[1], x.shape[3])
