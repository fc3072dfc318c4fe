"""Cross-validating a scikit-learn model on the same folds, and the random forest that every report shows."""

import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from harjax.config.schema import Config, validate
from harjax.data import windows as windowing
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold
from harjax.models.classic import Arrays, ClassicConfig, classic_probabilities
from harjax.training import programs
from harjax.training.inputs import Inputs
from harjax.training.results import Epoch, Predictions, Result, lane_seed, tally
from harjax.transforms.handcrafted import handcrafted

_CHUNK = 1024
_REFERENCE_WINDOWS = 20_000  # the most that the reference forest trains on, evenly spaced


class ClassicTraining:
    """The interface of `NeuralTraining`, with fitting as the only epoch."""

    def __init__(self, inputs: Inputs, most: int | None = None) -> None:
        assert isinstance(inputs.config.model, ClassicConfig)
        self.inputs, self.model, self.most = inputs, inputs.config.model, most
        self.lanes = [
            (fold, repeat) for fold in range(len(inputs.folds)) for repeat in range(inputs.config.train.seeds)
        ]
        self.fitted: list[Arrays] = []
        self.validation: list[dict[str, float]] = []
        self.parameters, self.steps, self.seconds_a_prediction = 0, 0, np.inf

    def _features(self, starts: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(starts), _CHUNK):
            windows = windowing.gather(
                self.inputs.signal, starts[first : first + _CHUNK], self.inputs.config.window.length
            )
            yield handcrafted(windows, self.model.features, self.inputs.pipeline.channels)

    def _fit(self, lane: tuple[int, int]) -> Arrays:
        config, (starts, labels) = self.inputs.config, self.inputs.train[lane[0]].examples
        every = -(-len(starts) // self.most) if self.most else 1
        features = np.concatenate(list(self._features(starts[::every])))
        offset, scale = features.mean(0), np.where(features.std(0) > 1e-12, features.std(0), 1.0)
        weights = "balanced" if config.train.class_weights == "balanced" else None
        estimator = self.model.build(len(self.inputs.data.classes))
        estimator.set_params(random_state=lane_seed(config.seed, *lane), class_weight=weights)
        estimator.fit((features - offset) / scale, labels[::every])
        return self.model.to_arrays(estimator) | {"offset": offset, "scale": scale, "classes": estimator.classes_}

    def classify(self, lane: int, starts: np.ndarray) -> np.ndarray:
        began, classes = time.perf_counter(), len(self.inputs.data.classes)
        found = [
            classic_probabilities(self.model, self.fitted[lane], f, classes).argmax(1) for f in self._features(starts)
        ]
        self.seconds_a_prediction = min(self.seconds_a_prediction, (time.perf_counter() - began) / len(starts))
        return np.concatenate(found)

    def _predict(self, lane: int, spans: np.ndarray) -> Predictions:
        starts, labels = self.inputs.examples(spans)
        return Predictions(starts + self.inputs.config.window.length - 1, labels, self.classify(lane, starts))

    def epochs(self, last: int | None = None) -> Generator[Epoch, None, None]:
        began, inputs = time.perf_counter(), self.inputs
        with ThreadPoolExecutor(programs.cores()) as pool:
            self.fitted = list(pool.map(self._fit, self.lanes))
        self.parameters = sum(array.size for array in self.fitted[0].values())
        self.curves = np.full((len(self.lanes), 1, 4), np.nan)
        for lane, (fold, _) in enumerate(self.lanes):
            if len(inputs.folds[fold].validation):
                self.validation.append(self._predict(lane, inputs.folds[fold].validation).scores(inputs.data))
                self.curves[lane, 0, 1:] = list(self.validation[-1].values())
        value = float(np.mean([s[inputs.config.sweep.metric] for s in self.validation])) if self.validation else None
        yield Epoch(1, value, 0, 0.0, time.perf_counter() - began)

    def checkpoint(self) -> None:
        """There is nothing between not fitted and fitted."""

    def tests(self) -> list[dict[str, Predictions]]:
        sets = [self.inputs.folds[fold].tests for fold, _ in self.lanes]
        return [{name: self._predict(lane, spans) for name, spans in each.items()} for lane, each in enumerate(sets)]

    def result(self) -> Result:
        lanes: list[dict[str, Any]] = []
        for lane, (number, repeat) in enumerate(self.lanes):
            fold = self.inputs.folds[number]
            lanes.append({"fold": number, "seed": repeat, "best_epoch": 1})
            if self.validation:
                lanes[-1]["validation"] = self.validation[lane]
            else:
                lanes[-1]["train"] = self._predict(lane, fold.train).scores(self.inputs.data)
        return Result(
            lanes, tally(self.inputs.data, lanes, self.tests()), self.parameters, 1e6 * self.seconds_a_prediction
        )

    def weights(self) -> Arrays:
        return self.fitted[0]


def _per_sample(forest: ClassicTraining, lane: int, spans: np.ndarray) -> Predictions:
    """Each sample takes the label of the latest window that has ended, or of the first window before that."""
    data, window = forest.inputs.data, forest.inputs.config.window
    samples = windowing.positions(spans)
    samples = samples[data.labels[samples] >= 0]
    first, stop = spans[np.searchsorted(spans[:, 0], samples, side="right") - 1].T
    starts = first + np.maximum(samples - first - window.length + 1, 0) // window.hop * window.hop
    fits = stop - first >= window.length  # a recording shorter than a window gets the commonest class
    predicted = np.full(len(samples), np.bincount(forest.inputs.train[lane].examples.labels).argmax())
    starts, which = np.unique(starts[fits], return_inverse=True)
    predicted[fits] = forest.classify(lane, starts)[which]
    return Predictions(samples, data.labels[samples], predicted)


def reference_forest(config: Config, data: Dataset, folds: list[Fold]) -> list[dict[str, float]]:
    """Each fold's test scores of a random forest on simple features, in the unit that `config` is scored in."""
    window = {f"window.{key}": value for key, value in config.window}
    if config.model.kind == "sample":
        usual = min(int(np.median(np.diff(fold.tests["test"]))) for fold in folds)
        window = {"window.length": min(config.window.length, usual)}
    settings = {"seed": config.seed, "model.name": "forest", "model.features": "simple"} | window
    forest = ClassicTraining(Inputs(validate(settings), data, folds), _REFERENCE_WINDOWS)
    list(forest.epochs())
    if config.model.kind == "sample":
        return [_per_sample(forest, k, fold.tests["test"]).scores(data) for k, fold in enumerate(folds)]
    return [lane["test"] for lane in forest.result().lanes]
