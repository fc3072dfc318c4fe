"""Qi et al. 2019: the fast and robust CNN, and the LSTMs it is compared with."""

from typing import ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.lstm import LSTM
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm
from harjax.layers.pooling import max_pool
from harjax.models.reshaping import flatten, time_major


class FRDCNNConfig(ModelConfig):
    """The keys of the fast and robust CNN."""

    modules: Count = 4
    filters: Count = 5
    kernel: Count = 3
    pool: Count | None = 2
    dropout: Share = 0.5

    defaults: ClassVar = {"window.length": 150, "input.fusion": "chosen", "train.schedule": "step"}

    def build(self, classes: int) -> nn.Module:
        return FRDCNN(self, classes)


class LSTMConfig(ModelConfig):
    """The keys of an LSTM over one window."""

    units: Count = 50
    dense: Count | None = None
    dropout: Share = 0.0

    defaults: ClassVar = {"window.length": 150}

    def build(self, classes: int) -> nn.Module:
        return WindowLSTM(self, classes, directions=1)


class BiLSTMConfig(LSTMConfig):
    """The keys of an LSTM that reads a window in both directions."""

    def build(self, classes: int) -> nn.Module:
        return WindowLSTM(self, classes, directions=2)


class FRDCNN(nn.Module):
    """Modules of convolution and pooling, each with more filters than the last."""

    config: FRDCNNConfig
    classes: int

    @nn.compact
    def __call__(self, x: Array, features: Array | None, mode: Mode) -> Array:
        config = self.config
        size = (config.kernel, config.kernel)
        for module in range(1, config.modules + 1):
            has_few_rows = x.shape[2] < config.kernel
            x = Conv(module * config.filters, size, ("valid", "same" if has_few_rows else "valid"), use_bias=False)(x)
            x = nn.relu(BatchNorm()(x, mode.train))
        x = max_pool(x, (config.pool, min(config.pool, x.shape[2])) if config.pool else (x.shape[1], x.shape[2]))
        return dense(self.classes)(mode.dropout(flatten(x, features)))


class WindowLSTM(nn.Module):
    """Also the `lstm` of Alemayoh et al., with 100 units and a dense layer."""

    config: LSTMConfig
    classes: int
    directions: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        x = time_major(image)
        ends = [LSTM(self.config.units)(series)[0][-1] for series in (x, x[::-1])[: self.directions]]
        x = mode.dropout(flatten(jnp.concatenate(ends, axis=1), features))
        classifier = dense(self.classes)  # made first, since stored weights know it as Dense_0
        if self.config.dense:
            x = nn.relu(dense(self.config.dense)(x))
        return classifier(x)
