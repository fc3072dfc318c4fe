"""The random forest that every report shows beside the winner."""

from dataclasses import replace

import numpy as np

from harjax.config.sections import Recipe, WindowConfig
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold
from harjax.metrics import Scoring
from harjax.models.baselines import ForestConfig
from harjax.training.estimators import EstimatorTraining
from harjax.training.inputs import Inputs
from harjax.training.results import Result, tally


def reference_forest(recipe: Recipe, data: Dataset, folds: list[Fold], scoring: Scoring, most: int) -> Result:
    """The test results of a random forest on simple features, in the unit that `recipe` is scored in.

    It trains on at most `most` windows, evenly spaced, and on one core.
    """
    window = recipe.window
    if recipe.model.kind == "sample":
        usual = min(int(np.median(np.diff(fold.tests["test"]))) for fold in folds)
        window, scoring = WindowConfig(length=min(window.length, usual)), replace(scoring, by_sample=True)
    own = Recipe(seed=recipe.seed, model=ForestConfig(name="forest", features="simple"), window=window)
    forest = EstimatorTraining(Inputs(own, data, folds, scoring), most, threads=1)
    list(forest.epochs())
    lanes = [{"fold": fold, "seed": 0} for fold in range(len(folds))]
    return tally(data, scoring, lanes, forest.predictions(tests_only=True))
