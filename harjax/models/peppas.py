"""Peppas et al. 2020: a CNN joined by statistical features, and its reference network (Ignatov 2018)."""

from typing import ClassVar

from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, Counts, ModelConfig, Share
from harjax.layers.dense import dense
from harjax.layers.noise import Mode
from harjax.layers.pooled_conv import PooledConv
from harjax.models.reshaping import as_series, flatten

_INPUT = {"window.length": 200, "window.step": 20, "input.scaling": "none", "input.center": True, "input.features": 40}


class DCNNConfig(ModelConfig):
    """The keys of the CNN with statistical features."""

    filters: Counts = (192, 96)
    kernel: Count = 12
    pool: Count = 3
    dense: Count = 512
    dropout: Share = 0.5

    defaults: ClassVar = _INPUT | {"train.optimizer": "sgd", "train.learning_rate": 0.01, "train.epochs": 100}

    def build(self, classes: int) -> nn.Module:
        return DCNN(self, classes)


class RCNNConfig(DCNNConfig):
    """The keys of the reference network, which has one convolution."""

    filters: Counts = (196,)
    kernel: Count = 16
    pool: Count = 4
    dense: Count = 1024

    defaults: ClassVar = _INPUT | {"train.learning_rate": 5e-4, "train.epochs": 100}


class DCNN(nn.Module):
    """Pooled convolutions, whose output joins the features in a dense layer."""

    config: DCNNConfig
    classes: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        config = self.config
        x = as_series(image)
        for layer, filters in enumerate(config.filters):
            size = (config.kernel, 1)
            x = PooledConv(filters, size, ("same", "valid"), use_bias=False, pool=config.pool, name=f"Conv_{layer}")(x)
            # The bias and the ReLU commute with the pooling, and are cheaper after it.
            bias = self.param(f"bias_{layer}", nn.initializers.zeros, (filters,), x.dtype)
            x = nn.relu(x + bias[None, None, None])
        x = nn.relu(dense(config.dense)(flatten(x, features)))
        return dense(self.classes)(mode.dropout(x))
