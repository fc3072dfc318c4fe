"""The random forest that every report shows beside the winner."""

import numpy as np

from harjax.config.sections import Recipe, WindowConfig
from harjax.data import windows as windowing
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold
from harjax.models.baselines import ForestConfig
from harjax.training.estimators import EstimatorTraining
from harjax.training.inputs import Inputs
from harjax.training.results import Predictions

_REFERENCE_WINDOWS = 20_000  # the most that it trains on, evenly spaced


def _per_sample(forest: EstimatorTraining, lane: int, spans: np.ndarray) -> Predictions:
    """Each sample takes the label of the latest window that has ended, or of the first window before that."""
    data, window = forest.inputs.data, forest.inputs.recipe.window
    samples = windowing.positions(spans)
    samples = samples[data.labels[samples] >= 0]
    first, stop = spans[np.searchsorted(spans[:, 0], samples, side="right") - 1].T
    starts = first + np.maximum(samples - first - window.length + 1, 0) // window.hop * window.hop
    fits = stop - first >= window.length  # a recording shorter than a window gets the commonest class
    predicted = np.full(len(samples), np.bincount(forest.inputs.train[lane].examples.labels).argmax())
    starts, which = np.unique(starts[fits], return_inverse=True)
    predicted[fits] = forest.classify(lane, starts)[which]
    return Predictions(samples, data.labels[samples], predicted)


def reference_forest(recipe: Recipe, data: Dataset, folds: list[Fold]) -> list[dict[str, float]]:
    """Each fold's test scores of a random forest on simple features, in the unit that `recipe` is scored in."""
    window = recipe.window
    if recipe.model.kind == "sample":
        usual = min(int(np.median(np.diff(fold.tests["test"]))) for fold in folds)
        window = WindowConfig(length=min(window.length, usual))
    own = Recipe(seed=recipe.seed, model=ForestConfig(name="forest", features="simple"), window=window)
    forest = EstimatorTraining(Inputs(own, data, folds), _REFERENCE_WINDOWS)
    list(forest.epochs())
    if recipe.model.kind == "sample":
        return [_per_sample(forest, k, fold.tests["test"]).scores(data) for k, fold in enumerate(folds)]
    return [lane["test"] for lane in forest.result().lanes]
