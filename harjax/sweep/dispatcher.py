"""The workers as one sweep uses them: how its lanes are grouped, and what its settings will cost."""

import contextlib
import json
import math
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import cached_property
from pickle import PickleBuffer
from typing import Any

import cloudpickle
import numpy as np

from harjax.config.merging import FAMILY
from harjax.config.schema import Config, recipe_of
from harjax.config.sections import Recipe
from harjax.data.splits import Fold, whole
from harjax.errors import HarjaxError, SweepFailed
from harjax.search.costs import Forecast
from harjax.search.history import Proposal
from harjax.sweep.experiment import Experiment
from harjax.training import calls
from harjax.training.placement import Capacity
from harjax.training.states import Lane, LaneCost
from harjax.training.trainer import Task, Trainer
from harjax.workers.dask_cluster import DaskPool
from harjax.workers.pool import CallFailed, Pool, Setup
from harjax.workers.processes import LocalPool
from harjax.workers.threads import ThreadPool

_SAME_SHAPE = (
    *("augment.", "model.dropout", "model.shrinkage", "model.penalty"),
    *("train.epochs", "train.learning_rate", "train.weight_decay", "train.clip_norm"),
)


def _trainer_arguments(experiment: Experiment) -> tuple[Any, ...]:
    """Give what a `Trainer` is made from. Each lane trains on the background that its own people leave."""
    background = experiment.background
    lanes = experiment.crossed.lanes
    if background is None:
        return experiment.data, lanes, experiment.info.scoring, experiment.code

    def with_background(lane: Fold) -> Fold:
        return replace(lane, train=np.concatenate([lane.train, background.spans_beside(lane.train)]))

    everything = with_background(whole(experiment.data))
    lanes = list(map(with_background, lanes))
    return background.with_labelled, lanes, experiment.info.scoring, experiment.code, everything


def open_pool(experiment: Experiment) -> Pool:
    """Start the workers that the config asks for."""
    sweep = experiment.config.sweep
    arguments = _trainer_arguments(experiment)
    if sweep.scheduler:
        return DaskPool(cloudpickle.dumps(arguments), sweep.scheduler)
    buffers: list[PickleBuffer] = []
    return LocalPool(Setup(cloudpickle.dumps(arguments, 5, buffers.append), buffers), sweep.workers)


def in_this_process(experiment: Experiment) -> Pool:
    """Give a worker that needs no process of its own."""
    return ThreadPool(Trainer(*_trainer_arguments(experiment)))


class Dispatcher:
    """Groups lanes for the workers, and asks the workers for forecasts of cost."""

    def __init__(self, experiment: Experiment, pool: Pool, deadline: float = math.inf) -> None:
        """`deadline` is the reading of `time.monotonic` until which it waits for a cluster's first worker."""
        self.pool = pool
        self.folds = len(experiment.folds)
        self.side_work: list[Future[Any]] = []
        self._experiment = experiment
        self._deadline = deadline
        self._forecasts: dict[str, Future[LaneCost]] = {}
        self._paid_for: set[str] = set()  # the shapes that were compiled before the time was last shared out

    @cached_property
    def _capacity(self) -> Capacity:
        """How much a worker can run at once. It waits for the first worker to start."""
        asked = self.pool.submit(calls.capacity)
        while not wait([asked], 0.2).done:
            if time.monotonic() > self._deadline and not self.pool.workers():
                raise SweepFailed("No Dask worker joined in the time allowed. Run the command again once one has.")
        try:
            return asked.result()
        except CallFailed as failure:
            raise SweepFailed(f"The worker does not start: {failure}") from None

    def threads(self) -> int:
        """Give how many groups of lanes can train at once."""
        return self._capacity.threads * max(self.pool.workers(), 1)

    def groups(self, lanes: Sequence[Lane], trial: Config | Recipe) -> list[tuple[Lane, ...]]:
        """Divide lanes into those that run under one `vmap`."""
        mode = trial.train.fold_mode
        if mode == "auto":
            mode = "map" if self._capacity.on_cpu else "vmap"
        size = 1
        if mode == "vmap" and trial.model.has_epochs:
            share = len(lanes) / self._capacity.threads
            size = max(math.floor(share) if self._capacity.on_cpu else math.ceil(share), 1)
        return [tuple(lanes[first : first + size]) for first in range(0, len(lanes), size)]

    def _config(self, proposal: Proposal) -> Config:
        return self._experiment.trial(proposal.point | {FAMILY: proposal.family})

    def prepare(self, proposal: Proposal) -> str:
        """Begin to compile and to time a setting, unless one of its shape has been. Give the name of that shape."""
        sizes = {key: value for key, value in proposal.point.items() if not key.startswith(_SAME_SHAPE)}
        augments = [value for key, value in proposal.point.items() if key.startswith("augment.")]
        shape = json.dumps([proposal.family, sizes, any(value not in (0, "none") for value in augments)])
        if shape not in self._forecasts:
            with contextlib.suppress(HarjaxError):  # its trial will say what is wrong
                trial = self._config(proposal)
                lanes = [Lane(fold, seed) for fold in range(self.folds) for seed in range(trial.train.seeds)]
                task = Task(recipe_of(trial), self.groups(lanes, trial)[0])
                self._forecasts[shape] = self.pool.submit(calls.forecast, task)
        return shape

    def _lane_cost(self, shape: str) -> LaneCost:
        """Wait for the cost of a shape that has been prepared. One that cannot be trained costs nothing."""
        try:
            return self._forecasts[shape].result()
        except (KeyError, CallFailed):
            return LaneCost(0.0, 0.0)

    def of(self, proposal: Proposal) -> Forecast:
        """Give the costs of a setting on one fold."""
        shape = self.prepare(proposal)
        cost = self._lane_cost(shape)
        is_compiled = shape in self._paid_for and not self._experiment.spaces[proposal.family].cheap
        setup = 0.0 if is_compiled else cost.setup
        return Forecast(shape, cost.an_epoch * self._experiment.info.seeds, setup, cost.copying)

    def growth(self, proposal: Proposal) -> float:
        """Give how much longer an epoch takes on all the data than on a train part."""
        family = self._experiment.spaces[proposal.family].config
        if family.train.epoch_steps and family.model.has_epochs:
            return 1.0
        in_size = len(self._experiment.data.signal) / np.diff(self._experiment.folds[0].train).sum()
        if family.model.summary:  # a linear model is fitted to a bounded number of windows
            return min(self._lane_cost(self.prepare(proposal)).growth or in_size, in_size)
        return in_size

    def test_share(self, fold: int) -> float:
        """Give the size of a fold's test sets, as a multiple of the part that its trials are scored on."""
        parts = self._experiment.folds[fold]
        scored = parts.validation if self._experiment.info.validated else parts.train
        return float(sum(np.diff(spans).sum() for spans in parts.tests.values()) / np.diff(scored).sum())

    def finish_side_work(self) -> None:
        """Wait for the reference forest and for the forecasts."""
        wait([*self.side_work, *self._forecasts.values()])
        self._paid_for = set(self._forecasts)
