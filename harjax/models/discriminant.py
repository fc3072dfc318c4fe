"""A linear discriminant of a window's features, with one shrunken covariance for all classes."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from harjax.config.sections import Share, Summary
from harjax.models.linear import BIAS, KERNEL, Arrays, LinearConfig, Rows, solved

_MARGIN = 4.0  # the usual lead of the likeliest class's logit, about as in a network with smoothed labels
_NEVER = -50.0  # the bias of a class that the train part lacks


def _whitened(vectors: np.ndarray, deviations: np.ndarray, shrinkage: float) -> np.ndarray:
    """Divide [feature, vector] by the shrunken covariance, through the smaller of two equal systems."""
    rows, features = deviations.shape
    gram = deviations @ deviations.T if rows < features else deviations.T @ deviations
    spherical = np.float32(shrinkage * np.trace(gram) / features + 1e-6)
    gram *= 1 - shrinkage
    gram[np.diag_indices_from(gram)] += spherical
    if rows < features:
        return (vectors - (1 - shrinkage) * (deviations.T @ solved(gram, deviations @ vectors))) / spherical
    return solved(gram, vectors)


class DiscriminantConfig(LinearConfig):
    """The keys of the linear discriminant, and its solution."""

    shrinkage: Annotated[Share, Field(gt=0)] = 0.1
    features: Summary = "rich"

    @property
    def summary(self) -> Summary:
        return self.features

    @property
    def tuned_as(self) -> dict[str, Any]:
        same_input = {"model.features": self.features, "model.folded": self.folded}
        return {"model.name": "features", "model.dense": None} | same_input

    @property
    def ridge(self) -> float:
        return self.shrinkage / (1 - self.shrinkage)

    def solve(self, rows: Rows, start: Arrays | None) -> Arrays:
        features, targets, importance = rows
        amounts = importance @ targets
        taught = amounts > 0
        means = (targets[:, taught].T * importance) @ features / amounts[taught, None]

        deviations = (features - targets[:, taught] @ means) * np.sqrt(importance / len(features))[:, None]
        directions = _whitened(means.T, deviations, self.shrinkage)
        offsets = np.log(amounts[taught] / len(features)) - (means * directions.T).sum(axis=1) / 2

        # The features are far from independent, so unscaled logits would outvote every other member of an ensemble.
        logits = np.sort(features @ directions + offsets, axis=1)
        scale = _MARGIN / max(float(np.median(np.ptp(logits[:, -2:], axis=1))), _MARGIN)

        kernel = np.zeros((len(directions), len(taught)), np.float32)
        bias = np.full(len(taught), _NEVER, np.float32)
        kernel[:, taught] = scale * (directions - directions.mean(axis=1, keepdims=True))
        bias[taught] = scale * (offsets - offsets.mean())
        return {KERNEL: kernel, BIAS: bias}
