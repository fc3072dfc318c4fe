"""The baselines of counts and numbers, which a report shows where one of classes has its forest."""

import numpy as np

from harjax.labelling.scoring import Tally, tally
from harjax.models.baselines import IMPORTING
from harjax.training import peaks
from harjax.training.estimators import features_at
from harjax.training.inputs import Inputs
from harjax.training.trainer import Task, Trainer

_TREES = 100


def _of_peak_detector(inputs: Inputs, fold: int, names: list[str]) -> dict[str, np.ndarray]:
    setting, weights = peaks.tuned(inputs, fold)
    answers = {}
    for name in names:
        found = peaks.probabilities(inputs, weights, inputs.arranged.starts(inputs.spans_of(fold, name)))
        answers[name] = peaks.moments(inputs, setting, found)
    return answers


def _of_forest(inputs: Inputs, fold: int, names: list[str], most: int | None) -> dict[str, np.ndarray]:
    """Fit extremely randomised trees to the middles of the bins, which are far finer than their errors."""
    with IMPORTING:
        from sklearn.ensemble import ExtraTreesRegressor

    assert inputs.data.scale is not None
    centres = np.array(inputs.data.scale.centres)
    part = inputs.train_part(fold)
    chosen = part.some(most)
    forest = ExtraTreesRegressor(_TREES, min_samples_leaf=2, max_features=0.3, random_state=inputs.recipe.seed)
    forest.fit(
        np.concatenate(list(features_at(inputs, part.examples.starts[chosen]))), centres[part.examples.labels[chosen]]
    )

    answers = {}
    for name in names:
        spans = inputs.spans_of(fold, name)
        found = [forest.predict(features) for features in features_at(inputs, inputs.arranged.starts(spans))]
        windows = np.concatenate([np.zeros(0), *found])[:, None]
        mean = part.shares @ centres[:, None]
        answers[name] = inputs.layout.outputs(windows, spans, inputs.named_part(fold, name), mean.copy)[:, 0]
    return answers


def score_tests(trainer: Trainer, task: Task) -> list[dict[str, Tally]]:
    """Give one lane's scores on each test set: a tuned peak detector's for a count, and a forest's for a number."""
    inputs = trainer.inputs(task)
    (lane,) = task.lanes
    if trainer.data.scale:
        answers = _of_forest(inputs, lane.fold, trainer.test_sets, task.most)
    else:
        answers = _of_peak_detector(inputs, lane.fold, trainer.test_sets)
    truths = {name: inputs.named_part(lane.fold, name).truth for name in answers}
    return [{name: tally(trainer.data, trainer.scoring, truths[name], found) for name, found in answers.items()}]
