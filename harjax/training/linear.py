"""Feeding a table's features to a linear model, which is fitted in closed form."""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from harjax.models.linear import LinearConfig, Rows
from harjax.training.feature_table import FeatureTable
from harjax.training.inputs import Inputs
from harjax.training.states import Lane, Weights
from harjax.transforms.pipeline import InputStatistics

_VALUES_AT_ONCE = 2**16  # of the table, that are scaled together, so that they stay in the cache


def _scaled(inputs: Inputs, fitted: InputStatistics, table: FeatureTable, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Give the model's input for these rows of a table, as [row, feature], a few rows at a time."""
    size = _VALUES_AT_ONCE // table.values.shape[1] + 1
    for first in range(0, max(len(rows), 1), size):
        yield inputs.pipeline(fitted, table.read(rows[first : first + size]))[1]


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None) -> Weights:
    """Fit the recipe's model to at most `most` of a lane's examples. With `start`, it goes on from those weights."""
    model = inputs.recipe.model
    assert isinstance(model, LinearConfig) and inputs.table is not None
    part = inputs.train_part(lane.fold)
    fitted = start.fitted if start else part.fitted
    chosen = part.some(most or model.most_rows(len(fitted["feature_gain"])))
    labels = part.examples.labels[chosen]
    features = np.concatenate(list(_scaled(inputs, fitted, inputs.table, part.examples.starts[chosen])))
    targets = np.eye(inputs.data.target.outputs, dtype=np.float32)[labels]

    importance = part.class_weights[labels]
    if part.chances is not None and len(chosen) == len(part.chances):  # or else they were drawn by their chances
        importance = importance * part.chances
    rows = Rows(features, targets, (importance / importance.mean()).astype(np.float32))
    solve = model.regress if inputs.data.scale else model.solve
    return Weights(solve(rows, start.arrays if start else None), fitted)


def probabilities(inputs: Inputs, weights: Weights, starts: np.ndarray) -> np.ndarray:
    """Give [window, class] for the windows with these starts."""
    table = inputs.plain_table
    model = inputs.recipe.model
    assert isinstance(model, LinearConfig) and table is not None
    chunks = _scaled(inputs, weights.fitted, table, table.rows(starts))
    logits = [model.logits(weights.arrays, features, inputs.data.target.outputs) for features in chunks]
    return softmax(np.concatenate(logits), axis=1)
