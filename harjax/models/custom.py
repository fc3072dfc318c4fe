"""A user's own Flax module, named as `file.py:Class` or `package.module:Class`, or handed in from Python."""

import contextlib
import dataclasses
from typing import Any

import jax
from flax import linen as nn
from jax import Array
from pydantic import ConfigDict, model_validator

from harjax.config.sections import ModelConfig
from harjax.errors import HarjaxError, suggest
from harjax.layers.noise import Mode


def _value(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_value, value))
    with contextlib.suppress(ValueError):
        if isinstance(value, str) and any(character.isdigit() for character in value):
            return float(value)
    return {"True": True, "False": False, "None": None}.get(value, value) if isinstance(value, str) else value


class CustomConfig(ModelConfig):
    """Every other key is an argument of the module. Validating imports nothing, so a stored model runs no code."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _numbers(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {key: value if key == "name" else _value(value) for key, value in values.items()}


def check_arguments(module: Any, names: list[str]) -> None:
    if not (isinstance(module, type) and issubclass(module, nn.Module)):
        raise HarjaxError(f"{module!r} is not a subclass of flax.linen.Module. Give the class, not an instance.")
    fields = [field.name for field in dataclasses.fields(module) if field.name not in ("name", "parent")]
    if "classes" not in fields:
        raise HarjaxError(f"{module.__name__} needs a field `classes: int`, the number of logits to return.")
    for name in names:
        if name not in fields:
            raise HarjaxError(f"Unknown key 'model.{name}' for {module.__name__}. {suggest(name, fields)}")


class Custom(nn.Module):
    """Calls the user's module with [batch, time, channel] and `train`."""

    module: type[nn.Module]
    arguments: tuple[tuple[str, Any], ...]

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        if features is not None:
            raise HarjaxError("input.features is not passed to a custom module. Set it to 0.")
        arguments = dict(self.arguments)
        logits = self.module(**arguments, name="module")(image.reshape(*image.shape[:2], -1), train=mode.train)
        if jax.numpy.shape(logits) != (len(image), arguments["classes"]):
            expected = f"[batch, classes] = {(len(image), arguments['classes'])}"
            raise HarjaxError(f"{self.module.__name__} returned shape {jax.numpy.shape(logits)}; expected {expected}.")
        return logits
