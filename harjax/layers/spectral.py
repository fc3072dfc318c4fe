"""A long 1-D convolution in the frequency domain, with every transform a matrix product."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array


@functools.cache
def _matrices(length: int, taps: int, before: int, after: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S, K and R such that the convolution is R @ ((S @ signal) * (K @ kernel)), all real."""
    outputs = length + before + after - taps + 1
    n = max(length + max(before, after), taps)  # the two paddings may share their zeros on a circle
    frequencies = np.arange(n // 2 + 1)[:, None]
    signal = np.exp(-2j * np.pi * frequencies * (np.arange(length) + before) / n)
    kernel = np.exp(2j * np.pi * frequencies * np.arange(taps) / n)
    back = np.exp(2j * np.pi * frequencies * np.arange(outputs) / n) * np.where(2 * frequencies % n, 2, 1) / n
    # Gauss's trick: a complex product in three real ones.
    s = np.concatenate([signal.real + signal.imag, signal.real, signal.imag])
    k = np.concatenate([kernel.real, kernel.imag - kernel.real, kernel.real + kernel.imag])
    r = np.concatenate([back.real - back.imag, -back.imag, -back.real]).T
    return s.astype(np.float32), k.astype(np.float32), r.astype(np.float32)


def pays(batch: int, length: int, taps: int, channels: int, filters: int) -> bool:
    """Whether it needs well under half the multiplications of the direct sum."""
    components = 1.5 * (length + taps)
    spectral = components * (batch * length * (channels + filters) + (batch + taps) * channels * filters)
    return 2.5 * spectral < batch * length * taps * channels * filters


def spectral_conv(x: Array, w: Array, before: int, after: int) -> Array:
    """[batch, time, channel] with [tap, channel, filter], zero-padded in time."""
    s, k, r = _matrices(x.shape[1], len(w), before, after)
    products = jnp.einsum("pt,btc->pbc", s, x) @ jnp.einsum("pk,kcf->pcf", k, w)
    return jnp.einsum("tp,pbf->btf", r, products)
