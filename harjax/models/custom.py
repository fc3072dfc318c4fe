"""A user's own Flax module, linen or NNX, named as `file.py:Class` or `package.module:Class`, or given as a class."""

import contextlib
import dataclasses
import inspect
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from pydantic import ConfigDict, model_validator

from harjax.config.sections import ModelConfig
from harjax.errors import HarjaxError, suggest
from harjax.layers.flax_lstm import fast_linen_lstms
from harjax.layers.noise import Mode

_SUPPLIED = ("self", "name", "parent", "channels", "classes", "rngs", "window_features")  # by harjax or by Flax


def _value(value: Any) -> Any:
    """Give an argument as Python would have it. The YAML reader leaves `1e-3`, `True` and `None` as text."""
    if isinstance(value, list):
        return tuple(map(_value, value))
    with contextlib.suppress(ValueError):
        if isinstance(value, str) and any(character.isdigit() for character in value):
            return float(value)
    return {"True": True, "False": False, "None": None}.get(value, value) if isinstance(value, str) else value


class CustomConfig(ModelConfig):
    """Every other key is an argument of the module. Validating imports nothing, so a stored model runs no code."""

    model_config = ConfigDict(extra="allow")

    is_users: ClassVar = True

    @model_validator(mode="before")
    @classmethod
    def _numbers(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {key: value if key == "name" else _value(value) for key, value in values.items()}

    @classmethod
    def variant(cls, keys: dict[str, Any]) -> type[ModelConfig]:
        return StatefulCustomConfig if keys.get("model.labels_samples") else cls

    def module(self, classes: int, steps: tuple[int, int], code: Mapping[str, Any]) -> nn.Module:
        arguments = (*sorted((self.model_extra or {}).items()), ("classes", classes))
        return (StatefulCustom if self.carries_state else Custom)(code[self.name], arguments)


class StatefulCustomConfig(CustomConfig):
    """The keys of a user's module that carries a state from sample to sample."""

    labels_samples: bool = True  # set when the class is loaded, and stored with the model

    carries_state: ClassVar = True
    defaults: ClassVar = {"train.batching": "streams", "train.batch_size": 20, "train.clip_norm": 5}


def _is_nnx(module: type) -> bool:
    from flax import nnx  # slow to import, and most runs never need it

    return issubclass(module, nnx.Module)


def carries_state(module: type) -> bool:
    """Say whether a user's module carries a state."""
    return hasattr(module, "initial_state")


def asks_for_features(module: Any) -> bool:
    """Say whether a user's module takes the window's features as an argument."""
    return "window_features" in inspect.signature(module.__call__).parameters


def _parameters(module: type) -> dict[str, bool]:
    """Give the constructor's arguments, and whether each is required."""
    if issubclass(module, nn.Module):
        missing = dataclasses.MISSING
        fields = dataclasses.fields(module)
        return {field.name: field.default is missing and field.default_factory is missing for field in fields}
    required = {}
    for name, parameter in inspect.signature(module.__init__).parameters.items():
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required[name] = parameter.default is parameter.empty
    return required


def is_required(module: type, argument: str) -> bool:
    """Say whether an argument of a user's module has no default."""
    return _parameters(module).get(argument, False)


def check_module(module: Any, keys: list[str] | None = None) -> None:
    """Check a module's class and signatures, and that `keys` are its arguments unless they are None."""
    if not (isinstance(module, type) and (issubclass(module, nn.Module) or _is_nnx(module))):
        raise HarjaxError(
            f"{module!r} is not a subclass of Flax's linen or NNX Module. Give the class, not an instance."
        )
    name = module.__name__
    parameters = _parameters(module)
    if "classes" not in parameters:
        expected = (
            "a field `classes: int`" if issubclass(module, nn.Module) else "__init__(self, channels, classes, rngs)"
        )
        raise HarjaxError(f"{name} needs {expected}, for the number of logits. It takes {', '.join(parameters)}.")
    positional = ["self", "x", "state"] if carries_state(module) else ["self", "x"]
    keywords = ["train", "window_features"] if asks_for_features(module) else ["train"]
    try:
        inspect.signature(module.__call__).bind(*positional, **dict.fromkeys(keywords))
    except TypeError:
        found = ", ".join(inspect.signature(module.__call__).parameters)
        raise HarjaxError(f"{name} has __call__({found}); expected __call__({', '.join(positional)}, train).") from None
    settable = [key for key in parameters if key not in _SUPPLIED]
    for key in keys or ():
        if key not in (*settable, "channels", "window_features"):
            raise HarjaxError(f"Unknown key 'model.{key}' for {name}. {suggest(key, settable)}")
    for key in settable:
        if keys is not None and parameters[key] and key not in keys:
            raise HarjaxError(f"{name} has no default for {key}. Set model.{key}.")


class Custom(nn.Module):
    """Calls the user's module with [batch, time, channel] and `train`."""

    module: Any
    arguments: tuple[tuple[str, Any], ...]

    @nn.nowrap
    def _made(self, channels: int, features: int = 0, **options: Any) -> Any:
        """Construct the user's module with its arguments."""
        arguments = dict(self.arguments)
        parameters = _parameters(self.module)
        for name, value in (("channels", channels), ("window_features", features)):
            # A linen field with a default is the user's own, whatever its name.
            if name in parameters and name not in arguments and (parameters[name] or _is_nnx(self.module)):
                arguments[name] = value
        if issubclass(self.module, nn.Module):
            return self.module(**arguments, name="module", **options)
        from harjax.models.nnx_adapter import HostedNNX

        return HostedNNX(self.module, tuple(arguments.items()), "rngs" in parameters, name="module", **options)

    @nn.nowrap
    def _check(self, logits: Any, *leading: int) -> None:
        expected = (*leading, dict(self.arguments)["classes"])
        found = getattr(logits, "shape", None)
        if found != expected:
            axes = "[batch, classes]" if len(leading) == 1 else "[batch, time, classes]"
            returned = f"shape {found}" if found is not None else f"a {type(logits).__name__}"
            raise HarjaxError(f"{self.module.__name__} returned {returned}; expected {axes} = {expected}.")

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Any:
        if (features is not None) != asks_for_features(self.module):
            raise HarjaxError(
                f"{self.module.__name__} must take `window_features` in __call__ exactly when input.features is not 0."
            )
        x = image.reshape(*image.shape[:2], -1)
        given = {} if features is None else {"window_features": features}
        with fast_linen_lstms():
            logits = self._made(x.shape[2], 0 if features is None else features.shape[1])(x, train=mode.train, **given)
        self._check(logits, len(x))
        return logits


class StatefulCustom(Custom):
    """The module has `initial_state(batch)`, and its call takes the state and gives the next.

    harjax clears a row by zeroing it, so `started` says where the module's own initial state must stand in.
    """

    @nn.nowrap
    def blank_state(self, batch: int, channels: int) -> dict[str, np.ndarray]:
        made = self._made(channels, parent=None)
        shapes = jax.eval_shape(lambda: made.init_with_output(jax.random.key(0), 3, method="initial_state")[0])
        leaves = jax.tree.leaves(shapes)
        if any(leaf.shape[:1] != (3,) for leaf in leaves):
            found = [leaf.shape for leaf in leaves]
            raise HarjaxError(f"{self.module.__name__}.initial_state(3) has shapes {found}; expected the batch first.")
        sizes = {f"state_{i:02}": math.prod(leaf.shape[1:]) for i, leaf in enumerate(leaves)} | {"started": 1}
        return {name: np.zeros((batch, size), np.float32) for name, size in sizes.items()}

    @nn.compact
    def __call__(self, image: Array, state: Any, mode: Mode) -> Any:
        x = image.reshape(*image.shape[:2], -1)
        made = self._made(x.shape[2])
        names = sorted(state.keys() - {"started"})
        initial, structure = jax.tree.flatten(made.initial_state(len(x)))
        before = []
        for name, leaf in zip(names, initial):
            rows = jnp.where(state["started"] > 0, state[name], leaf.reshape(len(x), -1))
            before.append(rows.reshape(leaf.shape).astype(leaf.dtype))
        with fast_linen_lstms():
            result = made(x, jax.tree.unflatten(structure, before), train=mode.train)
        if not isinstance(result, tuple) or len(result) != 2:
            raise HarjaxError(f"{self.module.__name__} returned a {type(result).__name__}; expected (logits, state).")
        self._check(result[0], *x.shape[:2])
        after = jax.tree.leaves(result[1])
        found = [jnp.shape(leaf) for leaf in after]
        expected = [leaf.shape for leaf in initial]
        if found != expected:
            raise HarjaxError(f"{self.module.__name__} returned a state of shapes {found}; expected {expected}.")
        flat = {name: leaf.reshape(len(x), -1).astype(jnp.float32) for name, leaf in zip(names, after)}
        return result[0], flat | {"started": jnp.ones_like(state["started"])}
