"""The one training loop: epochs, validation, early stopping and each lane's best epoch."""

import io
import time
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict

from harjax.errors import SweepFailed
from harjax.layers import kernels
from harjax.models.network import make_network
from harjax.training.inputs import Inputs
from harjax.training.lanes import Lane, LaneGroup
from harjax.training.placement import place_lanes
from harjax.training.results import Epoch, Predictions, Result, tally
from harjax.training.step import make_trainer


class Progress(NamedTuple):
    """Where a group stands after some epochs."""

    state: Any
    best: list[Any]  # each lane's variables at its best epoch
    curves: np.ndarray  # [lane, epoch, (loss, *scoring.names)]
    steps: np.ndarray


class NeuralTraining:
    def __init__(self, inputs: Inputs, checkpoint: bytes | None = None) -> None:
        recipe, self.inputs = inputs.recipe, inputs
        network = make_network(recipe.model, inputs.pipeline, len(inputs.data.classes), inputs.code)
        self.lanes = [Lane(fold, repeat) for fold in range(len(inputs.folds)) for repeat in range(recipe.train.seeds)]
        trainer = make_trainer(recipe, network, inputs.code)
        self.groups, self.threads, self.compile_seconds = place_lanes(trainer, inputs, self.lanes)
        self.validation = [
            inputs.scored(inputs.watched(fold.validation)) for fold in inputs.folds if len(fold.validation)
        ]
        self.column = 1 + inputs.scoring.names.index(inputs.scoring.metric)
        self.parameters = sum(leaf.size for leaf in jax.tree.leaves(self.groups[0].shapes.variables["params"]))
        with ThreadPoolExecutor(self.threads) as pool:
            self.progress = (self._restore(checkpoint) if checkpoint else None) or list(
                pool.map(self._start, self.groups)
            )

    def seconds_an_epoch(self) -> float:
        """A forecast from a few steps. Validation is taken to add a seventh."""
        steps = len(self.inputs.epoch(0, np.random.default_rng(0)).at)
        with kernels.occupying(self.threads):  # or it would be timed with cores that the other groups will need
            seconds = self.groups[0].seconds_a_step(self.progress[0].state) / len(self.groups[0].lanes)
        return 1.15 * steps * seconds * len(self.lanes) / self.threads

    def _start(self, group: LaneGroup) -> Progress:
        state, count = group.initial(), len(group.lanes)
        return Progress(
            state,
            group.unstack(state.variables),
            np.zeros((count, 0, 1 + len(self.inputs.scoring.names))),
            np.zeros(count, int),
        )

    def _best_epoch(self, curve: np.ndarray) -> int:
        """Counted from 1. Without validation it is the last."""
        return int(np.nanargmax(curve[:, self.column])) + 1 if self.validation and len(curve) else len(curve)

    def _active(self, curve: np.ndarray) -> bool:
        patience = self.inputs.recipe.train.patience
        return patience is None or len(curve) - self._best_epoch(curve) < patience

    def _follow(self, group: LaneGroup, before: Progress | Future[Progress]) -> Progress:
        progress = before.result() if isinstance(before, Future) else before
        with kernels.occupying():
            return self._advance(group, progress)

    def _advance(self, group: LaneGroup, before: Progress) -> Progress:
        state, best, curves, steps = before
        epoch, active = curves.shape[1], np.array([self._active(curve) for curve in curves])
        rows = np.full((len(active), 1, curves.shape[2]), np.nan)
        if active.any():
            state, rows[:, 0, 0], taken = group.train(state, epoch, active.tolist())
            steps = steps + taken
            if not np.isfinite(rows[:, 0, 0]).all():
                remedy = "Lower train.learning_rate or set train.clip_norm."
                raise SweepFailed(f"Training diverged: the loss is NaN or infinite in epoch {epoch + 1}. {remedy}")
            if self.validation:
                found = group.predict(state.variables, [self.validation[lane.fold] for lane in group.lanes])
                rows[:, 0, 1:] = [list(each.scores(self.inputs.data, self.inputs.scoring).values()) for each in found]
            rows[~active] = np.nan
        curves = np.concatenate([curves, rows], axis=1)
        now = group.unstack(state.variables)
        best = [new if self._best_epoch(curve) == epoch + 1 else old for new, old, curve in zip(now, best, curves)]
        return Progress(state, best, curves, steps)

    def _joined(self, field: str) -> Any:
        return [lane for progress in self.progress for lane in getattr(progress, field)]

    @property
    def curves(self) -> np.ndarray:
        return np.array(self._joined("curves"))

    @property
    def steps(self) -> int:
        return int(sum(self._joined("steps")))

    def epochs(self, last: int | None = None) -> Generator[Epoch, None, None]:
        """Train, reporting after each epoch. Closing the iterator stops the training."""
        last, clock = last or self.inputs.recipe.train.epochs, time.perf_counter()
        pool = ThreadPoolExecutor(self.threads)
        for group in self.groups:
            group.cancelled.clear()

        def submit(previous: list[Any]) -> list[Future[Progress]]:
            return [pool.submit(self._follow, group, before) for group, before in zip(self.groups, previous)]

        try:
            done = self.curves.shape[1]
            ahead = submit(self.progress) if done < last else []
            for number in range(done + 1, last + 1):
                if not any(map(self._active, self.curves)):
                    break
                # Queueing the next epoch now keeps every core busy when five folds meet two cores.
                current, ahead = ahead, submit(ahead) if number < last else []
                self.progress = [future.result() for future in current]
                curves, now = self.curves, time.perf_counter()
                yield Epoch(number, self._value(curves), self.steps, self.compile_seconds, now - clock)
        finally:
            for group in self.groups:
                group.cancelled.set()
            pool.shutdown(cancel_futures=True)

    def _value(self, curves: np.ndarray) -> float | None:
        """The mean of each lane's best score so far, which after the last epoch is the trial's value."""
        return float(np.nanmax(curves[:, :, self.column], axis=1).mean()) if self.validation else None

    def checkpoint(self) -> bytes:
        """Lane by lane, so that a machine with other groups can go on from it."""
        states = [lane for group, progress in zip(self.groups, self.progress) for lane in group.unstack(progress.state)]
        lanes = list(zip(states, *map(self._joined, ("best", "curves", "steps"))))
        buffer = io.BytesIO()
        np.savez(buffer, *jax.tree.leaves(lanes))
        return buffer.getvalue()

    def _restore(self, checkpoint: bytes) -> list[Progress] | None:
        """None if it holds another kind of state. The trial then starts again, and ends the same."""
        shapes = self.groups[0].shapes
        with np.load(io.BytesIO(checkpoint)) as file:
            leaves = [file[f"arr_{i}"] for i in range(len(file))]
        expected, structure = jax.tree.flatten([(shapes, shapes.variables, 0, 0)] * len(self.lanes))
        if len(expected) != len(leaves):
            return None
        lanes = jax.tree.unflatten(structure, leaves)
        groups = [zip(*(lanes[self.lanes.index(lane)] for lane in group.lanes)) for group in self.groups]
        return [Progress(g.stack(s), list(b), np.array(c), np.array(n)) for g, (s, b, c, n) in zip(self.groups, groups)]

    def predictions(self, tests_only: bool = False) -> list[dict[str, Predictions]]:
        """Each lane's predictions at its best epoch, for each part that it is scored on."""

        @kernels.occupying()
        def predict(group: LaneGroup, progress: Progress) -> list[dict[str, Predictions]]:
            parts = [self.inputs.parts(lane.fold, tests_only) for lane in group.lanes]
            variables = jax.device_put(group.stack(progress.best), group.signal.device)
            found = [group.predict(variables, [self.inputs.scored(own[name]) for own in parts]) for name in parts[0]]
            return [dict(zip(parts[0], lane)) for lane in zip(*found)]

        with ThreadPoolExecutor(self.threads) as pool:
            groups = list(pool.map(predict, self.groups, self.progress))
        return [lane for group in groups for lane in group]

    def result(self, outputs: bool = False) -> Result:
        lanes = [
            {"fold": lane.fold, "seed": lane.repeat, "best_epoch": self._best_epoch(curve)}
            for lane, curve in zip(self.lanes, self.curves)
        ]
        result = tally(self.inputs.data, self.inputs.scoring, lanes, self.predictions(), outputs)
        speed = 1e6 * min(group.seconds_a_prediction for group in self.groups)
        speed += 1e6 * self.inputs.table.seconds_a_window if self.inputs.table else 0
        return replace(result, parameters=self.parameters, inference_us=speed)

    def weights(self) -> dict[str, np.ndarray]:
        """The first lane's best variables, by path."""
        return flatten_dict(self.progress[0].best[0], sep="/")
