"""The user's modules and functions: loading them, and checking them before anything is trained."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from harjax.config.merging import CODE_KEYS, FAMILIES, Flat
from harjax.config.schema import Config, families, recipe_of, validate, value_of, written
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.layers import implementation
from harjax.layers.noise import Mode
from harjax.models.custom import asks_for_features, carries_state, check_module, is_required
from harjax.models.network import make_network
from harjax.search.space import Space
from harjax.training.optimizers import make_optimizer
from harjax.transforms.pipeline import make_pipeline
from harjax.user_code import Code, load_named, send_by_value

_EXPECTED = {
    "train.loss": ("logits", "labels"),
    "train.optimizer": ("learning_rate",),
    "augment.function": ("key", "x"),
    "sweep.metric": ("confusion",),
}


def named_code(config: Config) -> Iterator[tuple[str, str, Config]]:
    """Give each key that names code of the user's, the name, and the family that it is in."""
    for family in families(config).values():
        for key in CODE_KEYS:
            for name in family.sweep.space.get(key, [value_of(family, key)]):
                if name and (":" in name or (key, name) == ("model.name", "custom")):
                    yield key, name, family


def _check_arguments(name: str, module: Any, family: Config) -> None:
    """Refuse a module that does not take the family's `model` keys, or that cannot be one choice among others."""
    if "model.name" in family.sweep.space:
        check_module(module, None)
        if carries_state(module):
            raise HarjaxError(f"sweep.space: {name} labels every sample. List it under sweep.families instead.")
        return
    keys = [*written(family), *family.sweep.space]
    arguments = {key.removeprefix("model.") for key in keys if key.startswith("model.")}
    check_module(module, sorted(arguments - {"name", "labels_samples"}))


def load_code(config: Config, module: Any) -> dict[str, Any]:
    """Load the user's code that the config names. `module` stands in for the config's first module of the user's."""
    code: dict[str, Any] = {}
    for key, name, family in named_code(config):
        if name not in code:
            source = name
            if key == "model.name" and module is not None:
                source = module
                module = None
            code[name] = load_named(source) if isinstance(source, str) else source
            send_by_value(code[name])
        if key == "model.name":
            _check_arguments(name, code[name], family)
    return code


def with_what_modules_ask(config: Config, code: Code) -> Config:
    """Complete the config from the user's modules.

    A module says by its methods whether it labels every sample, and whether it wants the window features.
    """

    def completed(keys: Flat) -> Flat:
        module = code.get(keys.get("model.name", ""))
        if module is None:
            return keys
        if carries_state(module):
            return keys | {"model.labels_samples": True}
        if asks_for_features(module):
            return {"input.features": 40, "input.feature_scaling": "standard"} | keys
        return keys

    further_families = {name: completed(family) for name, family in config.sweep.families.items()}
    return validate(completed(written(config)) | {FAMILIES: further_families})


def _tried(what: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (HarjaxError, MemoryError):
        raise
    except Exception as error:
        raise HarjaxError(f"{what} failed on an example: {type(error).__name__}: {str(error)[:400]}") from None


def _check_signature(what: str, function: Any, names: tuple[str, ...]) -> None:
    expected = f"expected ({', '.join(names)})"
    if not callable(function):
        raise HarjaxError(f"{what} is no function; {expected}.")
    signature = inspect.signature(function)
    try:
        signature.bind(*names)
    except TypeError:
        raise HarjaxError(f"{what} takes ({', '.join(signature.parameters)}); {expected}.") from None


def _check_optimizer(what: str, function: Any) -> None:
    built = _tried(what, lambda: function(1e-3))
    if not (hasattr(built, "init") and hasattr(built, "update")):
        raise HarjaxError(f"{what} returned {built!r}; expected an Optax GradientTransformation.")

    def first_state(rate: Any) -> Any:
        return make_optimizer(function, rate, rate, rate).init({"w": rate})

    _tried(what, lambda: jax.eval_shape(first_state, 1.0))


def _check_result(what: str, call: Callable[[], Any], expected: tuple[int, ...], in_words: str) -> None:
    result = _tried(what, call)
    shape = getattr(result, "shape", None)
    if shape != expected:
        found = f"shape {shape}" if shape is not None else f"a {type(result).__name__}"
        raise HarjaxError(f"{what} returned {found}; expected shape {expected}, {in_words}.")


def _check_function(key: str, function: Any, data: Dataset, trial: Config) -> None:
    """Trace a function of the user's, and refuse a wrong signature or a result of the wrong shape."""
    what = f"{key}: {getattr(function, '__name__', 'the function')}"
    _check_signature(what, function, _EXPECTED[key])
    classes = len(data.classes)

    if key == "train.optimizer":
        _check_optimizer(what, function)
    elif key == "train.loss":
        batch = classes + 1  # so that a loss for each class has another shape
        logits = np.ones((batch, classes), np.float32)
        labels = np.ones(batch, np.int32)
        in_words = f"one loss for each of the {batch} examples"
        _check_result(what, lambda: jax.eval_shape(function, logits, labels), (batch,), in_words)
    elif key == "augment.function":
        pipeline, _ = make_pipeline(recipe_of(trial), data.channels, data.rate)
        example = np.ones((pipeline.length or trial.train.truncation, pipeline.width), np.float32)
        random_key = jax.eval_shape(jax.random.key, 0)  # a real key would start JAX
        _check_result(what, lambda: jax.eval_shape(function, random_key, example), example.shape, "that of x")
    else:
        confusion = 1 + np.eye(classes, dtype=int)
        _check_result(what, lambda: np.asarray(function(confusion), float), (), "one number")


def _check_model(trial: Config, code: Code, data: Dataset) -> None:
    """Trace the user's module once, so that a mistake in it shows before any training."""
    pipeline, columns = make_pipeline(recipe_of(trial), data.channels, data.rate)
    network = make_network(trial.model, pipeline, data.target.outputs, code)
    length = pipeline.length or 3
    signal = pipeline.causal_stage()(np.resize(data.signal[: 2 * length][:, columns], (2 * length, len(columns))))
    fitted = pipeline.fit(signal, np.array([[0, 2 * length]]), np.arange(length))

    def once() -> Any:
        with implementation.using("portable"):
            variables = network.init(jax.random.key(0), fitted)
            x = jax.numpy.reshape(signal, (2, length, -1))
            return network.apply(variables, fitted, x, network.blank_state(2), Mode(jax.numpy.uint32(0)))

    _tried(f"model.name: {code[trial.model.name].__name__}", lambda: jax.eval_shape(once))


def check_code(config: Config, code: Code, data: Dataset) -> None:
    """Trace each piece once. A module whose arguments are searched may fail for some, which costs only their trials."""
    for key, name, family in named_code(config):
        if key != "model.name":
            _check_function(key, code[name], data, family)
        elif family.model.is_users and key not in family.sweep.space:
            space = Space(family)
            unset = [entry for entry in space.entries if entry.startswith("model.") and entry not in written(family)]
            required = [entry for entry in unset if is_required(code[name], entry.removeprefix("model."))]
            _check_model(space.extremes(required)[0], code, data)
