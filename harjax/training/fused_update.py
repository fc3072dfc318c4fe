"""Clipping and one of the papers' optimisers, in one native pass over each array of weights.

It keeps the state of the Optax chain in `optimizers.py`, which is what it is tested against.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from harjax.layers import kernels

OPTIMIZERS = ("adam", "adamw", "sgd", "rmsprop")


def _clipping(gradients: list[Array], limit: Array) -> Array:
    """Give the factor by which clipping multiplies the gradients."""
    squares = [kernels.call("update_squares", [(1,)], jnp.reshape(limit, 1), each)[0] for each in gradients]
    norm = jnp.sqrt(jnp.concatenate(squares).sum())
    return jnp.where(norm < limit, 1.0, limit / norm)


def fused_update(
    name: str, params: Any, gradients: Any, state: optax.OptState, hyper: Any, rate: Array, active: Any
) -> tuple[Any, optax.OptState]:
    """Give the new weights and state. Unless `active`, they are the old ones."""
    weights, tree = jax.tree.flatten(params)
    slopes = jax.tree.leaves(gradients)
    memory, layout = jax.tree.flatten(state)
    counts = []
    corrections = [1.0, 1.0]
    if name.startswith("adam"):  # its leaves are a count, the first moments, and the second
        counts = [memory[0] + jnp.int32(active)]
        memory = memory[1:]
        corrections = [1 / (1 - decay ** counts[0].astype(jnp.float32)) for decay in (0.9, 0.999)]
    kernel = f"update_{name.removesuffix('w')}"
    scale = _clipping(slopes, hyper.clip_norm)

    def numbers(decay: Any) -> Array:
        decays = (0.0, decay) if name == "adamw" else (decay, 0.0)
        return jnp.array([rate, scale, *decays, hyper.momentum, *corrections, active], jnp.float32)

    for_vectors = numbers(0.0)
    for_matrices = numbers(hyper.weight_decay)
    updated = []
    for i, (weight, slope) in enumerate(zip(weights, slopes)):
        arrays = (weight, *memory[i :: len(weights)])
        given = for_matrices if weight.ndim > 1 else for_vectors
        updated.append(kernels.call(kernel, [weight.shape] * len(arrays), given, slope, *arrays, in_place=len(arrays)))
    new, *moments = zip(*updated)
    return jax.tree.unflatten(tree, new), jax.tree.unflatten(
        layout, [*counts, *(each for moment in moments for each in moment)]
    )
