"""Fitting a linear discriminant to a table's features, with one shrunken covariance for all classes."""

from functools import partial

import numpy as np
from scipy.linalg import solve

from harjax.training.inputs import Inputs
from harjax.training.ridge import BIAS, KERNEL, rows_to_fit
from harjax.training.states import Lane, Weights

_LARGEST_SYSTEM = 2000  # with more features than this, it is fitted to this many examples
_MARGIN = 4.0  # the usual lead of the likeliest class's logit, about as in a network with smoothed labels
_NEVER = -50.0  # the bias of a class that the train part lacks


def _whitened(vectors: np.ndarray, deviations: np.ndarray, shrinkage: float) -> np.ndarray:
    """Divide [feature, vector] by the shrunken covariance, through the smaller of two equal systems."""
    rows, features = deviations.shape
    gram = deviations @ deviations.T if rows < features else deviations.T @ deviations
    spherical = np.float32(shrinkage * np.trace(gram) / features + 1e-6)
    gram *= 1 - shrinkage
    gram[np.diag_indices_from(gram)] += spherical
    solved = partial(solve, gram, assume_a="pos", overwrite_a=True, check_finite=False)
    if rows < features:
        return (vectors - (1 - shrinkage) * (deviations.T @ solved(deviations @ vectors))) / spherical
    return solved(vectors)


def fit(inputs: Inputs, lane: Lane, most: int | None) -> Weights:
    """Give the weights of the recipe's network, which is one dense layer."""
    fitted = inputs.train_part(lane.fold).fitted
    wide = len(fitted["feature_gain"]) > _LARGEST_SYSTEM
    x, y, importance = rows_to_fit(inputs, lane, most or (_LARGEST_SYSTEM if wide else None), fitted)
    amounts = importance @ y
    taught = amounts > 0
    means = (y[:, taught].T * importance) @ x / amounts[taught, None]

    deviations = (x - y[:, taught] @ means) * np.sqrt(importance / len(x))[:, None]
    directions = _whitened(means.T, deviations, dict(inputs.recipe.model)["shrinkage"])
    offsets = np.log(amounts[taught] / len(x)) - (means * directions.T).sum(axis=1) / 2

    # The features are far from independent, so unscaled logits would outvote every other member of an ensemble.
    logits = np.sort(x @ directions + offsets, axis=1)
    scale = _MARGIN / max(float(np.median(np.ptp(logits[:, -2:], axis=1))), _MARGIN)

    kernel = np.zeros((len(directions), len(taught)), np.float32)
    bias = np.full(len(taught), _NEVER, np.float32)
    kernel[:, taught] = scale * (directions - directions.mean(axis=1, keepdims=True))
    bias[taught] = scale * (offsets - offsets.mean())
    return Weights({KERNEL: kernel, BIAS: bias}, fitted)
