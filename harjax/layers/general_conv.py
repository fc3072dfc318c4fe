"""Any `lax.conv_general_dilated`, rewritten as the stride-1 convolution that the kernels have."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.layers.conv import conv

_NONE = ((0, 0), (0, 0))
_SEPARATE_GROUPS = 8  # more groups than this are too narrow for a matrix product each


def shifted(x: Array, size: Sequence[int], strides: Sequence[int], dilation: Sequence[int]) -> Iterator[Array]:
    """Give what each tap of a window sees, at every position of the window."""
    spans = (np.array(size) - 1) * dilation + 1
    positions = (np.array(x.shape) - spans) // strides + 1
    for tap in itertools.product(*map(range, size)):
        first = np.multiply(tap, dilation)
        stop = first + (positions - 1) * strides + 1
        yield jax.lax.slice(x, first.tolist(), stop.tolist(), strides)


def _padded(x: Array, axis: int, before: int, after: int) -> Array:
    """Pad one axis with zeros. A negative amount cuts."""
    return jax.lax.pad(x, np.float32(0), [(before, after, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)])


def _along_time(x: Array, w: Array, padding: tuple[int, int], stride: int, dilation: int, spacing: int) -> Array | None:
    """Convolve [batch, time, channel] with [tap, channel, filter].

    The answer is None if more than one of the last three arguments is above 1.
    """
    batch, length, channels = x.shape
    taps, _, filters = w.shape
    before, after = padding
    outputs = ((length - 1) * spacing + before + after - (taps - 1) * dilation) // stride + 1
    if sorted((stride, dilation, spacing))[1] > 1:
        return None
    if stride > 1:  # the samples of one stride become channels
        wide = -(-taps // stride)
        x = _padded(x, 1, before, (outputs + wide - 1) * stride - length - before)
        x = x.reshape(batch, -1, 1, stride * channels)
        return conv(x, _padded(w, 0, 0, wide * stride - taps).reshape(wide, 1, -1, filters), _NONE)[:, :, 0]
    if dilation > 1:  # each of the interleaved series becomes a row
        x = _padded(x, 1, before, after + -outputs % dilation).reshape(batch, -1, dilation, channels)
        return conv(x, w[:, None], _NONE).reshape(batch, -1, filters)[:, :outputs]
    if spacing > 1:  # a transposed convolution: each phase of the output has its own share of the taps
        lead = -(-before // spacing)
        steps = -(-outputs // spacing)
        offset = lead * spacing - before
        wide = -(-(taps + offset + spacing - 1) // spacing)
        phases = [_padded(w, 0, offset + p, wide * spacing - taps - offset - p)[::spacing] for p in range(spacing)]
        x = _padded(x, 1, lead, steps + wide - 1 - length - lead)[:, :, None]
        return conv(x, jnp.concatenate(phases, axis=2)[:, None], _NONE).reshape(batch, -1, filters)[:, :outputs]
    if min(padding) < 0 or max(padding) >= taps:
        x = _padded(x, 1, before, after)
        padding = (0, 0)
    return conv(x[:, :, None], w[:, None], (padding, (0, 0)))[:, :, 0]


def _channels_last(x: Array, w: Array, groups: int, params: dict[str, Any]) -> Array:
    """Convolve [batch, *space, channel] with [*space, channel of a group, filter]."""
    if 1 < groups <= _SEPARATE_GROUPS and w.shape[-2] > 1:
        pairs = zip(jnp.split(x, groups, -1), jnp.split(w, groups, -1))
        return jnp.concatenate([_channels_last(a, b, 1, params) for a, b in pairs], axis=-1)

    padding = params["padding"]
    strides = params["window_strides"]
    dilation = params["rhs_dilation"]
    spacing = params["lhs_dilation"]
    if groups == 1 and x.ndim == 3:
        y = _along_time(x, w, padding[0], strides[0], dilation[0], spacing[0])
        if y is not None:
            return y
    if groups == 1 and x.ndim == 4 and {*strides, *dilation, *spacing} == {1} and np.min(padding) >= 0:
        return conv(x, w, padding)
    x = jax.lax.pad(x, np.float32(0), [(0, 0, 0), *((*edges, d - 1) for edges, d in zip(padding, spacing)), (0, 0, 0)])
    taps = list(shifted(x, (1, *w.shape[:-2], 1), (1, *strides, 1), (1, *dilation, 1)))
    w = w.reshape(len(taps), w.shape[-2], groups, -1)
    leading = taps[0].shape[:-1]
    if w.shape[1] == 1 and groups > 1:  # depthwise
        gains = w.reshape(len(taps), *[1] * len(leading), -1)
        return functools.reduce(
            jnp.add, (jnp.repeat(tap, w.shape[3], axis=-1) * gain for tap, gain in zip(taps, gains))
        )
    patches = jnp.stack(taps, axis=-2).reshape(-1, len(taps), groups, w.shape[1])
    return jnp.einsum("nkgc,kcgf->ngf", patches, w).reshape(*leading, -1)


def general_conv(x: Array, w: Array, *, dimension_numbers: Any, feature_group_count: int, **params: Any) -> Array:
    """Stand in for the `lax` primitive of a convolution, with the same parameters."""
    (batch, channel, *space), (filters, inputs, *taps), out = dimension_numbers
    y = _channels_last(
        x.transpose(batch, *space, channel), w.transpose(*taps, inputs, filters), feature_group_count, params
    )
    return y.transpose(np.argsort([out[0], *out[2:], out[1]]).tolist())
