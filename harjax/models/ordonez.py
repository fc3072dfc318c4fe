"""Ordóñez and Roggen 2016: DeepConvLSTM, and its baseline with dense layers in place of the LSTMs."""

from typing import ClassVar

from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.lstm import LSTM
from harjax.layers.noise import Mode
from harjax.layers.pooling import max_pool
from harjax.models.reshaping import flatten, time_major

_ORTHOGONAL = nn.initializers.orthogonal()


class DeepConvConfig(ModelConfig):
    """The keys of the baseline with dense layers."""

    convolutions: Count = 4
    filters: Count = 64
    kernel: Count = 5
    pool: Count = 1
    layers: Count = 2
    units: Count = 128
    dropout: Share = 0.5

    defaults: ClassVar = {
        "window.length": 24,
        "window.label": "last",
        "input.scaling": "minmax",
        "train.optimizer": "rmsprop",
        "train.batch_size": 100,
    }

    def build(self, classes: int) -> nn.Module:
        return DeepConv(self, classes)


class DeepConvLSTMConfig(DeepConvConfig):
    """The keys of DeepConvLSTM."""

    peepholes: bool = True

    def build(self, classes: int) -> nn.Module:
        return DeepConvLSTM(self, classes)


def _convolutions(x: Array, config: DeepConvConfig) -> Array:
    """Convolve along time only, with the same filters for every channel.

    A pooling must leave enough steps for the rest.
    """
    for later in reversed(range(config.convolutions)):
        x = Conv(config.filters, (config.kernel, 1), kernel_init=_ORTHOGONAL)(x)
        pools = config.pool > 1 and x.shape[1] // config.pool > later * (config.kernel - 1)
        x = nn.relu(max_pool(x, (config.pool, 1)) if pools else x)
    return x


class DeepConvLSTM(nn.Module):
    """Convolutions along time, then LSTM layers, and a classifier of the last step."""

    config: DeepConvLSTMConfig
    classes: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        x = time_major(_convolutions(image, self.config))
        for _ in range(self.config.layers):
            x, _ = LSTM(self.config.units, self.config.peepholes, _ORTHOGONAL)(mode.dropout(x))
        return dense(self.classes, _ORTHOGONAL)(mode.dropout(flatten(x[-1], features)))


class DeepConv(nn.Module):
    """Convolutions along time, and then dense layers."""

    config: DeepConvConfig
    classes: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        x = flatten(_convolutions(image, self.config), features)
        for _ in range(self.config.layers):
            x = nn.relu(dense(self.config.units, _ORTHOGONAL)(mode.dropout(x)))
        return dense(self.classes, _ORTHOGONAL)(mode.dropout(x))
