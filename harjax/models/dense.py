"""A dilated residual network that labels every step of a recording. It is from none of the five papers.

No convolution pads its input. So one window gives one output, and a longer signal gives one for each further step, with
the work shared between them.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from pydantic import Field

from harjax.config.sections import Count, Counts, ModelConfig, NonNegative, Positive, Share, StepPlan
from harjax.config.shrinking import WIDTHS, Ways, smaller
from harjax.firmware.program import MemberSpec, Program, Template
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm

_TEMPLATE = Template("dense", code=330, stack=304)


class DenseConfig(ModelConfig):
    """The keys of the dilated network."""

    filters: Count = 32
    dilations: Counts = (1, 1, 2, 4, 8, 16)
    steps_a_second: Positive = 10.0
    ahead: NonNegative = Field(0.6, le=1)
    crop: Count = Field(96, ge=2)
    detail: NonNegative = 30.0
    dropout: Share = 0.1

    shares_work: ClassVar = True
    serves: ClassVar = ("sample", "count")
    defaults: ClassVar = {
        "unit": "sample",
        "train.batch_size": 16,
        "train.epochs": 8,
        "train.epoch_steps": 128,
        "train.optimizer": "adamw",
        "train.weight_decay": 0.05,
        "train.schedule": "one_cycle",
        "train.learning_rate": 1e-2,
        "train.label_smoothing": 0.05,
        "train.class_weights": "mild",
    }

    @classmethod
    def uses(cls, key: str) -> bool:
        if key.startswith(("window.", "input.")):
            return key in ("input.channels", "input.scaling")
        return super().uses(key)

    @property
    def crop_outputs(self) -> int:
        return self.crop

    def step_plan(self, max_delay: float, rate: float) -> StepPlan:
        hop = max(1, round(rate / self.steps_a_second))
        each_side = 1 + sum(self.dilations)
        return StepPlan((2 * each_side + 1) * hop, hop, hop - hop // 2 + each_side * hop, self.ahead * max_delay)

    def module(self, classes: int, steps: tuple[int, int], code: Mapping[str, Any]) -> nn.Module:
        return Dense(self.model_copy(update={"dropout": 0.0}), classes, steps)

    def smaller_models(self, window: int) -> Ways:
        depths = range(len(self.dilations), 0, -1)
        return {
            "model.filters": smaller(self.filters, WIDTHS, 1),
            "model.dilations": [(self.dilations[:depth], 0.5 * cut) for cut, depth in enumerate(depths)],
        }

    def trunk_in_c(self, program: Program, member: MemberSpec, inputs: int) -> tuple[str, str]:
        """Add the layers for so many inputs a step. Give the C of a pointer to them, and of their memory."""
        hop = member.layout.hop
        widths = [inputs, *[self.filters] * len(self.dilations)]
        layers = [program.convolution(member, i, (3 * width, self.filters)) for i, width in enumerate(widths)]
        layers.append(program.dense_layer(member, 0, (self.filters, program.classes)))
        blocks = list(zip(self.dilations, shortcuts(self.dilations, (member.layout.delay + 1) // hop - 2)))
        tables = [
            program.scaling(member),
            program.record("layer", layers, array=True),
            program.table("uint16_t", "blocks", 2 * len(blocks), lambda: blocks),
        ]
        net = program.record("dense", [*tables, float(self.detail), hop, inputs, len(blocks)])

        number = len(program.calls)
        memory = [
            program.state("float", f"partial_{number}", 3 * self.filters),
            program.state(
                "uint16_t" if program.int8 else "float", f"past_{number}", 2 * sum(self.dilations) * self.filters
            ),
            program.state("uint32_t", f"places_{number}", len(blocks)),
            program.working_memory(2 * self.filters),
        ]
        program.use("dilated")
        return net, ", ".join(memory)

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        hop = member.layout.hop
        has_detail = bool(self.detail) and hop > 1
        net, memory = self.trunk_in_c(program, member, len(member.pipeline.channels) * (hop + has_detail))
        program.include(_TEMPLATE)
        return f"dense_logits({net}, {window}, {steps_a_call(program, member)}, {memory}, logits)"


def steps_a_call(program: Program, member: MemberSpec) -> int:
    """Give the steps that the C goes through for each output."""
    return 1 if program.streams else member.layout.length // member.layout.hop


def shortcuts(dilations: tuple[int, ...], ahead: int) -> list[int]:
    """Give, for each convolution, which of its three taps is the present: 2 is the latest, which looks nowhere ahead.

    The finest are centred first, and the steps that are left of `ahead` go to the widest that can use them.
    """
    taps = [2] * len(dilations)
    finest_first = sorted(range(len(dilations)), key=dilations.__getitem__)
    for layer in [*finest_first, *reversed(finest_first)]:
        if dilations[layer] <= ahead:
            taps[layer] -= 1
            ahead -= dilations[layer]
    return taps


class Dense(nn.Module):
    """Dilated convolutions with residual connections, and a classifier for each step."""

    config: DenseConfig
    classes: int
    steps: tuple[int, int]  # the samples of a step, and how many samples the network looks ahead

    def _convolve(self, x: Array, dilation: int, mode: Mode) -> Array:
        """Apply a dilated convolution.

        Steps that are `dilation` apart become neighbours in a column, so that the plain convolution serves.
        """
        batch, steps, channels = x.shape
        if steps % dilation:
            x = jnp.pad(x, ((0, 0), (0, -steps % dilation), (0, 0)))
        y = Conv(self.config.filters, (3, 1), use_bias=False)(x.reshape(batch, -1, dilation, channels))
        y = y.reshape(batch, -1, self.config.filters)[:, : steps - 2 * dilation]
        return nn.relu(BatchNorm()(y, mode.train))

    def inputs(self, x: Array) -> Array:
        """Map [batch, step, sample, channel] to what the first convolution sees of each step."""
        level = x.reshape(*x.shape[:2], -1)
        if not self.config.detail or x.shape[2] == 1:
            return level
        motion = jnp.abs(x[:, :, 1:] - x[:, :, :-1]).mean(axis=2)  # on a log scale, so that a tremor counts too
        return jnp.concatenate([level, settled(jnp.log(1 + self.config.detail * motion))], axis=-1)

    @nn.compact
    def __call__(self, image: Array, features: None, mode: Mode) -> Array:
        """Map [batch, time, channel, 1] to logits [batch, step, class], or [batch, class] for a single window."""
        hop, delay = self.steps
        x = self.inputs(image.reshape(len(image), image.shape[1] // hop, hop, -1))
        x = self._convolve(x, 1, mode)

        ahead = (delay + 1) // hop - 2  # the first convolution has looked one step ahead
        for dilation, tap in zip(self.config.dilations, shortcuts(self.config.dilations, ahead)):
            change = self._convolve(x, dilation, mode)
            if mode.train:
                change = change * mode.dropout(jnp.ones((len(x), 1, self.config.filters), x.dtype))
            x = x[:, tap * dilation : tap * dilation + change.shape[1]] + change
        logits = dense(self.classes)(x)
        return logits[:, 0] if logits.shape[1] == 1 else logits
