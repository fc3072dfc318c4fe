"""Fitting recipes to one dataset, and asking the fitted models about its parts."""

import math
import time
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.dataset import Dataset
from harjax.data.splits import Fold, distinct_spans, joined, whole
from harjax.labelling.amounts import scoring_of
from harjax.labelling.parts import Part
from harjax.labelling.scoring import Scoring
from harjax.layers import kernels
from harjax.layers.quantised import quantised
from harjax.training import estimators, linear, loop, peaks
from harjax.training.inputs import Inputs
from harjax.training.lanes import LaneGroup
from harjax.training.memo import Memo, bytes_for
from harjax.training.placement import Placement, capacity
from harjax.training.states import Lane, LaneState, Weights
from harjax.user_code import Code

_VALIDATION_SHARE = 0.15  # of an epoch's training, in a forecast
_GUESSING_SHARE = 0.3  # the same, for guessing where the moments of totals lie


class Task(NamedTuple):
    """Lanes of one recipe. Several run under one `vmap`."""

    recipe: Recipe
    lanes: tuple[Lane, ...]
    on: Literal["train", "joined", "all"] = "train"  # a fold's train part, that with its validation part, or all data
    epochs: int | None = None  # where it stops before the recipe's last
    most: int | None = None  # the windows that a model without epochs is fitted to
    hop: int | None = None  # of the ensemble that its outputs are for


class Advanced(NamedTuple):
    """The states of some lanes after a slice of training, and what it cost."""

    states: list[LaneState]
    seconds: float
    setup_seconds: float  # of compiling, and of preparing what other lanes can use too
    notes: list[str]


class Outputs(NamedTuple):
    """The probabilities that some lanes give for one part."""

    parts: list[Part]  # one for each lane
    probabilities: list[np.ndarray]
    seconds: float
    seconds_a_prediction: float


def _rounded(state: LaneState, recipe: Recipe) -> LaneState:
    """Round a finished lane's weights to those that a device will have, under `train.int8`."""
    if not (recipe.train.int8 and state.finished):
        return state
    return state._replace(weights=state.weights._replace(arrays=quantised(state.weights.arrays)))


def _fitter(task: Task) -> ModuleType:
    """Give what feeds a model that has no epochs. Each has `fit` and `probabilities`."""
    if task.recipe.model.summary:
        return linear
    return peaks if task.recipe.model.is_network else estimators


