"""Training one fold, as pure functions. Nothing here knows that other folds exist."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from harjax.layers.noise import Mode, scramble
from harjax.models.network import Network, Variables
from harjax.training.batches import Batches
from harjax.transforms.augment import augment, warp
from harjax.transforms.pipeline import InputStatistics


class Hyperparameters(NamedTuple):
    """Hyperparameters that are traced, so that changing one compiles nothing."""

    dropout: Any
    clip_norm: Any
    weight_decay: Any
    momentum: Any
    label_smoothing: Any
    class_weights: Any
    augment: dict[str, Any]


class TrainState(NamedTuple):
    variables: Variables
    optimizer: optax.OptState
    carried: Any


class PaddedSteps(NamedTuple):
    """A run of steps padded to a fixed length, of which the first `count` are taken."""

    batches: Batches
    rates: Any
    count: Any


def _kept(carried: Any, keep: Any) -> Any:
    """The state, blanked in the rows that begin afresh."""
    return jax.tree.map(lambda leaf: jnp.where(keep.reshape(*[1] * (leaf.ndim - 2), -1, 1), leaf, 0.0), carried)


@dataclass(frozen=True)
class Trainer:
    network: Network
    optimizer: str
    batch_size: int

    def _direction(self, hyper: Hyperparameters) -> optax.GradientTransformation:
        decay = optax.add_decayed_weights(hyper.weight_decay, lambda tree: jax.tree.map(lambda p: p.ndim > 1, tree))
        chains = {
            "adam": (decay, optax.scale_by_adam()),
            "adamw": (optax.scale_by_adam(), decay),
            "sgd": (decay, optax.trace(hyper.momentum)),
            "rmsprop": (decay, optax.scale_by_rms(0.9, eps=1e-6)),
        }
        return optax.chain(optax.clip_by_global_norm(hyper.clip_norm), *chains[self.optimizer])

    def _gather(self, signal: Array, index: Any) -> Array:
        if (length := self.network.pipeline.length) is None or self.network.pipeline.rich:
            return signal[index]
        return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(signal, start, length))(index)

    def init(self, seed: Array, fitted: InputStatistics, hyper: Hyperparameters) -> TrainState:
        variables = self.network.init(jax.random.key(seed), fitted)
        optimizer = self._direction(hyper).init(variables["params"])
        return TrainState(variables, optimizer, self.network.blank_state(self.batch_size))

    def step(
        self,
        state: TrainState,
        fitted: InputStatistics,
        hyper: Hyperparameters,
        batch: Batches,
        rate: Array,
        signal: Array,
    ) -> tuple[TrainState, Array]:
        """One update. The carried state enters as a constant, so gradients stop at the chunk's edge."""
        x, seeds = self._gather(signal, batch.at), jnp.asarray(batch.seeds)
        seed = scramble(seeds[0, 0] + jnp.sum(batch.at).astype(jnp.uint32))
        if "time_warp" in hyper.augment and not self.network.per_sample:
            x = warp(x, seeds, hyper.augment["time_warp"])
        if hyper.augment:
            x = augment(x, seeds, seed, hyper.augment, self.network.pipeline.channels, fitted["spread"])
        carried = _kept(state.carried, batch.keep)

        def objective(params: Any) -> tuple[Array, tuple[Array, Variables]]:
            variables, mode = state.variables | {"params": params}, Mode(seed, hyper.dropout)
            logits, after, statistics = self.network.apply(variables, fitted, x, carried, mode)
            wanted = jax.nn.one_hot(batch.target, logits.shape[-1], dtype=logits.dtype)  # all zero where unlabelled
            weights = wanted @ hyper.class_weights
            losses = optax.softmax_cross_entropy(logits, optax.smooth_labels(wanted, hyper.label_smoothing))
            return jnp.sum(losses * weights) / jnp.maximum(weights.sum(), 1e-6), (after, statistics)

        params = state.variables["params"]
        (loss, (carried, statistics)), gradients = jax.value_and_grad(objective, has_aux=True)(params)
        direction, optimizer = self._direction(hyper).update(gradients, state.optimizer, params)
        params = jax.tree.map(lambda p, d: p - rate * d, params, direction)
        return TrainState(state.variables | statistics | {"params": params}, optimizer, carried), loss

    def run(
        self, state: TrainState, fitted: InputStatistics, hyper: Hyperparameters, block: PaddedSteps, signal: Array
    ) -> tuple[TrainState, Array]:
        """A block's steps, and the sum of their losses."""

        def body(i: Array, loop: tuple[TrainState, Array]) -> tuple[TrainState, Array]:
            batch = jax.tree.map(lambda steps: steps[i], block.batches)
            state, loss = self.step(loop[0], fitted, hyper, batch, block.rates[i], signal)
            return state, loop[1] + loss

        return jax.lax.fori_loop(0, block.count, body, (state, jnp.float32(0)))

    def predict(
        self, variables: Variables, fitted: InputStatistics, carried: Array, index: Array, keep: Array, signal: Array
    ) -> tuple[Array, Array]:
        """The probabilities of one batch, and the state after it."""
        carried = _kept(carried, keep)
        logits, carried, _ = self.network.apply(variables, fitted, self._gather(signal, index), carried, Mode())
        return jax.nn.softmax(logits), carried
