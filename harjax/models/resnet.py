"""A compact residual network along time, with global pooling. It is from none of the five papers."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from harjax.config.sections import Count, ModelConfig, NonNegative, Share
from harjax.config.shrinking import WIDTHS, Ways, smaller
from harjax.firmware.program import MemberSpec, NotInC, Program, Template
from harjax.firmware.summaries import series_set
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm
from harjax.layers.pooling import max_pool
from harjax.layers.quantised import quantised
from harjax.models.reshaping import as_series, flatten

_TEMPLATE = Template("resnet", code=1158, stack=340, logit_arrays=2)
_STATISTICS = ("mean", "std", "deviation")  # as in resnet.c


class ResNetConfig(ModelConfig):
    """The keys of the residual network."""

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

    def smaller_models(self, window: int) -> Ways:
        return {
            "model.filters": smaller(self.filters, WIDTHS, 1),
            "model.blocks": smaller(self.blocks, (3, 2, 1), 0.6),
            "model.kernel": smaller(self.kernel, (3,), 0.3),
            "model.resolution": smaller(self.resolution or window, (32, 16), 0.2),
        }

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        length = member.layout.length
        scaling = program.scaling(member)
        series = series_set(program, member, member.pipeline.config.invariants, scaling)
        stride = -(-length // self.resolution) if self.resolution else 1
        widths = [stride * series.size * (2 if self.detail else 1), *[self.filters] * (2 * self.blocks)]
        layers = [program.convolution(member, i, (self.kernel * width, self.filters)) for i, width in enumerate(widths)]
        layers.append(program.dense_layer(member, 0, (self.filters, program.classes)))

        tables = [scaling, program.record("layer", layers, array=True), _statistics_in_c(program, member, self.filters)]
        numbers = [float(self.detail), int(member.pipeline.config.center), stride, self.kernel, self.blocks]
        net = program.record("resnet", [list(series), *tables, *numbers])
        steps = length // stride
        scratch = program.working_memory(max(steps * self.filters + length, 3 * -(-steps // 2) * self.filters))
        program.include(_TEMPLATE)
        return f"resnet_logits({net}, {window}, {scratch}, logits)"


class ResNet(nn.Module):
    """Residual blocks along time, a mean over the window, and a classifier."""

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
            compressed = jnp.sign(motion) * jnp.log(1 + self.config.detail * jnp.abs(motion)) / 2
            x = jnp.concatenate([x, settled(compressed)], axis=-1)
        if self.config.resolution:  # neighbouring samples become channels, so the cost does not grow with the rate
            stride = -(-x.shape[1] // self.config.resolution)
            x = x[:, x.shape[1] % stride :].reshape(len(x), -1, 1, stride * x.shape[3])
        x = convolve(x)
        for _ in range(self.config.blocks):
            x = nn.relu(max_pool(x, (2, 1), same=True))
            x = x + convolve(nn.relu(convolve(x)))
        x = jnp.mean(nn.relu(x), axis=1)
        return dense(self.classes)(mode.dropout(flatten(x, features)))


def _statistics_in_c(program: Program, member: MemberSpec, filters: int) -> str:
    """Add the statistics of a window, with their scaling and their part of the classifier multiplied out."""
    groups = member.pipeline.config.features
    for group in groups:
        if group not in _STATISTICS:
            raise NotInC(f"input.features: {group}")
    series = len(member.pipeline.derived)

    def values() -> np.ndarray:
        weights = quantised(dict(member.weights)) if program.int8 else member.weights
        rows = weights["params/Dense_0/kernel"][filters:]
        rows = member.fitted.get("feature_mixing", np.eye(len(rows))) @ rows
        rows = np.column_stack([member.fitted.get("feature_offset", np.zeros(len(rows))), rows])
        table = np.zeros((series, len(_STATISTICS), 1 + program.classes))
        for group, of_group in zip(groups, np.split(rows, len(groups))):
            table[:, _STATISTICS.index(group)] += of_group
        return table

    count = series * len(_STATISTICS) * (1 + program.classes) if groups else 0
    return program.table("float", "statistics", count, values)
