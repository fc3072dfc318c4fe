"""Random changes to training batches. The strengths are traced values; only which ones are on is static."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.data.channels import Channel, triads
from harjax.layers.implementation import settled
from harjax.layers.noise import uniform

_ROTATION, _SCALING, _JITTER, _WARP, _MIRROR, _USERS, _MIXUP = range(1000, 1007)  # apart from dropout's streams


def _rotated(columns: list[Array], seeds: Array, degrees: Array, channels: Sequence[Channel]) -> list[Array]:
    """Turn the sensors of one place together, about a random axis, by up to `degrees`."""
    columns = list(columns)
    sensors = triads(channels)
    places = sorted({channels[sensor[0]].place for sensor in sensors})
    draws = settled(uniform(seeds, _ROTATION, (len(places), 3)))
    height = 2 * draws[..., 0] - 1
    around = 2 * jnp.pi * draws[..., 1]
    angle = jnp.radians(degrees) * draws[..., 2]
    radius = jnp.sqrt(1 - height * height)
    axes = [settled(part) for part in (radius * jnp.cos(around), radius * jnp.sin(around), height)]
    cosines = settled(jnp.cos(angle))
    sines = settled(jnp.sin(angle))

    for sensor in sensors:
        place = places.index(channels[sensor[0]].place)
        axis = [part[..., place] for part in axes]
        cos = cosines[..., place]
        sin = sines[..., place]
        vector = [columns[column] for column in sensor]
        along = (axis[0] * vector[0] + axis[1] * vector[1] + axis[2] * vector[2]) * (1 - cos)
        for i, column in enumerate(sensor):  # Rodrigues' formula
            cross = axis[i - 2] * vector[i - 1] - axis[i - 1] * vector[i - 2]
            columns[column] = vector[i] * cos + cross * sin + axis[i] * along
    return columns


def _mirrored(columns: list[Array], seeds: Array, axis: Array, channels: Sequence[Channel]) -> list[Array]:
    """Reflect half of the examples along an axis. That negates it in a vector, and the other two in a rate of turn."""
    columns = list(columns)
    is_reflected = (uniform(seeds, _MIRROR) < 0.5) & (axis > 0)
    for sensor in triads(channels):
        is_turning = channels[sensor[0]].kind == "gyro"
        for number, column in enumerate(sensor, 1):
            is_negated = is_reflected & ((axis == number) != is_turning)
            columns[column] = jnp.where(is_negated, -columns[column], columns[column])
    return columns


def warp(windows: Array, seeds: Array, strength: Array) -> Array:
    """Vary the speed smoothly by up to `strength`, reading only inside the window."""
    length = windows.shape[1]
    draws = uniform(seeds, _WARP, (3,))
    time = jnp.linspace(0, 1, length, dtype=windows.dtype)[None]
    extent = 1 - strength * draws[..., 0]
    bent = time + strength * (2 * draws[..., 1] - 1) * jnp.sin(jnp.pi * time) / jnp.pi
    at = settled((length - 1) * (extent * bent + (1 - extent) * draws[..., 2]))
    left = jnp.clip(at.astype(jnp.int32), 0, max(length - 2, 0))
    rows = jnp.arange(len(windows))[:, None]
    weight = (at - left)[..., None]
    return windows[rows, left] * (1 - weight) + windows[rows, left + 1] * weight


def _linear(x: Array, seeds: Array, strengths: Mapping[str, Array], channels: Sequence[Channel]) -> Array:
    """Mirror, turn and scale [batch, time, channel]. Each channel is an array of its own, which XLA vectorises."""
    columns = list(settled(jnp.moveaxis(x, -1, 0)))
    if "mirror" in strengths:
        columns = _mirrored(columns, seeds, strengths["mirror"], channels)
    if "rotation" in strengths:
        columns = _rotated(columns, seeds, strengths["rotation"], channels)
    if "scaling" in strengths:
        draws = settled(jnp.moveaxis(uniform(seeds, _SCALING, (len(channels),)), -1, 0))
        columns = [column * (1 + strengths["scaling"] * (2 * draw - 1)) for column, draw in zip(columns, draws)]
    return jnp.stack(list(map(settled, columns)), axis=-1)


def _matrices(seeds: Array, strengths: Mapping[str, Array], channels: Sequence[Channel]) -> Array:
    """Give each window's linear changes as [batch, channel, channel], from what they do to three unit vectors."""
    axis = np.zeros(len(channels), int)
    together = np.eye(len(channels), dtype=np.float32)
    for sensor in map(list, triads(channels)):
        axis[sensor] = (0, 1, 2)
        together[np.ix_(sensor, sensor)] = 1
    units = jnp.broadcast_to(np.float32(np.arange(3)[:, None] == axis), (len(seeds), 3, len(channels)))
    return settled(_linear(units, seeds, strengths, channels))[:, axis] * together[None]


def augment(
    x: Array,
    seeds: Array,
    step: Array,
    strengths: Mapping[str, Array],
    channels: Sequence[Channel],
    spread: Array,
    zero: Array | None = None,
) -> Array:
    """Change [batch, time, channel]. Samples that share a seed in [batch, time or 1] are turned and scaled alike.

    `spread` is each channel's deviation, and `zero` the reading that it is turned and scaled about.
    """
    centre = 0.0 if zero is None else zero[None, None]
    raw = x[..., : len(channels)] - centre
    rest = x[..., len(channels) :]
    if seeds.shape[1] == 1 and strengths.keys() & {"mirror", "rotation", "scaling"}:
        raw = jnp.matmul(raw, _matrices(seeds, strengths, channels), precision="highest")
    else:
        raw = settled(_linear(raw, seeds, strengths, channels))
    if "jitter" in strengths:  # uniform noise whose deviation is that share of the channel's own
        raw = raw + strengths["jitter"] * spread[None, None] * 12**0.5 * (uniform(step, _JITTER, raw.shape) - 0.5)
    return jnp.concatenate([raw + centre, rest], axis=-1)


def mixup_shares(seeds: Array, most: Array) -> Array:
    """Give, for [batch, time or 1], how much of the example before it each one takes in (Zhang et al. 2018).

    Most shares are small, so that most examples stay close to real signal.
    """
    return most * uniform(seeds, _MIXUP) ** 2


def mixed(x: Array, shares: Array) -> Array:
    """Blend each example of [batch, time, channel] with the one before it."""
    return settled(x + shares[..., None] * (jnp.roll(x, 1, axis=0) - x))


def apply_users(function: Callable[[Array, Array], Array], x: Array, seed: Array) -> Array:
    """Apply the user's `function(key, example)` to each example of a batch, with a key of its own."""
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), _USERS), len(x))
    return jax.vmap(function)(keys, x).astype(x.dtype)
