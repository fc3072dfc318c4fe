"""Inoue, Inoue and Nishida 2018: a stacked LSTM that labels every sample."""

from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, Share
from harjax.layers.lstm import LSTM
from harjax.layers.noise import Mode
from harjax.models.reshaping import time_major


class DRNNConfig(ModelConfig):
    layers: Count = 3
    units: Count = 60
    dropout: Share = 0.5
    init: Literal["uniform", "orthogonal"] = "uniform"

    kind: ClassVar = "sample"
    defaults: ClassVar = {"input.scaling": "none", "train.batch_size": 20, "train.clip_norm": 5, "train.epochs": 80}

    def build(self, classes: int) -> nn.Module:
        return DRNN(self, classes)


def _uniform(key: Array, shape: Any, dtype: Any = jnp.float32, out_sharding: Any = None) -> Array:
    return jax.random.uniform(key, shape, dtype, -0.1, 0.1)


class DRNN(nn.Module):
    config: DRNNConfig
    classes: int

    def state_shape(self, batch: int) -> tuple[int, ...]:
        return self.config.layers, 2, batch, self.config.units

    @nn.compact
    def __call__(self, image: Array, state: Array, mode: Mode) -> tuple[Array, Array]:
        """A chunk of samples and the state before it, to logits [batch, time, class] and the state after it."""
        paper = self.config.init == "uniform"
        init: dict[str, Any] = {"input_init": _uniform, "recurrent_init": _uniform, "forget_bias": 0.0} if paper else {}
        x, states = time_major(image), []
        for layer in range(self.config.layers):
            x, after = LSTM(self.config.units, **init)(x, state[layer])
            x = mode.dropout(x)
            states.append(after)
        logits = nn.Dense(self.classes, kernel_init=_uniform if paper else nn.initializers.lecun_uniform())(x)
        return logits.swapaxes(0, 1), jnp.stack(states)
