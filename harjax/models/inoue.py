"""Inoue, Inoue and Nishida 2018: a stacked LSTM that labels every sample."""

from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from pydantic import FiniteFloat

from harjax.config.sections import Count, ModelConfig, Share
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.lstm import LSTM
from harjax.layers.noise import Mode
from harjax.models.reshaping import time_major


class DRNNConfig(ModelConfig):
    layers: Count = 3
    units: Count = 60
    stride: Count = 1
    dropout: Share = 0.5
    init: Literal["uniform", "orthogonal"] = "uniform"
    forget_bias: FiniteFloat | None = None

    kind: ClassVar = "sample"
    defaults: ClassVar = {
        "max_delay": 0,
        "input.scaling": "none",
        "train.batch_size": 20,
        "train.clip_norm": 5,
        "train.epochs": 80,
    }

    def build(self, classes: int) -> nn.Module:
        return DRNN(self, classes)


def _uniform(key: Array, shape: Any, dtype: Any = jnp.float32, out_sharding: Any = None) -> Array:
    return jax.random.uniform(key, shape, dtype, -0.1, 0.1)


class DRNN(nn.Module):
    config: DRNNConfig
    classes: int

    def blank_state(self, batch: int, channels: int) -> dict[str, np.ndarray]:
        shapes: dict[str, tuple[int, ...]] = {"lstm_state": (self.config.layers, 2, batch, self.config.units)}
        if self.config.stride > 1:
            shapes |= {"recent": (self.config.stride - 1, batch, channels), "phase": (batch, 1)}
        return {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}

    @nn.compact
    def __call__(self, image: Array, state: dict[str, Array], mode: Mode) -> tuple[Array, dict[str, Array]]:
        """A chunk of samples and the state before it, to logits [batch, time, class] and the state after it.

        The LSTM steps at every `stride`th sample, on that sample and those since its last step, and its label holds
        until the next. A chunk is one sample, or whole strides that begin with a step.
        """
        paper, stride = self.config.init == "uniform", self.config.stride
        init: dict[str, Any] = {"input_init": _uniform, "recurrent_init": _uniform, "forget_bias": 0.0} if paper else {}
        init |= {} if self.config.forget_bias is None else {"forget_bias": self.config.forget_bias}
        x, after = image.reshape(*image.shape[:2], -1), {}
        (batch, length, channels), states = x.shape, []
        if stride > 1:
            x = settled(jnp.concatenate([state["recent"].swapaxes(0, 1), settled(x)], axis=1))
            phase = state["phase"] + length % stride
            after = {"recent": x[:, length:].swapaxes(0, 1), "phase": jnp.where(phase < stride, phase, 0.0)}
            x = settled(x[:, : max(length, stride)].reshape(batch, -1, stride * channels))
        x = time_major(x)
        for before in state["lstm_state"]:
            x, own = LSTM(self.config.units, **init)(x, before)
            if length < stride:
                own = jnp.where(state["phase"][None] < 0.5, own, before)
                x = own[:1]
            x = mode.dropout(x)
            states.append(own)
        logits = dense(self.classes, _uniform if paper else nn.initializers.lecun_uniform())(x)
        return jnp.repeat(logits.swapaxes(0, 1), min(length, stride), axis=1), after | {"lstm_state": jnp.stack(states)}
