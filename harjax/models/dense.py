"""A dilated residual network that labels every step of a recording. It is from none of the five papers.

No convolution pads its input. So one window gives one output, and a longer signal gives one for each further step, with
the work shared between them.
"""

from typing import ClassVar

import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from pydantic import Field

from harjax.config.sections import Count, Counts, ModelConfig, NonNegative, Positive, Share
from harjax.layers.conv import Conv
from harjax.layers.dense import dense
from harjax.layers.implementation import settled
from harjax.layers.noise import Mode
from harjax.layers.norm import BatchNorm


class DenseConfig(ModelConfig):
    filters: Count = 32
    dilations: Counts = (1, 1, 2, 4, 8, 16)
    steps_a_second: Positive = 10.0
    ahead: NonNegative = Field(0.6, le=1)
    crop: Count = Field(96, ge=2)
    detail: NonNegative = 30.0
    dropout: Share = 0.1

    kind: ClassVar = "dense"
    serves: ClassVar = ("sample",)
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
    config: DenseConfig
    classes: int
    steps: tuple[int, int]  # the samples of a step, and how many samples the network looks ahead

    def _convolve(self, x: Array, dilation: int, mode: Mode) -> Array:
        """Steps that are `dilation` apart become neighbours in a column, so that the plain convolution serves."""
        batch, steps, channels = x.shape
        if steps % dilation:
            x = jnp.pad(x, ((0, 0), (0, -steps % dilation), (0, 0)))
        y = Conv(self.config.filters, (3, 1), use_bias=False)(x.reshape(batch, -1, dilation, channels))
        y = y.reshape(batch, -1, self.config.filters)[:, : steps - 2 * dilation]
        return nn.relu(BatchNorm()(y, mode.train))

    @nn.compact
    def __call__(self, image: Array, features: None, mode: Mode) -> Array:
        """[batch, time, channel, 1] to logits [batch, step, class], or [batch, class] for a single window."""
        hop, delay = self.steps
        x = image.reshape(len(image), image.shape[1] // hop, hop, -1)
        level = x.reshape(*x.shape[:2], -1)
        if self.config.detail and hop > 1:  # the motion within a step on a log scale, so that a tremor counts too
            motion = jnp.abs(x[:, :, 1:] - x[:, :, :-1]).mean(axis=2)
            level = jnp.concatenate([level, settled(jnp.log(1 + self.config.detail * motion))], axis=-1)
        x = self._convolve(level, 1, mode)

        ahead = (delay + 1) // hop - 2  # the first convolution has looked one step ahead
        for dilation, tap in zip(self.config.dilations, shortcuts(self.config.dilations, ahead)):
            change = self._convolve(x, dilation, mode)
            if mode.train:
                change = change * mode.dropout(jnp.ones((len(x), 1, self.config.filters), x.dtype))
            x = x[:, tap * dilation : tap * dilation + change.shape[1]] + change
        logits = dense(self.classes)(x)
        return logits[:, 0] if logits.shape[1] == 1 else logits
