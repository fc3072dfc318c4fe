"""What a sweep asks of a `Trainer`, cut so that little has to cross between processes."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.crossing import View
from harjax.data.dataset import Dataset
from harjax.errors import SweepFailed
from harjax.labelling.scoring import Tally, tally
from harjax.training import feature_costs, placement
from harjax.training.states import Lane, LaneCost, Weights
from harjax.training.trainer import Task, Trainer


class Scored(NamedTuple):
    """The scores of some lanes on one part."""

    tallies: list[Tally]  # one for each lane
    outputs: list[np.ndarray]  # the logarithms of the probabilities that the record keeps
    seconds: float
    seconds_a_prediction: float


def capacity(_: Trainer) -> placement.Capacity:
    """Give what the worker can train on."""
    return placement.capacity()


def forecast(trainer: Trainer, task: Task) -> LaneCost:
    """Give what a task's lanes will cost. A network that sees samples is compiled and timed, which is its setup."""
    if task.recipe.model.sees_features:
        return feature_costs.lane_cost(trainer.inputs(task))
    began = time.perf_counter()
    an_epoch = trainer.seconds_an_epoch(task) / len(task.lanes)
    return LaneCost(an_epoch, (time.perf_counter() - began) * placement.capacity().threads)


def score(trainer: Trainer, task: Task, weights: Sequence[Weights], part: str, keeps: bool = False) -> Scored:
    """Score each lane, with no decoder chosen, on one part of its fold. With `keeps`, give its outputs too."""
    began = time.perf_counter()
    found = trainer.outputs(task, weights, part)
    inputs = trainer.inputs(task)
    tallies = []
    outputs = []
    for lane, lane_part, probabilities in zip(task.lanes, found.parts, found.probabilities):
        tallies.append(
            tally(trainer.data, trainer.scoring, lane_part.truth, trainer.scoring.answers(probabilities, lane_part))
        )
        if keeps:
            _, kept = inputs.layout.sampled_part(trainer.data, inputs.spans_of(lane.fold, part), lane_part)
            outputs.append(np.log(np.maximum(probabilities[kept], 1e-12)).astype(np.float16))
    return Scored(tallies, outputs, time.perf_counter() - began, found.seconds_a_prediction)


def fit(trainer: Trainer, task: Task, start: Sequence[Weights] = ()) -> list[Weights]:
    """Train a task to its end, from `start` if that is given, and give each lane's weights."""
    states = trainer.advance(task, start).states
    for state in states:
        if state.fault:
            raise SweepFailed(state.fault)
    return [state.weights for state in states]


class Crossed(NamedTuple):
    """What lanes give to other folds than their own, by the names of their views."""

    values: dict[str, float]
    outputs: dict[str, np.ndarray]
    seconds: float


def score_views(trainer: Trainer, task: Task, weights: Sequence[Weights], parts: Sequence[str]) -> Crossed:
    """Give each lane's score and outputs on some parts. Without weights, the lanes are trained first."""
    began = time.perf_counter()
    weights = weights or fit(trainer, task)
    values = {}
    outputs = {}
    for part in parts:
        scored = score(trainer, task, weights, part, keeps=True)
        for lane, found, kept in zip(task.lanes, scored.tallies, scored.outputs):
            values[View(lane.fold, part).name] = trainer.scoring.sign * found.scores[trainer.scoring.metric]
            outputs[View(lane.fold, part).name] = kept
    return Crossed(values, outputs, time.perf_counter() - began)


def score_tests(trainer: Trainer, task: Task, weights: Sequence[Weights]) -> list[dict[str, Tally]]:
    """Give each lane's scores on each test set. Without weights, the lanes are trained first."""
    weights = weights or fit(trainer, task)
    found = {part: score(trainer, task, weights, part).tallies for part in trainer.test_sets}
    return [dict(zip(found, of_lane)) for of_lane in zip(*found.values())]


def predict_tests(
    trainer: Trainer,
    task: Task,
    weights: Sequence[Weights],
    tuning: Task | None,
    hops: Sequence[int],
    others: Sequence[Mapping[str, Dataset]],
) -> dict[tuple[int, str], dict[int, np.ndarray]]:
    """Give the probabilities by hop and test set, and then by the position of the lane.

    Without weights, the lanes are trained first. With `tuning`, they then go on training as that task says.
    `others` has for each lane further test sets by their names. One with the name of a test set takes its place.
    """
    weights = weights or fit(trainer, task)
    if tuning:
        weights = fit(trainer, tuning, weights)
    trained = tuning or task
    found: dict[tuple[int, str], dict[int, np.ndarray]] = defaultdict(dict)
    for hop in hops:
        at_hop = trained._replace(hop=hop)
        for name in trainer.test_sets:
            if not all(name in sets for sets in others):
                found[hop, name] = dict(enumerate(trainer.outputs(at_hop, weights, name).probabilities))
        alone = at_hop._replace(lanes=(Lane(0),), on="train")
        for lane, sets in enumerate(others):
            for name, data in sets.items():
                found[hop, name][lane] = (
                    trainer.of_another(data).outputs(alone, [weights[lane]], "test").probabilities[0]
                )
    return found
