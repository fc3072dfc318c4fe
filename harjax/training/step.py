"""Training one fold, as pure functions. Nothing here knows that other folds exist."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from harjax.config.sections import Recipe
from harjax.layers import implementation
from harjax.layers.noise import Mode, scramble
from harjax.models.network import Network, Variables
from harjax.training import crops
from harjax.training.batches import Batches
from harjax.training.fused_update import OPTIMIZERS, fused_update
from harjax.training.optimizers import Builder, make_optimizer
from harjax.transforms.augment import apply_users, augment, mixed, mixup_shares, warp
from harjax.transforms.pipeline import InputStatistics
from harjax.user_code import Code

_BLUR = 1.5  # in bins


class Hyperparameters(NamedTuple):
    """Hyperparameters that are traced, so that changing one compiles nothing."""

    dropout: Any
    clip_norm: Any
    weight_decay: Any
    momentum: Any
    label_smoothing: Any
    learning_rate: Any  # the config's; each step is given its own
    class_weights: Any
    augment: dict[str, Any]


class TrainState(NamedTuple):
    """What one step hands to the next: the variables, the optimiser's state and any recurrent state."""

    variables: Variables
    optimizer: optax.OptState
    carried: Any


class PaddedSteps(NamedTuple):
    """A run of steps padded to a fixed length, of which the first `count` are taken."""

    batches: Batches
    rates: Any
    count: Any


def _kept(carried: Any, keep: Any) -> Any:
    """Give the state, blanked in the rows that begin afresh."""
    return jax.tree.map(lambda leaf: jnp.where(keep.reshape(*[1] * (leaf.ndim - 2), -1, 1), leaf, 0.0), carried)


def _blurring(bins: int) -> np.ndarray:
    """Give [bin, bin], which spreads a label over its neighbours as a Gaussian, after Imani and White (2018)."""
    near = np.exp(-0.5 * (np.subtract.outer(np.arange(bins), np.arange(bins)) / _BLUR) ** 2)
    return (near / near.sum(axis=1, keepdims=True)).astype(np.float32)


class Examples(NamedTuple):
    """One batch, with its samples gathered."""

    x: Any
    target: Any  # UNLABELLED is masked
    keep: Any  # whether each row's state carries in
    seeds: Any  # [batch, time or 1], for augmentation
    seed: Any  # for dropout and noise


