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


def load_code(config: Config, module: Any) -> dict[str, Any]:
    """Load the user's code that the config names. `module` stands in for the config's first module of the user's."""
    code: dict[str, Any] = {}
    for key, name, family in named_code(config):
        if name not in code:
            given = key == "model.name" and module is not None
            code[name], module = (module, None) if given else (load_named(name), module)
            code[name] = load_named(code[name]) if isinstance(code[name], str) else code[name]
            send_by_value(code[name])
        if key == "model.name":
            keys = {k.removeprefix("model.") for k in [*written(family), *family.sweep.space] if k.startswith("model.")}
            check_module(code[name], None if key in family.sweep.space else sorted(keys - {"name", "labels_samples"}))
            if key in family.sweep.space and carries_state(code[name]):
                raise HarjaxError(f"sweep.space: {name} labels every sample. List it under sweep.families instead.")
    return code


def with_what_modules_ask(config: Config, code: Code) -> Config:
    """Complete the config from the user's modules.

    A module says by its methods whether it labels every sample, and whether it wants the window features.
    """

    def completed(keys: Flat) -> Flat:
        if (module := code.get(keys.get("model.name", ""))) is None:
            return keys
        if carries_state(module):
            return keys | {"model.labels_samples": True}
        return {"input.features": 40, "input.feature_scaling": "standard"} | keys if asks_for_features(module) else keys

    return validate(
        completed(written(config))
        | {FAMILIES: {name: completed(family) for name, family in config.sweep.families.items()}}
    )


def _tried(what: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (HarjaxError, MemoryError):
        raise
    except Exception as error:
        raise HarjaxError(f"{what} failed on an example: {type(error).__name__}: {str(error)[:400]}") from None


def _check_function(key: str, function: Any, data: Dataset, trial: Config) -> None:
    """Trace a function of the user's, and refuse a wrong signature or a result of the wrong shape."""
    names = _EXPECTED[key]
    n = len(data.classes)
    what = f"{key}: {getattr(function, '__name__', 'the function')}"
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        found = (
            f"takes ({', '.join(inspect.signature(function).parameters)})" if callable(function) else "is no function"
        )
        raise HarjaxError(f"{what} {found}; expected ({', '.join(names)}).") from None
    if key == "train.optimizer":
        built = _tried(what, lambda: function(1e-3))
        if not (hasattr(built, "init") and hasattr(built, "update")):
            raise HarjaxError(f"{what} returned {built!r}; expected an Optax GradientTransformation.")
        _tried(
            what, lambda: jax.eval_shape(lambda rate: make_optimizer(function, rate, rate, rate).init({"w": rate}), 1.0)
        )
        return
    pipeline, _ = make_pipeline(recipe_of(trial), data.channels, data.rate)
    x = np.ones((pipeline.length or trial.train.truncation, pipeline.width), np.float32)
    batch = n + 1
    call, expected, words = {
        "train.loss": (
            lambda: jax.eval_shape(function, np.ones((batch, n), np.float32), np.ones(batch, np.int32)),
            (batch,),
            f"one loss for each of the {batch} examples",
        ),
        "augment.function": (
            lambda: jax.eval_shape(function, jax.eval_shape(jax.random.key, 0), x),  # a real key would start JAX
            x.shape,
            "that of x",
        ),
        "sweep.metric": (lambda: np.asarray(function(1 + np.eye(n, dtype=int)), float), (), "one number"),
    }[key]
    if (shape := getattr(result := _tried(what, call), "shape", None)) != expected:
        found = f"shape {shape}" if shape is not None else f"a {type(result).__name__}"
        raise HarjaxError(f"{what} returned {found}; expected shape {expected}, {words}.")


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
            unset = [k for k in space.entries if k.startswith("model.") and k not in written(family)]
            required = [k for k in unset if is_required(code[name], k.removeprefix("model."))]
            _check_model(space.extremes(required)[0], code, data)
