"""Fitting a linear model of a table's features in closed form, by ridge regression on the classes."""

import numpy as np
from scipy.linalg import solve
from scipy.special import softmax

from harjax.training.inputs import Inputs
from harjax.training.states import Lane, Weights

_KERNEL = "params/Dense_0/kernel"
_BIAS = "params/Dense_0/bias"
_MOST_ROWS = 6000
_SHARPNESS = 8.0  # from a regression on 0 and 1 to logits


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None = None) -> Weights:
    """Give the weights of the recipe's network, which is one dense layer. With `start`, it fits a change to those."""
    part = inputs.train_part(lane.fold)
    fitted = start.fitted if start else part.fitted
    chosen = part.some(most or _MOST_ROWS)
    labels = part.examples.labels[chosen]
    assert inputs.table is not None
    _, x = inputs.pipeline(fitted, inputs.table.read(part.examples.starts[chosen]))
    y = np.eye(len(inputs.data.classes), dtype=np.float32)[labels]
    if start:
        y -= (x @ start.arrays[_KERNEL] + start.arrays[_BIAS]) / _SHARPNESS

    importance = part.class_weights[labels]
    if part.chances is not None and len(chosen) == len(part.chances):  # or else they were drawn by their chances
        importance = importance * part.chances
    importance = (importance / importance.mean()).astype(np.float32)
    x_mean = importance @ x / len(x)
    y_mean = importance @ y / len(y)
    x = (x - x_mean) * np.sqrt(importance)[:, None]
    y = (y - y_mean) * np.sqrt(importance)[:, None]

    penalty = dict(inputs.recipe.model)["penalty"] * x.shape[1]
    by_rows = len(x) < x.shape[1]  # the smaller of the two equal systems
    gram = x @ x.T if by_rows else x.T @ x
    gram[np.diag_indices_from(gram)] += penalty
    solution = solve(gram, y if by_rows else x.T @ y, assume_a="pos", overwrite_a=True, check_finite=False)
    kernel = x.T @ solution if by_rows else solution
    arrays = {_KERNEL: kernel, _BIAS: y_mean - x_mean @ kernel}
    before = start.arrays if start else dict.fromkeys(arrays, 0)
    return Weights({name: (before[name] + _SHARPNESS * own).astype(np.float32) for name, own in arrays.items()}, fitted)


def probabilities(inputs: Inputs, weights: Weights, starts: np.ndarray) -> np.ndarray:
    """Give [window, class] for the windows with these starts."""
    table = inputs.plain_table
    assert table is not None
    _, x = inputs.pipeline(weights.fitted, table.values[table.rows(starts)])
    return softmax(x @ weights.arrays[_KERNEL] + weights.arrays[_BIAS], axis=1)
