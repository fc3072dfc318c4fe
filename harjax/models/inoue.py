"""Inoue, Inoue and Nishida 2018: a stacked LSTM that labels every sample."""

from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from pydantic import FiniteFloat

from harjax.config.sections import Count, ModelConfig, Share
from harjax.config.shrinking import WIDTHS, Ways, smaller
from harjax.firmware.program import MemberSpec, Program, Template
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.lstm import LSTM
from harjax.layers.noise import Mode
from harjax.models.reshaping import time_major

_TEMPLATE = Template("lstm", code=548, stack=268)


class DRNNConfig(ModelConfig):
    """The keys of the stacked LSTM."""

    layers: Count = 3
    units: Count = 60
    stride: Count = 1
    dropout: Share = 0.5
    init: Literal["uniform", "orthogonal"] = "uniform"
    forget_bias: FiniteFloat | None = None

    carries_state: ClassVar = True
    defaults: ClassVar = {
        "max_delay": 0,
        "input.scaling": "none",
        "train.batch_size": 20,
        "train.clip_norm": 5,
        "train.epochs": 80,
    }

    def build(self, classes: int) -> nn.Module:
        return DRNN(self, classes)

    def whole_strides(self, samples: int) -> int:
        return -(-samples // self.stride) * self.stride

    def smaller_models(self, window: int) -> Ways:
        return {"model.units": smaller(self.units, WIDTHS, 1), "model.layers": smaller(self.layers, (2, 1), 0.3)}

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        widths = [self.stride * len(member.pipeline.channels), *[self.units] * (self.layers - 1)]
        layers = []
        for number, width in enumerate(widths):
            layers += _lstm_layers(program, member, number, width, self.units)
        layers.append(program.dense_layer(member, 0, (self.units, program.classes)))
        tables = [program.scaling(member), program.record("layer", layers, array=True)]
        net = program.record("lstm", [*tables, self.stride, self.layers])

        number = len(program.calls)
        memory = program.state("float", f"memory_{number}", program.classes + widths[0] + 2 * self.layers * self.units)
        phase = program.state("uint32_t", f"phase_{number}")
        program.include(_TEMPLATE)
        return f"lstm_logits({net}, {window}, {memory}, &{phase}, {program.working_memory(8 * self.units)}, logits)"


def _lstm_layers(program: Program, member: MemberSpec, number: int, inputs: int, units: int) -> list[Any]:
    def array(name: str) -> np.ndarray:
        return member.weights[f"params/LSTM_{number}/{name}"]

    return [
        program.layer((inputs, 4 * units), lambda: array("input"), lambda: (1.0, array("bias"))),
        program.layer((units, 4 * units), lambda: array("recurrent"), lambda: (1.0, 0.0)),
    ]


def _uniform(key: Array, shape: Any, dtype: Any = jnp.float32, out_sharding: Any = None) -> Array:
    return jax.random.uniform(key, shape, dtype, -0.1, 0.1)


class DRNN(nn.Module):
    """LSTM layers and a linear one, which give logits for every sample."""

    config: DRNNConfig
    classes: int

    def blank_state(self, batch: int, channels: int) -> dict[str, np.ndarray]:
        shapes: dict[str, tuple[int, ...]] = {"lstm_state": (self.config.layers, 2, batch, self.config.units)}
        if self.config.stride > 1:
            shapes |= {"recent": (self.config.stride - 1, batch, channels), "phase": (batch, 1)}
        return {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}

    @nn.compact
    def __call__(self, image: Array, state: dict[str, Array], mode: Mode) -> tuple[Array, dict[str, Array]]:
        """Map a chunk of samples and the state before it to logits [batch, time, class] and the state after it.

        The LSTM steps at every `stride`th sample, on that sample and those since its last step, and its label holds
        until the next. A chunk is one sample, or whole strides that begin with a step.
        """
        paper = self.config.init == "uniform"
        stride = self.config.stride
        init: dict[str, Any] = {"input_init": _uniform, "recurrent_init": _uniform, "forget_bias": 0.0} if paper else {}
        if self.config.forget_bias is not None:
            init["forget_bias"] = self.config.forget_bias
        x = image.reshape(*image.shape[:2], -1)
        after = {}
        batch, length, channels = x.shape
        states = []
        if stride > 1:
            x = settled(jnp.concatenate([state["recent"].swapaxes(0, 1), settled(x)], axis=1))
            phase = state["phase"] + length % stride
            after = {"recent": x[:, length:].swapaxes(0, 1), "phase": jnp.where(phase < stride, phase, 0.0)}
            x = settled(x[:, : max(length, stride)].reshape(batch, -1, stride * channels))
        x = time_major(x)
        for before in state["lstm_state"]:
            x, after_step = LSTM(self.config.units, **init)(x, before)
            if length < stride:
                after_step = jnp.where(state["phase"][None] < 0.5, after_step, before)
                x = after_step[:1]
            x = mode.dropout(x)
            states.append(after_step)
        logits = dense(self.classes, _uniform if paper else nn.initializers.lecun_uniform())(x)
        return jnp.repeat(logits.swapaxes(0, 1), min(length, stride), axis=1), after | {"lstm_state": jnp.stack(states)}
