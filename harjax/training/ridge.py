"""Fitting a linear model of a table's features in closed form, by ridge regression on the classes."""

import numpy as np
from scipy.linalg import solve
from scipy.special import softmax

from harjax.training.inputs import Inputs
from harjax.training.states import Arrays, Lane, Weights

KERNEL = "params/Dense_0/kernel"
BIAS = "params/Dense_0/bias"
_MOST_ROWS = 6000
_SHARPNESS = 8.0  # from a regression on 0 and 1 to logits


def rows_to_fit(
    inputs: Inputs, lane: Lane, most: int | None, fitted: Arrays
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the scaled features of a lane's examples, their classes as rows of 0 and 1, and their importance."""
    part = inputs.train_part(lane.fold)
    chosen = part.some(most or _MOST_ROWS)
    labels = part.examples.labels[chosen]
    assert inputs.table is not None
    _, x = inputs.pipeline(fitted, inputs.table.read(part.examples.starts[chosen]))
    y = np.eye(len(inputs.data.classes), dtype=np.float32)[labels]

    importance = part.class_weights[labels]
    if part.chances is not None and len(chosen) == len(part.chances):  # or else they were drawn by their chances
        importance = importance * part.chances
    return x, y, (importance / importance.mean()).astype(np.float32)


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None = None) -> Weights:
    """Give the weights of the recipe's network, which is one dense layer. With `start`, it fits a change to those."""
    fitted = start.fitted if start else inputs.train_part(lane.fold).fitted
    x, y, importance = rows_to_fit(inputs, lane, most, fitted)
    if start:
        y -= (x @ start.arrays[KERNEL] + start.arrays[BIAS]) / _SHARPNESS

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
    arrays = {KERNEL: kernel, BIAS: y_mean - x_mean @ kernel}
    before = start.arrays if start else dict.fromkeys(arrays, 0)
    return Weights({name: (before[name] + _SHARPNESS * own).astype(np.float32) for name, own in arrays.items()}, fitted)


def probabilities(inputs: Inputs, weights: Weights, starts: np.ndarray) -> np.ndarray:
    """Give [window, class] for the windows with these starts."""
    table = inputs.plain_table
    assert table is not None
    _, x = inputs.pipeline(weights.fitted, table.values[table.rows(starts)])
    return softmax(x @ weights.arrays[KERNEL] + weights.arrays[BIAS], axis=1)
