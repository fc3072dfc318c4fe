"""The dilated network of `dense`, on statistics of the latest step, and of the latest 4 and 16. It is from no paper.

Raw samples mostly show how the device lies, which a network learns by heart from a few people. These statistics show
small movements on a log scale, as the rich features do, and still share their work between steps.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import Positive, StepPlan
from harjax.firmware.program import MemberSpec, Program, Template
from harjax.layers.implementation import settled
from harjax.models.dense import Dense, DenseConfig, steps_a_call
from harjax.transforms.invariants import momentary_pairs

_TEMPLATE = Template("multiscale", code=900, stack=304)
_SCALES = (4, 16)  # in steps. Each is a power of two. These and the next two are as in multiscale.c.
_INPUTS_OF_A_SERIES = 11
_KEPT_OF_A_SERIES = 48
_HISTORY = 2 * (max(_SCALES) - 1)  # the earlier steps that a step's inputs depend on


class MultiscaleConfig(DenseConfig):
    """The keys of the multiscale network."""

    detail: Positive = 100.0

    defaults: ClassVar = DenseConfig.defaults | {"input.invariants": True}

    @classmethod
    def uses(cls, key: str) -> bool:
        return key == "input.invariants" or super().uses(key)

    def step_plan(self, max_delay: float, rate: float) -> StepPlan:
        plan = super().step_plan(max_delay, rate)
        return plan._replace(length=plan.length + _HISTORY * plan.hop)

    def module(self, classes: int, steps: tuple[int, int], code: Mapping[str, Any]) -> nn.Module:
        return Multiscale(self.model_copy(update={"dropout": 0.0}), classes, steps)

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        channels = member.pipeline.channels
        series = len(member.pipeline.derived)
        pairs = program.table(
            "uint16_t", "pairs", 6 * (series - len(channels)), lambda: list(momentary_pairs(channels).values())
        )
        recent = program.state("float", f"recent_{len(program.calls)}", _KEPT_OF_A_SERIES * series)
        net, memory = self.trunk_in_c(program, member, _INPUTS_OF_A_SERIES * series)
        program.include(_TEMPLATE)
        steps = steps_a_call(program, member)
        return f"multiscale_logits({net}, {pairs}, {window}, {steps}, {recent}, {memory}, logits)"


def _trailing_mean(x: Array, count: int) -> Array:
    """Give the mean of each step and those before it, from the first step that has `count` of them."""
    summed = 1
    while summed < count:
        x = x[:, summed:] + x[:, :-summed]
        summed *= 2
    return settled(x / count)


class Multiscale(Dense):
    """The dilated network, with statistics over several spans as its input."""

    def inputs(self, x: Array) -> Array:
        """Map [batch, step, sample, series] to the statistics of each step that has its history."""
        steps = x.shape[1] - _HISTORY
        before = jnp.concatenate([x[:, :-1, -1:], x[:, 1:, :-1]], axis=2) if x.shape[2] > 1 else x[:, :-1]
        motion = settled(jnp.abs(x[:, 1:] - before).mean(axis=2))
        level = settled(x.mean(axis=2))

        def compressed(sizes: Array) -> Array:
            return jnp.log(1 + self.config.detail * sizes[:, -steps:])

        found = [level[:, -steps:], jnp.abs(level[:, -steps:]), compressed(motion)]
        for scale in _SCALES:
            swing = level[:, scale - 1 :] - _trailing_mean(level, scale)
            found.append(jnp.sign(swing[:, -steps:]) * compressed(jnp.abs(swing)) / 2)
            found.append(compressed(_trailing_mean(motion, scale)))
            found += [compressed(_trailing_mean(jnp.abs(swing), span)) for span in _SCALES]
        return settled(jnp.concatenate(found, axis=-1))
