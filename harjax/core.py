"""What `harjax.build` gives: a config's data as arrays, and the pure functions that a sweep trains with."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from harjax.config.schema import recipe_of
from harjax.data import windows as windowing
from harjax.data.channels import names_of
from harjax.errors import HarjaxError
from harjax.layers.noise import Mode
from harjax.models.network import Network, make_network
from harjax.sweep.experiment import Experiment
from harjax.training.epochs import plan_epoch
from harjax.training.inputs import Inputs
from harjax.training.schedules import learning_rates
from harjax.training.step import Examples, Learner, TrainState, hyperparameters, make_learner


class Folds(NamedTuple):
    """Every array has the folds on its first axis, so that `jax.vmap` can take the whole."""

    train: np.ndarray  # [fold, window], true for the windows in that part
    validation: np.ndarray
    test: np.ndarray
    scaling: dict[str, np.ndarray]  # what was fitted on each train part


class Data(NamedTuple):
    """A config's dataset as arrays."""

    signal: np.ndarray  # [sample, channel], all recordings end to end
    sample_labels: np.ndarray  # [sample]; -1 is unlabelled
    windows: np.ndarray  # [window, time, channel]
    labels: np.ndarray  # [window], or [window, time] for a model that labels every sample
    subjects: np.ndarray  # [window]
    folds: Folds
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    rate: float


class PureModel(NamedTuple):
    """A model as two pure functions: `init` makes its variables, and `apply` gives its logits."""

    init: Callable[..., Any]
    apply: Callable[..., Any]


class State(NamedTuple):
    """All that one training step hands to the next."""

    variables: dict[str, Any]
    optimizer: Any
    carried: Any
    key: Array
    steps: Array


class PureTraining(NamedTuple):
    """Training as two pure functions: `init` makes the state, and `step` updates it on one batch."""

    init: Callable[..., State]
    step: Callable[..., tuple[State, Array]]
    steps: int  # the length of the learning rate's schedule


class Pieces(NamedTuple):
    """The data, the model and the training of one config."""

    data: Data
    model: PureModel
    training: PureTraining


def _data(inputs: Inputs) -> Data:
    """Cut the dataset into the windows and folds of `Data`."""
    data = inputs.data
    window = inputs.recipe.window
    folds = inputs.folds
    parts = []  # each fold's train, validation and test windows, one after another
    for fold in folds:
        parts += [
            windowing.cut(data.labels, spans, window) for spans in (fold.train, fold.validation, fold.tests["test"])
        ]
    starts, first = np.unique(np.concatenate([part.starts for part in parts]), return_index=True)
    labels = np.concatenate([part.labels for part in parts])[first]
    masks = np.array([np.isin(starts, part.starts) for part in parts]).reshape(len(folds), 3, -1).swapaxes(0, 1)
    fitted = [part.fitted | {"class_weights": part.class_weights} for part in map(inputs.train_part, range(len(folds)))]
    return Data(
        inputs.signal,
        data.labels,
        windowing.gather(inputs.signal, starts, window.length),
        labels if inputs.pipeline.length else windowing.gather(data.labels, starts, window.length),
        np.array(data.subjects)[data.recording_at(starts)],
        Folds(*masks, jax.tree.map(lambda *leaves: np.stack(leaves), *fitted)),  # type: ignore[call-arg]
        data.classes,
        tuple(names_of(inputs.pipeline.channels)),
        data.rate,
    )


def _network_variables(variables: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in variables.items() if name != "scaling"}


def _seed(key: Array, shape: tuple[int, ...] = ()) -> Array:
    return jax.random.bits(key, shape, jnp.uint32)


