"""A compact residual network along time, with global pooling. It is from none of the five papers."""

from typing import ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, NonNegative, Share
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm
from harjax.layers.pooling import max_pool
from harjax.models.reshaping import as_series, flatten


class ResNetConfig(ModelConfig):
    blocks: Count = 3
    filters: Count = 32
    kernel: Count = 5
    resolution: Count | None = None
    detail: NonNegative = 100.0
    dropout: Share = 0.2

    defaults: ClassVar = {
        "train.optimizer": "adamw",
        "train.weight_decay": 0.05,
        "train.schedule": "one_cycle",
        "train.learning_rate": 3e-3,
        "train.label_smoothing": 0.1,
    }

    def build(self, classes: int) -> nn.Module:
        return ResNet(self, classes)


class ResNet(nn.Module):
    config: ResNetConfig
    classes: int

    @nn.compact
    def __call__(self, image: Array, features: Array | None, mode: Mode) -> Array:
        def convolve(x: Array) -> Array:
            x = Conv(self.config.filters, (self.config.kernel, 1), ("same", "valid"), use_bias=False)(x)
            return BatchNorm()(x, mode.train)

        x = as_series(image)
        if self.config.detail:  # the motion again on a log scale, so that the tremor of a still posture counts too
            motion = x - x.mean(axis=1, keepdims=True)
            x = jnp.concatenate(
                [x, settled(jnp.sign(motion) * jnp.log(1 + self.config.detail * jnp.abs(motion)) / 2)], axis=-1
            )
        if self.config.resolution:  # neighbouring samples become channels, so the cost does not grow with the rate
            stride = -(-x.shape[1] // self.config.resolution)
            x = x[:, x.shape[1] % stride :].reshape(len(x), -1, 1, stride * x.shape[3])
        x = convolve(x)
        for _ in range(self.config.blocks):
            x = nn.relu(max_pool(x, (2, 1), same=True))
            x = x + convolve(nn.relu(convolve(x)))
        x = jnp.mean(nn.relu(x), axis=1)
        return dense(self.classes)(mode.dropout(flatten(x, features)))