class Trainer:
    """One dataset with its folds. Any number of threads may use it at once."""

    def __init__(
        self,
        data: Dataset,
        folds: Sequence[Fold],
        scoring: Scoring | None = None,
        code: Code | None = None,
        everything: Fold | None = None,
    ) -> None:
        """`everything` is what a task on all the data trains on, if that is not every recording."""
        self.data = data
        self.code = code or {}
        self.scoring = (scoring or scoring_of(data.target, data.rate)).with_code(self.code).with_values(data.values)
        self._folds = {
            "train": list(folds),
            "joined": [joined(fold) for fold in folds],
            "all": [everything or whole(data)],
        }
        self._spans = distinct_spans([*folds, whole(data)])
        self.test_sets = list(folds[0].tests)
        self._memo = Memo(bytes_for(data.signal.nbytes))
        self._placement = Placement()

    def inputs(self, task: Task) -> Inputs:
        """Give what a task reads."""
        folds = self._folds[task.on]
        return Inputs(task.recipe, self.data, folds, self.scoring, self._memo, self.code, self._spans, task.hop)

    def group(self, task: Task, device: Any, weights: Sequence[Weights | None] = ()) -> LaneGroup:
        """Give a task's lanes, compiled. Lanes that have weights keep the scaling that those were trained with."""
        inputs = self.inputs(task)
        given = weights or [None] * len(task.lanes)
        fitted = [
            start.fitted if start else inputs.train_part(lane.fold).fitted for lane, start in zip(task.lanes, given)
        ]
        group = LaneGroup(inputs, task.lanes, fitted, device)
        group.compile()
        return group

    def _fit_at_once(self, task: Task, before: Sequence[LaneState | Weights | None]) -> Advanced:
        """Fit a model that has no epochs, for each of the task's lanes."""
        began = time.perf_counter()
        inputs = self.inputs(task)
        for lane in task.lanes:
            inputs.train_part(lane.fold)
        prepared = time.perf_counter()

        curve = np.full((1, 1 + len(self.scoring.names)), np.nan)
        states = []
        with kernels.occupying():
            for lane, start in zip(task.lanes, before):
                weights = _fitter(task).fit(inputs, lane, task.most, start if isinstance(start, Weights) else None)
                parameters = sum(array.size for array in weights.arrays.values())
                states.append(_rounded(LaneState(weights, curve, 1, True, 0, parameters), task.recipe))
        return Advanced(states, time.perf_counter() - prepared, prepared - began, [])

    def advance(
        self, task: Task, before: Sequence[LaneState | Weights | None] = (), seconds: float = math.inf
    ) -> Advanced:
        """Train a task to its end, or to the end of the first epoch after `seconds`.

        `before` has for each lane the state to go on from, or weights to fine-tune, or None to begin afresh.
        """
        before = before or [None] * len(task.lanes)
        if not task.recipe.model.has_epochs:
            return self._fit_at_once(task, before)
        began = time.perf_counter()
        with self._placement.device() as device:
            group = self.group(
                task, device, [start.weights if isinstance(start, LaneState) else start for start in before]
            )
            budget = self._placement.budget(device, task.recipe.train.memory_gb)
            scratch = group.scratch_bytes()
            if scratch <= budget or len(task.lanes) == 1:
                states = self._resumed(group, before)
                with self._placement.memory(device, scratch, budget):
                    prepared = time.perf_counter()
                    states = loop.advance(group, states, task.epochs or task.recipe.train.epochs, seconds)
                states = [_rounded(state, task.recipe) for state in states]
                notes = [note for lane in task.lanes if lane == Lane(0) for note in group.inputs.notes(lane.fold)]
                return Advanced(states, time.perf_counter() - prepared, prepared - began, notes)
        return self._in_halves(task, before, seconds)

    @staticmethod
    def _resumed(group: LaneGroup, before: Sequence[LaneState | Weights | None]) -> list[LaneState]:
        """Give the states from which the lanes go on.

        If stored states do not fit, the lanes start again, and end the same.
        """
        stored = [start for start in before if isinstance(start, LaneState) and loop.fits(group, start)]
        if len(stored) == len(before) and len({len(state.curve) for state in stored if not state.finished}) == 1:
            return stored
        states = []
        for number, earlier in enumerate(before):
            if isinstance(earlier, LaneState) and earlier.finished:
                states.append(earlier)
            else:
                weights = earlier if isinstance(earlier, Weights) else None
                states.append(loop.begin(group, number, weights))
        return states

    def _in_halves(self, task: Task, before: Sequence[LaneState | Weights | None], seconds: float) -> Advanced:
        """Advance lanes that do not fit in the working memory together, by one epoch if time is limited."""
        total = Advanced([], 0.0, 0.0, [])
        middle = len(task.lanes) // 2
        for half in (slice(middle), slice(middle, None)):
            done = [state for state in before[half] if isinstance(state, LaneState) and state.finished]
            if len(done) == len(before[half]):
                of_half = Advanced(done, 0.0, 0.0, [])
            else:
                limit = seconds if math.isinf(seconds) else 0.0
                of_half = self.advance(task._replace(lanes=task.lanes[half]), before[half], limit)
            total = Advanced(*(a + b for a, b in zip(total, of_half)))  # type: ignore[operator]
        return total

    def seconds_an_epoch(self, task: Task) -> float:
        """Compile a task, and forecast the seconds of one of its epochs while every core is busy."""
        with self._placement.device() as device:
            group = self.group(task, device)
            state = group.stack([group.initial(number) for number in range(len(task.lanes))])
            with kernels.occupying(capacity().threads):
                guessing = _GUESSING_SHARE if self.data.counted_from == "totals" else 0.0
                return (1 + _VALIDATION_SHARE + guessing) * float(group.seconds_an_epoch(state))

    def of_another(self, data: Dataset) -> "Trainer":
        """Give a trainer whose one fold tests on all of another dataset, which has the same channels and classes."""
        spans = data.spans()
        return Trainer(data, [Fold(spans, spans[:0], {"test": spans})], self.scoring, self.code)

    def outputs(self, task: Task, weights: Sequence[Weights], name: str) -> Outputs:
        """Give each lane's probabilities for one of its fold's parts: train, validation or a test set."""
        inputs = self.inputs(task)
        spans = [inputs.spans_of(lane.fold, name) for lane in task.lanes]
        parts = [inputs.named_part(lane.fold, name) for lane in task.lanes]
        starts = [inputs.arranged.starts(lane_spans) for lane_spans in spans]
        tabulating = inputs.plain_table.seconds_a_window if inputs.plain_table else 0.0
        began = time.perf_counter()

        if task.recipe.model.has_epochs:
            with self._placement.device() as device:
                group = LaneGroup(inputs, task.lanes, [lane_weights.fitted for lane_weights in weights], device)
                variables = group.stack([loop.variables_of(lane_weights) for lane_weights in weights])
                found = loop.outputs(group, variables, spans, parts, starts)
            each = group.seconds_a_prediction
            seconds = each * sum(map(len, starts))  # without any compiling
        else:
            windows = [
                _fitter(task).probabilities(inputs, lane_weights, at) for lane_weights, at in zip(weights, starts)
            ]
            found = list(map(inputs.outputs_of, [lane.fold for lane in task.lanes], spans, parts, windows))
            seconds = time.perf_counter() - began
            each = seconds / max(sum(map(len, starts)), 1)
        return Outputs(parts, found, seconds, each + tabulating)
