"""Stride-1 convolution of [batch, time, row, channel] images. One row makes it 1-D.

On a CPU, `lax.conv_general_dilated` trains over ten times slower inside a loop than outside one.
"""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array, lax

from harjax.errors import HarjaxError
from harjax.layers import implementation, kernels, spectral, winograd

_FEW_CHANNELS = 16  # which leave much of a vector empty
_MOST_WASTE = 3  # times the products of the direct convolution

Padding = tuple[tuple[int, int], tuple[int, int]]


def xla_conv(x: Array, w: Array, **options: Any) -> Array:
    """Call `lax.conv_general_dilated`. It runs in bfloat16 only if its operands are, and then still sums in float32."""
    if not kernels.half.get():
        return lax.conv_general_dilated(x, w, **options)
    options |= {"precision": lax.Precision.DEFAULT, "preferred_element_type": None}
    return lax.conv_general_dilated(x.astype(jnp.bfloat16), w.astype(jnp.bfloat16), **options).astype(x.dtype)


def plain_conv(x: Array, w: Array, padding: Padding) -> Array:
    """Convolve with XLA's own operation, which any exporter understands."""
    numbers = ("NHWC", "HWIO", "NHWC")
    return xla_conv(x, w, window_strides=(1, 1), padding=padding, dimension_numbers=numbers)


def output_shape(x: Array, w: Array) -> tuple[int, ...]:
    """Give the shape of a convolution's result, without padding."""
    return x.shape[0], x.shape[1] - w.shape[0] + 1, x.shape[2] - w.shape[1] + 1, w.shape[3]


def _product_conv(x: Array, w: Array) -> Array:
    _, height, width, filters = output_shape(x, w)
    shifted = [x[:, i : i + height, j : j + width] for i in range(w.shape[0]) for j in range(w.shape[1])]
    return jnp.concatenate(shifted, axis=-1) @ w.reshape(-1, filters)


@jax.custom_vjp
def _native_conv(x: Array, w: Array) -> Array:
    return kernels.call("conv_forward", [output_shape(x, w)], x, w)[0]


def _native_backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, w = saved
    (dx,) = kernels.call("conv_input_gradient", [x.shape], dy, w)
    (dw,) = kernels.call("conv_weight_gradient", [w.shape], x, dy)
    return dx, dw


_native_conv.defvjp(lambda x, w: (_native_conv(x, w), (x, w)), _native_backward)


def _pays_as_one_row(x: Array, w: Array) -> bool:
    """Say whether an image is convolved faster as one row of many channels, though that may take more products."""
    _, kernel_rows, channels, _ = w.shape
    waste = x.shape[2] / kernel_rows
    return kernel_rows > 1 and waste <= (_MOST_WASTE if channels <= _FEW_CHANNELS else 1)


def _banded(w: Array, rows: int, padding: tuple[int, int]) -> Array:
    """Give the kernel of the 1-D convolution whose channels are all the rows' channels, side by side."""
    taps, kernel_rows, channels, filters = w.shape
    output_rows = rows + sum(padding) - kernel_rows + 1
    row_read = np.arange(output_rows)[:, None] + np.arange(kernel_rows) - padding[0]
    reads = np.arange(rows)[:, None, None] == row_read  # [row, output row, kernel row]
    banded = jnp.einsum("iok,tkcf->ticof", reads.astype(w.dtype), w, precision="highest")
    return banded.reshape(taps, 1, rows * channels, output_rows * filters)


def conv(x: Array, w: Array, padding: Padding) -> Array:
    """Convolve [batch, time, row, channel] with `w`, which is [time, row, channel, filter]."""
    path = implementation.current()
    if path == "plain" or jax.default_backend() != "cpu":
        return plain_conv(x, w, padding)
    if path == "native" and _pays_as_one_row(x, w):
        y = conv(x.reshape(*x.shape[:2], 1, -1), _banded(w, x.shape[2], padding[1]), (padding[0], (0, 0)))
        return y.reshape(*y.shape[:2], -1, w.shape[3])
    if x.shape[2] == w.shape[1] == 1 and spectral.pays(len(x), x.shape[1], len(w), w.shape[2], w.shape[3]):
        return spectral.spectral_conv(x[:, :, 0], w[:, 0], *padding[0])[:, :, None]
    if path == "native" and padding[1] == (0, 0) and winograd.pays(x.shape, w.shape) and kernels.builds("winograd"):
        return winograd.winograd_conv(x, w, *padding[0])
    x = jnp.pad(x, ((0, 0), *padding, (0, 0)))
    return _native_conv(x, w) if implementation.current("conv") == "native" else _product_conv(x, w)


def check_fits(x: Array, size: tuple[int, int], what: str) -> None:
    """Refuse an image that is smaller than a layer's kernel, and say which key to change."""
    if x.shape[1] < size[0]:
        problem = f"only {x.shape[1]} steps reach a {what} that spans {size[0]}"
        raise HarjaxError(f"The window is too short for this model: {problem}. Raise window.length.")
    if x.shape[2] < size[1]:
        problem = f"only {x.shape[2]} rows reach a {what} that spans {size[1]}"
        raise HarjaxError(f"Too few channels for this model: {problem}. Use more channels or a smaller kernel.")


def _padding(taps: int, kind: str) -> tuple[int, int]:
    """Give the zeros before and after an axis, for the padding `same` or `valid`."""
    return ((taps - 1) // 2, taps // 2) if kind == "same" else (0, 0)


class Conv(nn.Module):
    """A convolution layer that takes the fastest path for its shape. It takes [batch, time, row, channel].

    Attributes:
        filters: The channels of its output.
        size: The taps along time and along the rows.
        padding: For each of those axes, `same` to keep its length or `valid` to add no zeros.
        use_bias: Whether it adds a bias to each filter.
        kernel_init: Draws its first weights.

    Example:
        ```python
        y = Conv(32, (5, 1), ("same", "valid"))(x[:, :, None])[:, :, 0]  # for x of [batch, time, channel]
        ```
    """

    filters: int
    size: tuple[int, int]
    padding: tuple[Literal["same", "valid"], Literal["same", "valid"]] = ("valid", "valid")
    use_bias: bool = True
    kernel_init: nn.initializers.Initializer = nn.initializers.glorot_uniform()

    def _convolve(self, x: Array, w: Array, padding: Padding) -> Array:
        return conv(x, w, padding)

    @nn.compact
    def __call__(self, x: Array) -> Array:
        time, rows = map(_padding, self.size, self.padding)
        check_fits(x, (self.size[0] - sum(time), self.size[1] - sum(rows)), "convolution")
        kernel = self.param("kernel", self.kernel_init, (*self.size, x.shape[-1], self.filters), x.dtype)
        y = self._convolve(x, kernel, (time, rows))
        if not self.use_bias:
            return y
        return y + self.param("bias", nn.initializers.zeros, (self.filters,), x.dtype)[None, None, None]