def _checked(network: Network, inputs: Inputs, x: Any) -> Array:
    length = network.pipeline.length
    width = network.pipeline.width
    if jnp.ndim(x) != 3 or x.shape[2] != width or x.shape[1] != (length or x.shape[1]):
        raise HarjaxError(f"x has shape {jnp.shape(x)}; expected [batch, {length or 'time'}, {width}].")
    whole = length or inputs.recipe.model.whole_strides(x.shape[1])
    if whole != x.shape[1]:
        raise HarjaxError(f"x has {x.shape[1]} samples; expected a multiple of model.stride, such as {whole}.")
    return jnp.asarray(x, jnp.float32)


def _model(network: Network, inputs: Inputs) -> PureModel:
    """Wrap a network as a pair of pure functions."""
    dropout = hyperparameters(inputs.recipe, None).dropout

    def init(key: Array, scaling: dict[str, Any]) -> dict[str, Any]:
        return network.init(key, scaling) | {"scaling": scaling}

    def apply(variables: dict[str, Any], x: Any, state: Any = None, *, key: Array | None = None) -> Any:
        """Give the logits, and for a model that labels every sample also the next state.

        With `key`, it runs as in training.
        """
        x = _checked(network, inputs, x)
        mode = Mode() if key is None else Mode(_seed(key), dropout)
        state = network.blank_state(len(x)) if state is None else state
        logits, state, _ = network.apply(_network_variables(variables), variables["scaling"], x, state, mode)
        return (logits, state) if network.per_sample else logits

    return PureModel(init, apply)


def _training(learner: Learner, inputs: Inputs) -> PureTraining:
    """Wrap a learner as a pair of pure functions that follow the config's schedule."""
    recipe = inputs.recipe
    an_epoch = len(plan_epoch(inputs, 0, np.random.default_rng(0)).at)
    rates = np.concatenate([learning_rates(recipe.train, epoch, an_epoch) for epoch in range(recipe.train.epochs)])

    def init(key: Array, scaling: dict[str, Any]) -> State:
        first, rest = jax.random.split(key)
        variables, optimizer, carried = learner.init(_seed(first), scaling, hyperparameters(recipe, None))
        return State(variables | {"scaling": scaling}, optimizer, carried, rest, jnp.int32(0))

    def step(state: State, x: Any, labels: Any, keep: Any = False) -> tuple[State, Array]:
        """Make one update, and give its loss.

        `keep` says which rows of a per-sample model go on from the last batch.
        """
        x = _checked(learner.network, inputs, x)
        scaling = state.variables["scaling"]
        if learner.network.per_sample and len(x) != learner.batch_size:
            raise HarjaxError(f"x has {len(x)} rows; expected train.batch_size, which is {learner.batch_size}.")
        seeds = _seed(jax.random.fold_in(state.key, state.steps), (len(x) + 1, 1))
        batch = Examples(x, jnp.asarray(labels), jnp.broadcast_to(keep, len(x)), seeds[1:], seeds[0, 0])
        before = TrainState(_network_variables(state.variables), *state[1:3])
        rate = jnp.asarray(rates)[state.steps]
        after, loss = learner.step(before, scaling, hyperparameters(recipe, scaling["class_weights"]), batch, rate)
        return State(after.variables | {"scaling": scaling}, *after[1:], state.key, state.steps + 1), loss

    return PureTraining(init, step, len(rates))


def pieces_of(experiment: Experiment) -> Pieces:
    """Give the pieces of the config's own model. Its examples are windows, whatever the sweep's unit."""
    recipe = recipe_of(experiment.config)
    folds = experiment.folds
    if recipe.model.shares_work:
        raise HarjaxError(
            f"model.name: {recipe.model.name} trains on crops of a recording, and harjax.build gives windows."
        )
    recipe = recipe.model_copy(update={"unit": None})
    if not recipe.model.is_network:
        raise HarjaxError(f"model.name: {recipe.model.name} is scikit-learn's, and has no pure functions.")
    inputs = Inputs(recipe, experiment.data, folds, code=experiment.code)
    network = make_network(recipe.model, inputs.pipeline, inputs.data.target.outputs, inputs.code)
    return Pieces(_data(inputs), _model(network, inputs), _training(make_learner(recipe, network, inputs.code), inputs))
