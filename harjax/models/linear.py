"""Linear models of many fixed features, fitted in closed form. They are from none of the five papers."""

from typing import Annotated, ClassVar

from flax import linen as nn
from jax import Array
from pydantic import Field

from harjax.config.sections import ModelConfig, Positive, Share, Summary
from harjax.layers.dense import dense
from harjax.layers.noise import Mode


class LinearConfig(ModelConfig):
    kind: ClassVar = "features"

    @property
    def has_epochs(self) -> bool:
        return False

    @classmethod
    def uses(cls, key: str) -> bool:
        return key in ("train.class_weights", "train.seeds") if key.startswith("train.") else super().uses(key)

    def build(self, classes: int) -> nn.Module:
        return Linear(classes)


class DiscriminantConfig(LinearConfig):
    shrinkage: Annotated[Share, Field(gt=0)] = 0.1

    serves: ClassVar = ("window",)

    @property
    def summary(self) -> Summary:
        return "rich"


class RidgeConfig(LinearConfig):
    penalty: Positive = 0.1

    serves: ClassVar = ("take",)


class PartsConfig(RidgeConfig):
    @property
    def summary(self) -> Summary:
        return "parts"


class RocketConfig(RidgeConfig):
    @property
    def summary(self) -> Summary:
        return "random"


class Linear(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        return dense(self.classes, nn.initializers.zeros)(features)
