"""Ridge regression on the classes, from a take's parts or its random convolutions. It is from none of the papers."""

from typing import ClassVar

import numpy as np

from harjax.config.sections import Positive, Summary
from harjax.models.linear import BIAS, KERNEL, Arrays, LinearConfig, Rows, solved

_SHARPNESS = 8.0  # from a regression on 0 and 1 to logits


class RidgeConfig(LinearConfig):
    """The keys of ridge regression, and its solution."""

    penalty: Positive = 0.1

    serves: ClassVar = ("take",)

    def solve(self, rows: Rows, start: Arrays | None) -> Arrays:
        x, y, importance = rows
        if start:
            y -= (x @ start[KERNEL] + start[BIAS]) / _SHARPNESS

        x_mean = importance @ x / len(x)
        y_mean = importance @ y / len(y)
        x = (x - x_mean) * np.sqrt(importance)[:, None]
        y = (y - y_mean) * np.sqrt(importance)[:, None]

        by_rows = len(x) < x.shape[1]  # the smaller of the two equal systems
        gram = x @ x.T if by_rows else x.T @ x
        gram[np.diag_indices_from(gram)] += self.penalty * x.shape[1]
        kernel = x.T @ solved(gram, y) if by_rows else solved(gram, x.T @ y)
        changes = {KERNEL: kernel, BIAS: y_mean - x_mean @ kernel}
        before = start or dict.fromkeys(changes, np.zeros((), np.float32))
        return {name: (before[name] + _SHARPNESS * change).astype(np.float32) for name, change in changes.items()}


class PartsConfig(RidgeConfig):
    """Ridge regression on the features of a take's parts."""

    @property
    def summary(self) -> Summary:
        return "parts"


class RocketConfig(RidgeConfig):
    """Ridge regression on random convolutions."""

    @property
    def summary(self) -> Summary:
        return "random"
