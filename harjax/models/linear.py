"""Linear models of thousands of fixed features, fitted in closed form. They are from none of the five papers."""

from typing import ClassVar

from flax import linen as nn
from jax import Array

from harjax.config.sections import ModelConfig, Positive, Summary
from harjax.layers.dense import dense
from harjax.layers.noise import Mode


class LinearConfig(ModelConfig):
    penalty: Positive = 0.1

    kind: ClassVar = "features"
    serves: ClassVar = ("take",)

    @property
    def has_epochs(self) -> bool:
        return False

    @classmethod
    def uses(cls, key: str) -> bool:
        return key in ("train.class_weights", "train.seeds") if key.startswith("train.") else super().uses(key)

    def build(self, classes: int) -> nn.Module:
        return Linear(classes)


class PartsConfig(LinearConfig):
    @property
    def summary(self) -> Summary:
        return "parts"


class RocketConfig(LinearConfig):
    @property
    def summary(self) -> Summary:
        return "random"


class Linear(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        return dense(self.classes, nn.initializers.zeros)(features)
