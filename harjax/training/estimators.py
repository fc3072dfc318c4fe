"""Fitting a scikit-learn model to one lane."""

from collections.abc import Iterator

import numpy as np

from harjax.data import windows as windowing
from harjax.models.baselines import IMPORTING, EstimatorConfig
from harjax.training.inputs import Inputs
from harjax.training.states import Lane, Weights, lane_seed
from harjax.transforms import ranges

_CHUNK = 1024


def _model(inputs: Inputs) -> EstimatorConfig:
    assert isinstance(inputs.recipe.model, EstimatorConfig)
    return inputs.recipe.model


def features_at(inputs: Inputs, starts: np.ndarray) -> Iterator[np.ndarray]:
    """Give the estimator's features of the windows with these starts, a chunk at a time."""
    for first in range(0, len(starts), _CHUNK):
        windows = windowing.gather(inputs.signal, starts[first : first + _CHUNK], inputs.layout.length)
        yield _model(inputs).features_of(inputs.pipeline.levelled(windows), inputs.pipeline.channels)


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None) -> Weights:
    """Fit the recipe's estimator to a lane's train part, or to at most `most` of its windows. It always starts anew."""
    part = inputs.train_part(lane.fold)
    chosen = part.some(most)
    features = np.concatenate(list(features_at(inputs, part.examples.starts[chosen])))
    labels = part.examples.labels[chosen]
    ordinary = ranges.winsorised(features)
    offset = ordinary.mean(0)
    scale = ranges.spread(ordinary)

    with IMPORTING:
        estimator = _model(inputs).build(inputs.data.target.outputs)
    weights = None
    if inputs.recipe.train.class_weights != "none":
        weights = {label: part.class_weights[label] for label in np.unique(labels).tolist()}
    estimator.set_params(random_state=lane_seed(inputs.recipe.seed, lane), class_weight=weights)
    importance = None
    if inputs.data.weights is not None and part.chances is not None and len(chosen) == len(part.chances):
        importance = part.chances / part.chances.mean()  # or else the windows were drawn by their chances
    estimator.fit((features - offset) / scale, labels, sample_weight=importance)
    arrays = _model(inputs).to_arrays(estimator) | {"offset": offset, "scale": scale, "classes": estimator.classes_}
    return Weights(arrays, part.fitted)


def probabilities(inputs: Inputs, weights: Weights, starts: np.ndarray) -> np.ndarray:
    """Give [window, class] for the windows with these starts."""
    classes = inputs.data.target.outputs
    found = [_model(inputs).probabilities(weights.arrays, chunk, classes) for chunk in features_at(inputs, starts)]
    return np.concatenate([np.zeros((0, classes), np.float32), *found])
