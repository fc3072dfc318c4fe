"""Lanes that train together in one compiled computation, on one core or device."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.data.dataset import UNLABELLED
from harjax.training import programs
from harjax.training.batches import Batches
from harjax.training.inputs import Inputs
from harjax.training.results import Predictions, lane_seed
from harjax.training.schedules import learning_rates
from harjax.training.scored_parts import ScoredPart
from harjax.training.step import Hyperparameters, PaddedSteps, Trainer, TrainState, hyperparameters

STEPS_A_CALL = 64


class Lane(NamedTuple):
    fold: int
    repeat: int


def _padded(batches: Batches, steps: int) -> Batches:
    """Fill up to `steps` with copies of the last step. They are never trained on or scored."""
    return Batches(*(np.concatenate([part, np.repeat(part[-1:], steps - len(part), axis=0)]) for part in batches))


def _hyperparameters(inputs: Inputs, fold: int) -> Hyperparameters:
    hyper = hyperparameters(inputs.recipe, inputs.train[fold].class_weights)
    return hyper._replace(augment={}) if inputs.table else hyper  # the table has applied it


class LaneGroup:
    """Every array it takes or gives has the lanes on its first axis, unless `vmapped` is off and there is one."""

    def __init__(
        self, trainer: Trainer, inputs: Inputs, lanes: Sequence[Lane], vmapped: bool, signal: jax.Array
    ) -> None:
        self.trainer = replace(trainer, axis=programs.LANES) if vmapped else trainer
        self.inputs, self.lanes, self.vmapped, self.signal = inputs, lanes, vmapped, signal
        self.seeds = [lane_seed(inputs.recipe.seed, *lane) for lane in lanes]
        self.fitted = self.stack([inputs.train[lane.fold].fitted for lane in lanes])
        self.hyper = self.stack([_hyperparameters(inputs, lane.fold) for lane in lanes])
        self.cancelled = threading.Event()
        self.seconds_a_prediction = math.inf

    def stack(self, trees: Sequence[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees) if self.vmapped else trees[0]

    def unstack(self, tree: Any) -> list[Any]:
        tree = jax.device_get(tree)
        return (
            [jax.tree.map(lambda leaf, i=i: leaf[i], tree) for i in range(len(self.lanes))] if self.vmapped else [tree]
        )

    def _compile(self, function: Any, *arguments: Any) -> tuple[Any, bool]:
        axes = (*[0] * len(arguments), None) if self.vmapped else None
        return programs.compiled(function, (*arguments, self.signal), axes, self.signal.device)

    def compile(self, pool: Any) -> float:
        """Build the three programs side by side, and give the seconds spent."""
        began, first = time.perf_counter(), self.inputs.train[self.lanes[0].fold]
        example = (np.uint32(0), first.fitted, _hyperparameters(self.inputs, 0))
        shapes = programs.shapes(self.trainer.init, example)
        leading = (len(self.lanes),) * self.vmapped
        state = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leading + leaf.shape, leaf.dtype), shapes)
        block = self._blocks(0, [True] * len(self.lanes))[0]
        scoring = self.stack([(self._blank(), *self.inputs.example_batch())] * len(self.lanes))
        jobs = [
            pool.submit(self._compile, self.trainer.run, state, self.fitted, self.hyper, block),
            pool.submit(programs.compiled, self.trainer.init, example, None, self.signal.device, quick=True),
            pool.submit(self._compile, self.trainer.predict, state.variables, self.fitted, *scoring),
        ]
        (self._run, self._init, self._predict), fresh = zip(*(job.result() for job in jobs))
        self.shapes = shapes
        return time.perf_counter() - began if any(fresh) else 0.0

    def share_programs(self, other: "LaneGroup") -> None:
        self._run, self._init, self._predict, self.shapes = other._run, other._init, other._predict, other.shapes

    def scratch_bytes(self) -> int:
        """The working memory of one call, beyond the state."""
        analyses = [program.memory_analysis() for program in (self._run, self._predict)]
        return max(analysis.temp_size_in_bytes if analysis else 0 for analysis in analyses)

    def _blank(self) -> dict[str, np.ndarray]:
        return self.trainer.network.blank_state(self.inputs.eval_rows)

    def _blocks(self, epoch: int, active: Sequence[bool]) -> list[PaddedSteps]:
        plans = [
            self.inputs.epoch(lane.fold, np.random.default_rng([seed, epoch]))
            for lane, seed in zip(self.lanes, self.seeds)
        ]
        capacity = -(-max(len(plan.at) for plan in plans) // STEPS_A_CALL) * STEPS_A_CALL
        lanes = []
        for plan, on in zip(plans, active):
            steps = len(plan.at)
            rates = np.pad(learning_rates(self.inputs.recipe.train, epoch, steps), (0, capacity - steps))
            whole = PaddedSteps(_padded(plan, capacity), rates, np.arange(capacity) < steps * on)
            parts = [
                jax.tree.map(lambda x, i=i: x[i : i + STEPS_A_CALL], whole) for i in range(0, capacity, STEPS_A_CALL)
            ]
            lanes.append([part._replace(count=np.int32(part.count.sum())) for part in parts])
        return [self.stack(blocks) for blocks in zip(*lanes)]

    def initial(self) -> TrainState:
        folds = [lane.fold for lane in self.lanes]
        fitted = [self.inputs.train[fold].fitted for fold in folds]
        return self.stack(
            [
                self._init(np.uint32(s), f, _hyperparameters(self.inputs, k))
                for s, f, k in zip(self.seeds, fitted, folds)
            ]
        )

    def train(self, state: TrainState, epoch: int, active: Sequence[bool]) -> tuple[TrainState, np.ndarray, np.ndarray]:
        """One epoch of the active lanes. Gives the new state, and each lane's mean loss and steps."""
        losses, steps = np.zeros(len(self.lanes)), np.zeros(len(self.lanes), int)
        for block in self._blocks(epoch, active):
            if self.cancelled.is_set():
                raise CancelledError
            state, loss = self._run(state, self.fitted, self.hyper, block, self.signal)
            losses, steps = losses + np.asarray(loss), steps + block.count
        return state, losses / np.maximum(steps, 1), steps

    def seconds_a_step(self, state: TrainState) -> float:
        """From a few steps whose result is thrown away."""
        steps, seconds = self._blocks(0, [True] * len(self.lanes))[0], []
        for count in (1, 1, 5):  # the first warms up, and the second is what a call costs
            few, began = steps._replace(count=np.full_like(steps.count, count)), time.perf_counter()
            jax.block_until_ready(self._run(state, self.fitted, self.hyper, few, self.signal))
            seconds.append(time.perf_counter() - began)
        return max((seconds[2] - seconds[1]) / 4, seconds[2] / 10)

    def predict(self, variables: Any, parts: Sequence[ScoredPart]) -> list[Predictions]:
        plans = [self.inputs.in_order(part) for part in parts]
        steps = max(len(plan.at) for plan in plans)
        padded = [_padded(plan, steps) for plan in plans]
        carried, found = self.stack([self._blank()] * len(plans)), []
        for step in range(steps):
            index, keep = self.stack([(plan.at[step], plan.keep[step]) for plan in padded])
            began = time.perf_counter()
            outputs, carried = self._predict(variables, self.fitted, carried, index, keep, self.signal)
            found.append(np.asarray(outputs).reshape(len(plans), *plans[0].at.shape[1:], -1))
            self.seconds_a_prediction = min(self.seconds_a_prediction, (time.perf_counter() - began) / index.size)
        results = []
        for lane, part, plan, outputs in zip(self.lanes, parts, plans, np.stack(found, axis=1)):
            scored = plan.target != UNLABELLED
            outputs = outputs[: len(scored)][scored][np.argsort(plan.at[scored], kind="stable")]
            results.append(part.predictions(outputs, self.inputs.train[lane.fold].shares))
        return results
