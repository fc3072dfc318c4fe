"""The classic counter: the peaks of one sensor's length, after a band-pass filter. It is from none of the papers."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from harjax.config.sections import ModelConfig, Positive, StepPlan
from harjax.firmware.program import MemberSpec, Program, Template
from harjax.layers.noise import Mode

_TEMPLATE = Template("peaks", code=170, stack=200)
PARAMETERS = ("channels", "taps", "gains", "offsets")  # of the sensor, the filter, and the logits


class PeaksConfig(ModelConfig):
    """The keys of the peak detector."""

    seconds: Positive = 2.0
    steps_a_second: Positive = 15.0

    serves: ClassVar = ("count",)
    has_epochs: ClassVar = False
    sees_features: ClassVar = True
    levels_samples: ClassVar = True
    defaults: ClassVar = {"unit": "count", "input.scaling": "none"}

    @classmethod
    def uses(cls, key: str) -> bool:
        return key in ("input.channels", "input.scaling") or (key.startswith("model.") and super().uses(key))

    def step_plan(self, max_delay: float, rate: float) -> StepPlan:
        hop = max(1, round(rate / self.steps_a_second))
        each_side = max(round(self.seconds * rate / 2), 2)
        return StepPlan(2 * each_side + 1, hop, each_side + 1, 0.6 * max_delay)

    def module(self, classes: int, steps: tuple[int, int], code: Mapping[str, Any]) -> nn.Module:
        return Peaks(classes)

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        sizes = len(member.pipeline.channels), member.layout.length, program.classes, program.classes
        tables = [
            program.table("float", name, size, lambda name=name: member.weights[f"params/{name}"])  # type: ignore[misc]
            for name, size in zip(PARAMETERS, sizes)
        ]
        program.include(_TEMPLATE)
        return f"peaks_logits({', '.join(tables)}, {program.scaling(member)}, {member.layout.length}, {window}, logits)"


class Peaks(nn.Module):
    """The peak detector as a network, so that it blends and exports like any other."""

    classes: int

    @nn.compact
    def __call__(self, image: Array, features: None, mode: Mode) -> Array:
        samples = image.reshape(*image.shape[:2], -1)
        sizes = samples.shape[2], samples.shape[1], self.classes, self.classes
        channels, taps, gains, offsets = (
            self.param(name, nn.initializers.zeros, (size,)) for name, size in zip(PARAMETERS, sizes)
        )
        lengths = jnp.sqrt((samples * samples * channels[None, None]).sum(axis=2))
        return (lengths * taps[None]).sum(axis=1, keepdims=True) * gains[None] + offsets[None]
