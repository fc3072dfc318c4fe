"""Fitting a linear discriminant to a table's features, with one shrunken covariance for all classes."""

import numpy as np
from scipy.linalg import solve

from harjax.training.inputs import Inputs
from harjax.training.ridge import BIAS, KERNEL, rows_to_fit
from harjax.training.states import Lane, Weights

MARGIN = 4.0  # the usual lead of the likeliest class's logit, about as in a network with smoothed labels
_NEVER = -50.0  # the bias of a class that the train part lacks


def fit(inputs: Inputs, lane: Lane, most: int | None) -> Weights:
    """Give the weights of the recipe's network, which is one dense layer."""
    fitted = inputs.train_part(lane.fold).fitted
    x, y, importance = rows_to_fit(inputs, lane, most, fitted)
    amounts = importance @ y
    taught = amounts > 0
    means = (y[:, taught].T * importance) @ x / amounts[taught, None]

    deviations = (x - y[:, taught] @ means) * np.sqrt(importance / len(x))[:, None]
    within = deviations.T @ deviations
    shrinkage = dict(inputs.recipe.model)["shrinkage"]
    spherical = shrinkage * np.trace(within) / len(within) + 1e-6
    within *= 1 - shrinkage
    within[np.diag_indices_from(within)] += spherical
    directions = solve(within, means.T, assume_a="pos", overwrite_a=True, check_finite=False)
    offsets = np.log(amounts[taught] / len(x)) - (means * directions.T).sum(axis=1) / 2

    # The features are far from independent, so unscaled logits would outvote every other member of an ensemble.
    logits = np.sort(x @ directions + offsets, axis=1)
    scale = MARGIN / max(float(np.median(np.ptp(logits[:, -2:], axis=1))), MARGIN)

    kernel = np.zeros((len(within), len(taught)), np.float32)
    bias = np.full(len(taught), _NEVER, np.float32)
    kernel[:, taught] = scale * (directions - directions.mean(axis=1, keepdims=True))
    bias[taught] = scale * (offsets - offsets.mean())
    return Weights({KERNEL: kernel, BIAS: bias}, fitted)
