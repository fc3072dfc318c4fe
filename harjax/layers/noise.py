"""Random numbers from an integer hash. Threefry can cost a third of a small model's step; this fuses away."""

import math

import jax
import jax.numpy as jnp
import numpy as np


def scramble(x: jax.Array) -> jax.Array:
    """Apply the finaliser of MurmurHash3 to uint32."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def uniform(seed: jax.Array, stream: int, shape: tuple[int, ...] = ()) -> jax.Array:
    """Draw numbers in [0, 1) of shape `seed.shape + shape`. Each seed and stream gives its own."""
    key = scramble(seed + np.uint32(stream * 0x9E3779B9 % 2**32)).reshape(seed.shape + (1,) * len(shape))
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape((1,) * seed.ndim + shape)
    bits = scramble(counter * np.uint32(0x9E3779B1) ^ key)
    return (bits >> 8).astype(jnp.int32).astype(jnp.float32) * 2.0**-24


class Mode:
    """What differs between training and inference in one forward pass. The dropout rate is a traced value."""

    def __init__(self, seed: jax.Array | None = None, rate: jax.Array | float = 0.0) -> None:
        self.seed = seed
        self.rate = rate
        self.train = seed is not None
        self._draws = 0

    def dropout(self, x: jax.Array) -> jax.Array:
        if self.seed is None:
            return x
        self._draws += 1
        return jnp.where(uniform(self.seed, self._draws, x.shape) >= self.rate, x * (1 / (1 - self.rate)), 0.0)
