"""Feeding a table's features to a linear model, which is fitted in closed form."""

import numpy as np
from scipy.special import softmax

from harjax.models.linear import LinearConfig, Rows
from harjax.training.inputs import Inputs
from harjax.training.states import Lane, Weights


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None) -> Weights:
    """Fit the recipe's model to at most `most` of a lane's examples. With `start`, it goes on from those weights."""
    model = inputs.recipe.model
    assert isinstance(model, LinearConfig) and inputs.table is not None
    part = inputs.train_part(lane.fold)
    fitted = start.fitted if start else part.fitted
    chosen = part.some(most or model.most_rows(len(fitted["feature_gain"])))
    labels = part.examples.labels[chosen]
    _, features = inputs.pipeline(fitted, inputs.table.read(part.examples.starts[chosen]))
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
    _, features = inputs.pipeline(weights.fitted, table.values[table.rows(starts)])
    return softmax(model.logits(weights.arrays, features, inputs.data.target.outputs), axis=1)
