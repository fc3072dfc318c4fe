"""A linear or one-layer classifier of a window's rich features. It is from none of the five papers."""

from typing import ClassVar

from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share, Summary
from harjax.config.shrinking import Ways, smaller
from harjax.firmware.program import MemberSpec, Program
from harjax.firmware.summaries import add_summary
from harjax.layers.dense import dense
from harjax.layers.noise import Mode


class SummaryConfig(ModelConfig):
    """A network that sees a fixed summary of each window, and none of its samples."""

    folded: bool = False

    sees_features: ClassVar = True

    @property
    def folds_features(self) -> bool:
        return self.folded

    @classmethod
    def uses(cls, key: str) -> bool:
        if key.startswith("input.") or key == "window.train_step":
            return key == "input.channels"
        return key != "augment.mixup" and super().uses(key)

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        return add_summary(program, member, window, hidden=None)


class FeaturesConfig(SummaryConfig):
    """The keys of the classifier of features."""

    dense: Count | None = 128
    dropout: Share = 0.2
    features: Summary = "rich"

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

    def smaller_models(self, window: int) -> Ways:
        return {"model.dense": [*smaller(self.dense, (64, 32), 0.2), (None, 0.6)]} if self.dense else {}

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        return add_summary(program, member, window, hidden=self.dense)


class FeatureClassifier(nn.Module):
    """An optional hidden layer and a linear one, on a window's features."""

    config: FeaturesConfig
    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        x = mode.dropout(features)
        if self.config.dense:
            x = mode.dropout(nn.relu(dense(self.config.dense, nn.initializers.lecun_uniform())(x)))
        return dense(self.classes, nn.initializers.zeros)(x)
