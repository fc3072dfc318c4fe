"""A linear or one-layer classifier of a window's rich features. It is from none of the five papers."""

from typing import ClassVar

from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share, Summary
from harjax.layers.dense import dense
from harjax.layers.noise import Mode


class FeaturesConfig(ModelConfig):
    dense: Count | None = 128
    dropout: Share = 0.2
    features: Summary = "rich"

    kind: ClassVar = "features"
    defaults: ClassVar = {
        "train.optimizer": "adamw",
        "train.weight_decay": 0.1,
        "train.schedule": "one_cycle",
        "train.learning_rate": 3e-3,
        "train.label_smoothing": 0.1,
        "train.epochs": 8,
        "train.epoch_steps": 192,
    }

    @property
    def summary(self) -> Summary:
        return self.features

    def build(self, classes: int) -> nn.Module:
        return FeatureClassifier(self, classes)


class FeatureClassifier(nn.Module):
    config: FeaturesConfig
    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        x = mode.dropout(features)
        if self.config.dense:
            x = mode.dropout(nn.relu(dense(self.config.dense, nn.initializers.lecun_uniform())(x)))
        return dense(self.classes, nn.initializers.zeros)(x)
