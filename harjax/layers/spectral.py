"""A long 1-D convolution in the frequency domain, with every transform a matrix product."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.layers import implementation, kernels


@functools.cache
def _matrices(length: int, taps: int, before: int, after: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the real matrices S, K and R for R @ product(S @ signal, K @ kernel). A frequency has two rows."""
    outputs = length + before + after - taps + 1
    n = max(length + max(before, after), taps)  # the two paddings may share their zeros on a circle
    frequencies = np.arange(n // 2 + 1)[:, None]
    signal = np.exp(-2j * np.pi * frequencies * (np.arange(length) + before) / n)
    kernel = np.exp(2j * np.pi * frequencies * np.arange(taps) / n)
    back = np.exp(2j * np.pi * frequencies * np.arange(outputs) / n) * np.where(2 * frequencies % n, 2, 1) / n
    # With these, Gauss's trick gives the imaginary and the real part of a complex product in three real ones.
    s = np.stack([signal.real, signal.imag], axis=1).reshape(-1, length)
    k = np.stack([kernel.imag - kernel.real, -kernel.imag - kernel.real], axis=1).reshape(-1, taps)
    r = np.stack([-back.imag, back.real], axis=1).reshape(-1, outputs).T
    return s.astype(np.float32), k.astype(np.float32), r.astype(np.float32)


def pays(batch: int, length: int, taps: int, channels: int, filters: int) -> bool:
    """Say whether it needs well under half the multiplications of the direct sum."""
    components = 1.5 * (length + taps)
    spectral = components * (batch * length * (channels + filters) + (batch + taps) * channels * filters)
    return 2.5 * spectral < batch * length * taps * channels * filters


@jax.custom_vjp
def _native(x: Array, w: Array, s: Array, k: Array, r: Array) -> Array:
    return _forward(x, w, s, k, r)[0]


def _forward(x: Array, w: Array, s: Array, k: Array, r: Array) -> tuple[Array, tuple[Array, ...]]:
    shapes = [(len(x), len(r), w.shape[2]), (len(x), len(s), x.shape[2]), (len(s), *w.shape[1:])]
    y, *spectra = kernels.call("spectral_forward", shapes, x, w, s, k, r)
    return y, (*spectra, s, k, r)


def _backward(saved: tuple[Array, ...], dy: Array) -> tuple[Array | None, ...]:
    x, w, s, k, _ = saved
    shapes = [(len(x), s.shape[1], x.shape[2]), (k.shape[1], *w.shape[1:])]
    return *kernels.call("spectral_backward", shapes, *saved, dy), None, None, None


_native.defvjp(_forward, _backward)


def spectral_conv(x: Array, w: Array, before: int, after: int) -> Array:
    """Convolve [batch, time, channel] with [tap, channel, filter], zero-padded in time."""
    s, k, r = _matrices(x.shape[1], len(w), before, after)
    if implementation.current("spectral") == "native":
        return _native(x, w, *map(jnp.asarray, (s, k, r)))
    a = jnp.einsum("pt,btc->pbc", s, x)
    b = jnp.einsum("pk,kcf->pcf", k, w)
    products = a @ b - jnp.repeat((a[::2] + a[1::2]) @ (b[::2] + b[1::2]), 2, axis=0) / 2
    return jnp.einsum("tp,pbf->btf", r, products)
