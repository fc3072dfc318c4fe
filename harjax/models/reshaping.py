"""Rearranging an image for a model's layers.

A window model is called with an image [batch, time, row, depth], the features [batch, feature] or None, and the mode.
"""

import jax.numpy as jnp
from jax import Array


def as_series(image: Array) -> Array:
    """Reshape to [batch, time, 1, channel], for a model that convolves along time alone."""
    return image.reshape(*image.shape[:2], 1, -1)


def time_major(image: Array) -> Array:
    """Reshape to [time, batch, channel], for an LSTM."""
    return image.reshape(*image.shape[:2], -1).swapaxes(0, 1)


def flatten(x: Array, features: Array | None = None) -> Array:
    """Reshape to [batch, value], and append the features if there are any."""
    x = x.reshape(len(x), -1)
    return x if features is None else jnp.concatenate([x, features], axis=1)
