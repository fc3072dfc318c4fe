"""Which keys a trial ignores, because of its model, its unit or the value of another key."""

from collections.abc import Callable
from typing import Any

from harjax.config.schema import Config, value_of
from harjax.units import unit_named

# A key, the key that it depends on, and the values of that one under which it counts.
CONDITIONS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "train.momentum": ("train.optimizer", lambda name: name == "sgd"),
    "train.decay_rate": ("train.schedule", lambda name: name in ("step", "exponential")),
    "train.decay_epochs": ("train.schedule", lambda name: name == "step"),
    "train.decay_steps": ("train.schedule", lambda name: name == "exponential"),
    "train.span": ("train.batching", lambda name: name != "streams"),
    "train.jump_every": ("train.batching", lambda name: name == "streams"),
    "train.patience": ("split.validation", lambda part: part != "none"),
    "augment.rotation": ("orientation", lambda name: name != "any"),
    "window.train_step": ("split.kind", lambda name: name != "windows"),
    "input.wavelet": ("input.representation", lambda name: name == "wavelet"),
    "input.similarity": ("input.compression", lambda share: share < 1),
    "input.feature_scaling": ("input.features", bool),
    "input.pca": ("input.features", bool),
}


def why_ignored(trial: Config, key: str) -> str | None:
    """Give the setting under which a key changes nothing, or None if it counts."""
    if "." in key and not trial.model.uses(key):
        return trial.model.name
    if key in unit_named(trial.unit).ignored_keys:
        return f"unit={trial.unit}"
    if key in CONDITIONS and not CONDITIONS[key][1](value := value_of(trial, CONDITIONS[key][0])):
        return f"{CONDITIONS[key][0]}={value}"
    return None
