"""Alemayoh, Lee and Okamoto 2021: CNNs on virtual images, and a ConvLSTM."""

from typing import ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share
from harjax.errors import HarjaxError
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm
from harjax.layers.pooling import relu_average_pool
from harjax.models.reshaping import flatten

_PAPER = {
    "window.length": 60,
    "train.batch_size": 50,
    "train.learning_rate": 1e-4,
    "train.schedule": "exponential",
    "train.decay_rate": 0.9,
}


class DCCNNConfig(ModelConfig):
    """The keys of the CNN on a double-channel image."""

    filters: Count = 20
    dense: Count = 256
    dropout: Share = 0.0

    defaults: ClassVar = _PAPER | {"input.structure": "double"}

    def build(self, classes: int) -> nn.Module:
        return ImageCNN(self, classes)


class SCCNNConfig(DCCNNConfig):
    """The keys of the CNN on a single-channel image."""

    dense: Count = 512

    defaults: ClassVar = _PAPER | {"input.structure": "single"}


class ConvLSTMConfig(ModelConfig):
    """The keys of the ConvLSTM."""

    filters: Count = 64
    kernel: Count = 3
    steps: Count = 4
    dense: Count = 100
    dropout: Share = 0.5

    defaults: ClassVar = _PAPER

    def build(self, classes: int) -> nn.Module:
        return ConvLSTM(self, classes)


class ImageCNN(nn.Module):
    """Sizes are (time, row); the paper writes rows first."""

    config: DCCNNConfig
    classes: int

    @nn.compact
    def __call__(self, x: Array, features: Array | None, mode: Mode) -> Array:
        x = Conv(self.config.filters, (2, min(2, x.shape[2])), use_bias=False)(x)
        x = relu_average_pool(BatchNorm()(x, mode.train), (4, min(2, x.shape[2])))
        x = Conv(2 * self.config.filters, (3, 3), ("same", "same"), use_bias=False)(x)
        x = relu_average_pool(BatchNorm()(x, mode.train), (2, 1))
        x = nn.relu(dense(self.config.dense)(flatten(x, features)))
        return dense(self.classes)(mode.dropout(x))


class ConvLSTM(nn.Module):
    """The window is cut into `steps` pieces. The gates convolve along each piece, and the state keeps its shape."""

    config: ConvLSTMConfig
    classes: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        config = self.config
        batch, length = image.shape[:2]
        if length < config.steps:
            raise HarjaxError(f"The window is too short to cut into model.steps={config.steps}. Raise window.length.")
        pieces = image[:, length % config.steps :].reshape(batch, config.steps, length // config.steps, 1, -1)
        gates = Conv(4 * config.filters, (config.kernel, 1), ("same", "valid"))
        h = c = jnp.zeros((batch, pieces.shape[2], 1, config.filters), image.dtype)
        for step in range(config.steps):
            i, f, g, o = jnp.split(gates(jnp.concatenate([pieces[:, step], h], axis=-1)), 4, axis=-1)
            c = nn.sigmoid(f + 1) * c + nn.sigmoid(i) * jnp.tanh(g)
            h = nn.sigmoid(o) * jnp.tanh(c)
        x = nn.relu(dense(config.dense)(mode.dropout(flatten(h, features))))
        return dense(self.classes)(x)
