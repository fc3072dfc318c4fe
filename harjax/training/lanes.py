"""Lanes that train together in one compiled computation, on one core or device."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import jax
import numpy as np

from harjax.models.network import make_network
from harjax.training import programs, queries
from harjax.training.batches import Batches
from harjax.training.epochs import plan_epoch
from harjax.training.inputs import Inputs
from harjax.training.queries import Query
from harjax.training.schedules import learning_rates
from harjax.training.states import Arrays, Lane, lane_seed
from harjax.training.step import Hyperparameters, PaddedSteps, TrainState, hyperparameters, make_learner
from harjax.units.arranged import is_aligned

STEPS_A_CALL = 64


def _padded(array: np.ndarray, steps: int) -> np.ndarray:
    """Fill up to `steps` with copies of the last step. They are never trained on or scored."""
    if len(array) == steps:
        return array
    return np.concatenate([array, np.repeat(array[-1:], steps - len(array), axis=0)])


class LaneGroup:
    """Every array that it takes or gives has the lanes on its first axis, unless it has one lane and no `vmap`."""

    def __init__(self, inputs: Inputs, lanes: Sequence[Lane], fitted: Sequence[Arrays], device: Any) -> None:
        """`fitted` is the scaling of each lane's input."""
        recipe = inputs.recipe
        self.inputs = inputs
        self.lanes = lanes
        self.vmapped = len(lanes) > 1
        self.seeds = [lane_seed(recipe.seed, lane) for lane in lanes]
        self.each_fitted = fitted
        self.fitted = self.stack(fitted)
        self.seconds_a_prediction = math.inf

        network = make_network(recipe.model, inputs.pipeline, inputs.data.target.outputs, inputs.code)
        crop = inputs.layout.extent(recipe.model.crop_outputs) if inputs.by_crops else None
        self._one_lane = replace(
            make_learner(recipe, network, inputs.code), crop=crop, target_kind=inputs.data.target.kind
        )
        self.learner = replace(self._one_lane, axis=programs.LANES) if self.vmapped else self._one_lane

        self._device = device

    @cached_property
    def signal(self) -> Any:
        """What training reads on the device: the samples, or the two parts of a table of features."""
        inputs = self.inputs
        source = (inputs.table.values, inputs.table.copies) if inputs.table else inputs.signal
        if self._device.platform == "cpu" and (inputs.table or is_aligned(inputs.signal)):  # this copies nothing
            return jax.device_put(source, self._device)
        return inputs.memo.get((self._device, inputs.source_key), lambda: jax.device_put(source, self._device))

    def stack(self, trees: Sequence[Any]) -> Any:
        """Join one tree for each lane."""
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees) if self.vmapped else trees[0]

    def unstack(self, tree: Any) -> list[Any]:
        """Give one tree of NumPy arrays for each lane."""
        tree = jax.device_get(tree)
        if not self.vmapped:
            return [tree]
        return [jax.tree.map(lambda leaf, i=i: leaf[i], tree) for i in range(len(self.lanes))]

    def _hyperparameters(self, lane: Lane) -> Hyperparameters:
        hyper = hyperparameters(self.inputs.recipe, self.inputs.train_part(lane.fold).class_weights)
        return hyper._replace(augment={}) if self.inputs.table else hyper  # the table has applied it

    @cached_property
    def hyper(self) -> Hyperparameters:
        return self.stack([self._hyperparameters(lane) for lane in self.lanes])

    def _compiled(self, method: Any, *arguments: Any) -> Any:
        """Compile a method for this group. The lanes share the last argument."""
        axes = (*[0] * (len(arguments) - 1), None) if self.vmapped else None
        return programs.compiled(method, arguments, axes, self._device)

    def _readable(self, index: np.ndarray) -> tuple[np.ndarray, Any]:
        """Give an index, and what it reads. Rows of features are looked up here, so that no table need be loaded."""
        table = self.inputs.plain_table
        if table is None:
            return index, self.signal
        return np.arange(index.size, dtype=np.int32).reshape(index.shape), table.values[index.ravel()]

    def _stacked_shapes(self, tree: Any) -> Any:
        leading = (len(self.lanes),) if self.vmapped else ()
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leading + leaf.shape, leaf.dtype), tree)

    def _blank(self) -> dict[str, np.ndarray]:
        return self.learner.network.blank_state(queries.batch_shape(self.inputs)[0])

    def _predictor(self, variables: Any) -> Any:
        shape = queries.batch_shape(self.inputs)
        carried, keep = self._stacked_shapes((self._blank(), np.zeros(shape[0], bool)))
        index, source = self._readable(self.stack([np.zeros(shape, np.int32)] * len(self.lanes)))
        return self._compiled(self._one_lane.predict, variables, self.fitted, carried, index, keep, source)

    def compile(self) -> None:
        """Build the three programs that training needs, side by side."""
        example = (np.uint32(0), self.each_fitted[0], self._hyperparameters(self.lanes[0]))
        self.shapes = programs.shapes(self._one_lane.init, example)
        state = self._stacked_shapes(self.shapes)
        batch = plan_epoch(self.inputs, self.lanes[0].fold, np.random.default_rng(0), steps=1)
        first = Batches(*(array[:1] for array in batch))
        block = self._stacked_shapes(self._lane_blocks(first, 0, STEPS_A_CALL, False)[0])
        with ThreadPoolExecutor(2) as pool:
            init = pool.submit(programs.compiled, self._one_lane.init, example, None, self._device, quick=True)
            predict = pool.submit(self._predictor, state.variables)
            self._run = self._compiled(self.learner.run, state, self.fitted, self.hyper, block, self.signal)
        self._init = init.result()
        self._predict = predict.result()

    def scratch_bytes(self) -> int:
        """Give the working memory of one call, beyond the state."""
        return max(map(programs.scratch_bytes, (self._run, self._predict)))

    def _lane_blocks(self, plan: Batches, epoch: int, capacity: int, active: bool) -> list[PaddedSteps]:
        """Cut one lane's epoch into blocks of equal shape, each with its learning rates."""
        steps = len(plan.at)
        rates = np.pad(learning_rates(self.inputs.recipe.train, epoch, steps), (0, capacity - steps))
        padded = [_padded(array, capacity) for array in plan]
        blocks = []
        for first in range(0, capacity, STEPS_A_CALL):
            chunk = slice(first, first + STEPS_A_CALL)
            count = np.clip(steps - first, 0, STEPS_A_CALL) if active else 0
            blocks.append(PaddedSteps(Batches(*(array[chunk] for array in padded)), rates[chunk], np.int32(count)))
        return blocks

    def blocks(self, epoch: int, active: Sequence[bool], labels: Sequence[np.ndarray] = ()) -> list[PaddedSteps]:
        """Plan an epoch, counted from 0, as the arguments of successive calls. Each lane may have its own `labels`."""
        rngs = [np.random.default_rng([seed, epoch]) for seed in self.seeds]
        plans = [
            plan_epoch(self.inputs, lane.fold, rng, None, given)
            for lane, rng, given in zip_longest(self.lanes, rngs, labels)
        ]
        capacity = -(-max(len(plan.at) for plan in plans) // STEPS_A_CALL) * STEPS_A_CALL
        lanes = [self._lane_blocks(plan, epoch, capacity, on) for plan, on in zip(plans, active)]
        return [self.stack(blocks) for blocks in zip(*lanes)]

    def initial(self, number: int) -> TrainState:
        """Give the first state of one of the lanes."""
        hyper = self._hyperparameters(self.lanes[number])
        return jax.device_get(self._init(np.uint32(self.seeds[number]), self.each_fitted[number], hyper))

    def run(self, state: TrainState, block: PaddedSteps) -> tuple[TrainState, Any]:
        """Take a block's steps, and give the new state and the sum of their losses."""
        return self._run(state, self.fitted, self.hyper, block, self.signal)

    def train(
        self, state: TrainState, epoch: int, active: Sequence[bool], labels: Sequence[np.ndarray] = ()
    ) -> tuple[TrainState, np.ndarray, np.ndarray]:
        """Train the active lanes for one epoch. Give the new state, and each lane's mean loss and steps."""
        losses = np.zeros(len(self.lanes))
        steps = np.zeros(len(self.lanes), int)
        for block in self.blocks(epoch, active, labels):
            state, loss = self.run(state, block)
            losses += np.asarray(loss)
            steps += block.count
        return state, losses / np.maximum(steps, 1), steps

    def seconds_an_epoch(self, state: TrainState) -> float:
        """Forecast the training of one epoch, from a few steps whose result is thrown away."""
        blocks = self.blocks(0, [True] * len(self.lanes))
        seconds = []
        for count in (1, 1, 9):  # the first warms up, and the second is what a call costs
            few = blocks[0]._replace(count=np.full_like(blocks[0].count, count))
            began = time.perf_counter()
            jax.block_until_ready(self.run(state, few))
            seconds.append(time.perf_counter() - began)
        a_step = max((seconds[2] - seconds[1]) / 8, seconds[2] / 18)
        return a_step * sum(np.max(block.count) for block in blocks)

    def predict(self, variables: Any, asked: Sequence[Query]) -> list[np.ndarray]:
        """Give each lane's probabilities for its query, as [output, class]."""
        predict = self._predictor(variables)
        variables = jax.device_put(variables, self._device)
        steps = max(len(query.at) for query in asked)
        padded = [(_padded(query.at, steps), _padded(query.keep, steps)) for query in asked]
        carried = self.stack([self._blank()] * len(asked))
        found = []
        for step in range(steps):
            index, keep = self.stack([(index[step], keep[step]) for index, keep in padded])
            index, source = self._readable(index)
            began = time.perf_counter()
            outputs, carried = predict(variables, self.fitted, carried, index, keep, source)
            found.append(np.asarray(outputs).reshape(len(asked), -1, outputs.shape[-1]))
            seconds = (time.perf_counter() - began) / math.prod(outputs.shape[:-1])
            self.seconds_a_prediction = min(self.seconds_a_prediction, seconds)
        return [outputs[query.answers] for outputs, query in zip(np.concatenate(found, axis=1), asked)]
