"""Cross-validating a scikit-learn model on the same folds."""

import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from harjax.cores import cores
from harjax.data import windows as windowing
from harjax.models.baselines import Arrays, EstimatorConfig, estimator_probabilities
from harjax.training.inputs import Inputs
from harjax.training.results import Epoch, Predictions, Result, lane_seed, tally
from harjax.transforms import ranges
from harjax.transforms.handcrafted import handcrafted

_CHUNK = 1024
_IMPORTING = threading.Lock()  # scikit-learn's circular imports fail when two threads start them at once


class EstimatorTraining:
    """The interface of `NeuralTraining`, with fitting as the only epoch."""

    def __init__(self, inputs: Inputs, most: int | None = None, threads: int | None = None) -> None:
        assert isinstance(inputs.recipe.model, EstimatorConfig)
        self.inputs, self.model, self.most = inputs, inputs.recipe.model, most
        self.threads = threads or cores()
        self.lanes = [
            (fold, repeat) for fold in range(len(inputs.folds)) for repeat in range(inputs.recipe.train.seeds)
        ]
        self.fitted: list[Arrays] = []
        self.validation: list[dict[str, float]] = []
        self.parameters, self.steps, self.seconds_a_prediction = 0, 0, np.inf

    def _features(self, starts: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(starts), _CHUNK):
            windows = windowing.gather(
                self.inputs.signal, starts[first : first + _CHUNK], self.inputs.recipe.window.length
            )
            yield handcrafted(windows, self.model.features, self.inputs.pipeline.channels)

    def _fit(self, lane: tuple[int, int]) -> Arrays:
        recipe, (starts, labels) = self.inputs.recipe, self.inputs.train[lane[0]].examples
        every = -(-len(starts) // self.most) if self.most else 1
        features = np.concatenate(list(self._features(starts[::every])))
        ordinary = ranges.winsorised(features)
        offset = ordinary.mean(0)
        scale = ranges.spread(ordinary)
        weights = "balanced" if recipe.train.class_weights == "balanced" else None
        with _IMPORTING:
            estimator = self.model.build(len(self.inputs.data.classes))
        estimator.set_params(random_state=lane_seed(recipe.seed, *lane), class_weight=weights)
        estimator.fit((features - offset) / scale, labels[::every])
        return self.model.to_arrays(estimator) | {"offset": offset, "scale": scale, "classes": estimator.classes_}

    def classify(self, lane: int, starts: np.ndarray) -> np.ndarray:
        """[window, class]."""
        began, classes = time.perf_counter(), len(self.inputs.data.classes)
        found = [estimator_probabilities(self.model, self.fitted[lane], f, classes) for f in self._features(starts)]
        self.seconds_a_prediction = min(self.seconds_a_prediction, (time.perf_counter() - began) / len(starts))
        return np.concatenate(found)

    def _predict(self, lane: int, spans: np.ndarray) -> Predictions:
        part = self.inputs.scored(spans)
        return part.predictions(self.classify(lane, part.starts), self.inputs.train[self.lanes[lane][0]].shares)

    def epochs(self, last: int | None = None) -> Generator[Epoch, None, None]:
        began, inputs = time.perf_counter(), self.inputs
        with ThreadPoolExecutor(self.threads) as pool:
            self.fitted = list(pool.map(self._fit, self.lanes))
        self.parameters = sum(array.size for array in self.fitted[0].values())
        self.curves = np.full((len(self.lanes), 1, 1 + len(inputs.scoring.names)), np.nan)
        for lane, (fold, _) in enumerate(self.lanes):
            if len(inputs.folds[fold].validation):
                self.validation.append(
                    self._predict(lane, inputs.folds[fold].validation).scores(inputs.data, inputs.scoring)
                )
                self.curves[lane, 0, 1:] = list(self.validation[-1].values())
        value = float(np.mean([s[inputs.scoring.metric] for s in self.validation])) if self.validation else None
        yield Epoch(1, value, 0, 0.0, time.perf_counter() - began)

    def seconds_an_epoch(self) -> float:
        """Not known before it is fitted."""
        return 0.0

    def checkpoint(self) -> None:
        """There is nothing between not fitted and fitted."""

    def predictions(self, tests_only: bool = False) -> list[dict[str, Predictions]]:
        parts = [self.inputs.parts(fold, tests_only) for fold, _ in self.lanes]
        return [{name: self._predict(lane, spans) for name, spans in own.items()} for lane, own in enumerate(parts)]

    def result(self, outputs: bool = False) -> Result:
        """It keeps no outputs, because an ensemble must export and these models do not."""
        lanes = [{"fold": fold, "seed": repeat, "best_epoch": 1} for fold, repeat in self.lanes]
        result = tally(self.inputs.data, self.inputs.scoring, lanes, self.predictions())
        return replace(result, parameters=self.parameters, inference_us=1e6 * self.seconds_a_prediction)

    def weights(self) -> Arrays:
        return self.fitted[0]