@dataclass(frozen=True)
class Learner:
    """The pure functions `init`, `step`, `run` and `predict` of one network, optimiser and loss."""

    network: Network
    optimizer: str | Builder
    batch_size: int
    loss: Callable[[Array, Array], Array] | None = None
    augmentation: Callable[[Array, Array], Array] | None = None
    bfloat16: bool = False
    sums_over_time: bool = False
    target_kind: str = "classes"  # or "bins" or "moments", whose labels are not smoothed towards all others
    crop: int | None = None  # the samples of a crop, if it trains on those
    axis: str | None = None  # the name of the axis that `run` is vmapped over, if it is

    def _fuses(self, params: Any) -> bool:
        leaves = jax.tree.leaves(params)
        ordinary = bool(leaves) and all(leaf.dtype == jnp.float32 and leaf.size for leaf in leaves)
        return ordinary and self.optimizer in OPTIMIZERS and implementation.current() == "native"

    def _optimizer(self, hyper: Hyperparameters, rate: Any) -> optax.GradientTransformationExtraArgs:
        optimizer = make_optimizer(self.optimizer, rate, hyper.weight_decay, hyper.momentum)
        return optax.chain(optax.clip_by_global_norm(hyper.clip_norm), optimizer)

    def _gather(self, signal: Any, index: Any) -> Array:
        """Take a batch's windows, samples or rows of features from the arrays on the device."""
        if isinstance(signal, tuple):  # a table of features, whose augmented rows follow the others
            values, copies = signal
            further = index - len(values)
            plain = values[jnp.minimum(index, len(values) - 1)]
            return jnp.where(further[:, None] < 0, plain, copies[jnp.maximum(further, 0)])
        length = self.network.pipeline.length or 1
        if index.ndim > 1 or self.network.pipeline.summary:
            return signal[index]
        return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(signal, start, length))(index)

    def _augmented(self, batch: Examples, hyper: Hyperparameters, fitted: InputStatistics) -> Array:
        """Give a batch's input with its augmentation applied."""
        x = batch.x
        if x.ndim == 2:  # rows of the feature table, which holds its own augmented copies
            return x
        if "time_warp" in hyper.augment and not (self.network.per_sample or self.crop):
            x = warp(x, batch.seeds, hyper.augment["time_warp"])
        if hyper.augment:
            channels = self.network.pipeline.channels
            x = augment(x, batch.seeds, batch.seed, hyper.augment, channels, fitted["spread"], fitted["zero"])
        return apply_users(self.augmentation, x, batch.seed) if self.augmentation else x

    def _losses(self, logits: Array, target: Array, wanted: Array, smoothing: Array) -> Array:
        """Give the loss of each example, by the kind of target or by the user's function."""
        if self.loss is None and self.target_kind == "bins":
            return optax.softmax_cross_entropy(logits, wanted @ _blurring(logits.shape[-1]))
        if self.loss is None and self.target_kind == "moments":
            return optax.softmax_cross_entropy(logits, wanted)
        if self.loss is None:
            return optax.softmax_cross_entropy(logits, optax.smooth_labels(wanted, smoothing))
        # The user's loss sees a flat batch and real labels. What it says of an unlabelled sample is dropped.
        losses = self.loss(logits.reshape(-1, logits.shape[-1]), jnp.maximum(target, 0).ravel())
        return jnp.where(target >= 0, losses.reshape(target.shape), 0).astype(logits.dtype)

    def _mean_loss(self, logits: Array, targets: Sequence[tuple[Array, Any]], hyper: Hyperparameters) -> Array:
        """Give a batch's loss, as a mean that is weighted by class and by each target's share."""
        total = jnp.float32(0)
        total_weight = jnp.float32(0)
        for target, share in targets:
            wanted = jax.nn.one_hot(target, logits.shape[-1], dtype=logits.dtype)  # all zero where unlabelled
            weights = share * (wanted @ hyper.class_weights)
            total += jnp.sum(self._losses(logits, target, wanted, hyper.label_smoothing) * weights)
            total_weight += weights.sum()
        return total / jnp.maximum(total_weight, 1e-6)

    def init(self, seed: Array, fitted: InputStatistics, hyper: Hyperparameters) -> TrainState:
        variables = self.network.init(jax.random.key(seed), fitted)
        optimizer = self._optimizer(hyper, hyper.learning_rate).init(variables["params"])
        return TrainState(variables, optimizer, self.network.blank_state(self.batch_size))

    def step(
        self,
        state: TrainState,
        fitted: InputStatistics,
        hyper: Hyperparameters,
        batch: Examples,
        rate: Array,
        active: Any = True,
    ) -> tuple[TrainState, Array]:
        """Make one update, if `active`.

        The carried state enters as a constant, so gradients stop at the chunk's edge.
        """
        x = self._augmented(batch, hyper, fitted)
        carried = _kept(state.carried, batch.keep)
        targets: list[tuple[Array, Any]] = [(batch.target, 1.0)]  # each with its share of the loss
        if "mixup" in hyper.augment:
            shares = mixup_shares(batch.seeds, hyper.augment["mixup"])
            x = mixed(x, shares)
            shares = shares if batch.target.ndim > 1 else shares[:, 0]
            targets = [(batch.target, 1 - shares), (jnp.roll(batch.target, 1, axis=0), shares)]

        def objective(params: Any) -> tuple[Array, tuple[Array, Variables]]:
            variables = state.variables | {"params": params}
            mode = Mode(batch.seed, hyper.dropout)
            logits, after, statistics = self.network.apply(variables, fitted, x, carried, mode)
            mean = self._mean_loss(logits, targets, hyper)
            return mean * logits.shape[1] if self.sums_over_time else mean, (after, statistics)

        def chosen(new: Any, old: Any) -> Any:
            return new if active is True else jax.tree.map(partial(jnp.where, active), new, old)

        params = state.variables["params"]
        with implementation.bfloat16(self.bfloat16):
            (loss, (after, statistics)), gradients = jax.value_and_grad(objective, has_aux=True)(params)
        if self._fuses(params):
            params, optimizer = fused_update(
                str(self.optimizer), params, gradients, state.optimizer, hyper, rate, active
            )
        else:
            searching: Any = {
                "value": loss,
                "grad": gradients,
                "value_fn": lambda p: objective(p)[0],
            }
            updates, optimizer = self._optimizer(hyper, rate).update(gradients, state.optimizer, params, **searching)
            params, optimizer = chosen((optax.apply_updates(params, updates), optimizer), (params, state.optimizer))
        before = ({name: state.variables[name] for name in statistics}, state.carried, 0.0)
        statistics, after, loss = chosen((statistics, after, loss), before)
        return TrainState(state.variables | statistics | {"params": params}, optimizer, after), loss

    def run(
        self, state: TrainState, fitted: InputStatistics, hyper: Hyperparameters, block: PaddedSteps, signal: Any
    ) -> tuple[TrainState, Array]:
        """Run a block's steps, and give the state and the sum of their losses."""

        def body(i: Array, loop: tuple[TrainState, Array]) -> tuple[TrainState, Array]:
            batch = jax.tree.map(lambda steps: steps[i], block.batches)
            if self.crop:
                x = implementation.settled(crops.read(signal, batch.at, self.crop))
            else:
                x = self._gather(signal, batch.at)
            # The chunks of a stream share their seeds, so its samples tell its steps apart.
            salt = jnp.sum(batch.at).astype(jnp.uint32) if self.network.per_sample else jnp.uint32(1)
            examples = Examples(x, batch.target, batch.keep, batch.seeds, scramble(batch.seeds[0, 0] + salt))
            state, loss = self.step(loop[0], fitted, hyper, examples, block.rates[i], not self.axis or i < block.count)
            return state, loop[1] + loss

        # A loop whose length differs between vmapped lanes would copy the whole state at every step.
        steps = jax.lax.pmax(block.count, self.axis) if self.axis else block.count
        return jax.lax.fori_loop(0, steps, body, (jax.tree.map(implementation.copied, state), jnp.float32(0)))

    def predict(
        self, variables: Variables, fitted: InputStatistics, carried: Array, index: Array, keep: Array, signal: Array
    ) -> tuple[Array, Array]:
        """Give the probabilities of one batch, and the state after it."""
        carried = _kept(carried, keep)
        logits, carried, _ = self.network.apply(variables, fitted, self._gather(signal, index), carried, Mode())
        return jax.nn.softmax(logits), carried


def make_learner(recipe: Recipe, network: Network, code: Code) -> Learner:
    """Give the pure training functions of a recipe."""
    train = recipe.train
    return Learner(
        network,
        optimizer=code.get(train.optimizer, train.optimizer),
        batch_size=train.batch_size,
        loss=code[train.loss] if train.loss else None,
        augmentation=code[recipe.augment.function] if recipe.augment.function else None,
        bfloat16=train.precision == "bfloat16" and implementation.has_bfloat16(),
        sums_over_time=network.per_sample and train.chunk_loss == "sum",
    )


def hyperparameters(recipe: Recipe, class_weights: Any) -> Hyperparameters:
    """Give the numbers of a recipe that are traced."""
    model = recipe.model
    train = recipe.train
    dropout = dict(model)["dropout"] if "dropout" in type(model).model_fields else 0.0
    numbers = (
        train.clip_norm or np.inf,
        train.weight_decay,
        train.momentum,
        train.label_smoothing,
        train.learning_rate,
    )
    strengths = {name: np.float32(value) for name, value in recipe.augment.strengths().items()}
    return Hyperparameters._make([*map(np.float32, (dropout, *numbers)), class_weights, strengths])
