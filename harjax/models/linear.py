"""What the linear models of many fixed features share. They are fitted in closed form."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from flax import linen as nn
from jax import Array

from harjax.layers.dense import dense
from harjax.layers.noise import Mode
from harjax.models.features import SummaryConfig

KERNEL = "params/Dense_0/kernel"
BIAS = "params/Dense_0/bias"
_MOST_ROWS = 6000
_MOST_PRODUCTS = 2e10  # to make the matrix of its system, which takes a core about half a second

Arrays = dict[str, np.ndarray]


class Rows(NamedTuple):
    """The examples that a linear model is fitted to."""

    features: np.ndarray  # [example, feature], scaled
    targets: np.ndarray  # [example, class], of 0 and 1
    importance: np.ndarray  # [example], with a mean of 1


class LinearConfig(SummaryConfig):
    """The base of the configs of models that have no epochs."""

    has_epochs: ClassVar = False

    @classmethod
    def uses(cls, key: str) -> bool:
        return key in ("train.class_weights", "train.seeds") if key.startswith("train.") else super().uses(key)

    def build(self, classes: int) -> nn.Module:
        return Linear(classes)

    def most_rows(self, features: int) -> int:
        """Give the number of examples that it is fitted to at most, if it has so many features."""
        inputs = features * (2 if self.folded else 1)
        fewer_rows_than_inputs = math.sqrt(_MOST_PRODUCTS / inputs)
        return int(min(max(_MOST_PRODUCTS / inputs**2, fewer_rows_than_inputs), _MOST_ROWS))

    def solve(self, rows: Rows, start: Arrays | None) -> Arrays:
        """Give the weights of its one dense layer. With `start`, it fits a change to those."""
        raise NotImplementedError

    def logits(self, arrays: Arrays, features: np.ndarray, classes: int) -> np.ndarray:
        """Give [window, class] with NumPy, which needs no compiling."""
        return features @ arrays[KERNEL] + arrays[BIAS]

    @property
    def ridge(self) -> float:
        """The penalty of `regress`, as a share of the features' mean variance."""
        return 0.1

    def regress(self, rows: Rows, start: Arrays | None) -> Arrays:
        """Do the same for the bins of a number, by ridge regression on their positions.

        The logits are those of a Gaussian around the predicted position, which are linear in the features.
        """
        features, targets, importance = rows
        positions = np.arange(targets.shape[1], dtype=np.float32) - (targets.shape[1] - 1) / 2
        kernel = start[KERNEL] if start else np.zeros((features.shape[1], len(positions)), np.float32)
        bias = start[BIAS] if start else -np.square(positions) / 2
        predicted = (features @ kernel + (bias + np.square(positions) / 2)[None]) @ positions / (positions @ positions)
        errors = targets @ positions - predicted

        middle = np.average(features, axis=0, weights=importance)
        offset = np.average(errors, weights=importance)
        roots = np.sqrt(importance / len(errors))
        deviations = (features - middle[None]) * roots[:, None]
        wanted = (errors - offset) * roots
        is_wide = len(deviations) < features.shape[1]
        gram = deviations @ deviations.T if is_wide else deviations.T @ deviations
        gram[np.diag_indices_from(gram)] += self.ridge * np.trace(gram) / features.shape[1] + 1e-6
        slopes = deviations.T @ solved(gram, wanted) if is_wide else solved(gram, deviations.T @ wanted)
        return {KERNEL: kernel + np.outer(slopes, positions), BIAS: bias + (offset - middle @ slopes) * positions}


def solved(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a positive definite system, and overwrite its matrix."""
    from scipy.linalg import cho_factor, cho_solve  # slow to import, and predicting never needs them

    factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)  # in LAPACK's order, with no copy
    return cho_solve(factor, right, check_finite=False)


class Linear(nn.Module):
    """One linear layer on a window's features."""

    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        return dense(self.classes, nn.initializers.zeros)(features)
