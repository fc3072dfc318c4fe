"""What a sweep asks of a `Workbench`, cut so that little has to cross between processes."""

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
from harjax.training.states import Lane, Timing, Weights
from harjax.training.workbench import Task, Workbench


class Scored(NamedTuple):
    tallies: list[Tally]  # one for each lane
    outputs: list[np.ndarray]  # the logarithms of the probabilities that the record keeps
    seconds: float
    seconds_a_prediction: float


def capacity(_: Workbench) -> placement.Capacity:
    """Give what the worker can train on."""
    return placement.capacity()


def forecast(bench: Workbench, task: Task) -> Timing:
    """Give what a task's lanes will cost. A network that sees samples is compiled and timed, which is its setup."""
    if task.recipe.model.sees_features:
        return feature_costs.timing(bench.inputs(task))
    began = time.perf_counter()
    an_epoch = bench.seconds_an_epoch(task) / len(task.lanes)
    return Timing(an_epoch, (time.perf_counter() - began) * placement.capacity().threads)


def score(bench: Workbench, task: Task, weights: Sequence[Weights], part: str, keeps: bool = False) -> Scored:
    """Score each lane, with no decoder chosen, on one part of its fold. With `keeps`, give its outputs too."""
    began = time.perf_counter()
    found = bench.outputs(task, weights, part)
    inputs = bench.inputs(task)
    tallies = []
    outputs = []
    for lane, lane_part, probabilities in zip(task.lanes, found.parts, found.probabilities):
        tallies.append(
            tally(bench.data, bench.scoring, lane_part.truth, bench.scoring.answers(probabilities, lane_part))
        )
        if keeps:
            _, kept = inputs.layout.sampled_part(bench.data, inputs.spans_of(lane.fold, part), lane_part)
            outputs.append(np.log(np.maximum(probabilities[kept], 1e-12)).astype(np.float16))
    return Scored(tallies, outputs, time.perf_counter() - began, found.seconds_a_prediction)


def fit(bench: Workbench, task: Task, start: Sequence[Weights] = ()) -> list[Weights]:
    """Train a task to its end, from `start` if that is given, and give each lane's weights."""
    states = bench.advance(task, start).states
    for state in states:
        if state.fault:
            raise SweepFailed(state.fault)
    return [state.weights for state in states]


class Crossed(NamedTuple):
    """What lanes give to other folds than their own, by the names of their views."""

    values: dict[str, float]
    outputs: dict[str, np.ndarray]
    seconds: float


def score_views(bench: Workbench, task: Task, weights: Sequence[Weights], parts: Sequence[str]) -> Crossed:
    """Give each lane's score and outputs on some parts. Without weights, the lanes are trained first."""
    began = time.perf_counter()
    weights = weights or fit(bench, task)
    values = {}
    outputs = {}
    for part in parts:
        scored = score(bench, task, weights, part, keeps=True)
        for lane, found, kept in zip(task.lanes, scored.tallies, scored.outputs):
            values[View(lane.fold, part).name] = bench.scoring.sign * found.scores[bench.scoring.metric]
            outputs[View(lane.fold, part).name] = kept
    return Crossed(values, outputs, time.perf_counter() - began)


def score_tests(bench: Workbench, task: Task, weights: Sequence[Weights]) -> list[dict[str, Tally]]:
    """Give each lane's scores on each test set. Without weights, the lanes are trained first."""
    weights = weights or fit(bench, task)
    found = {part: score(bench, task, weights, part).tallies for part in bench.test_sets}
    return [dict(zip(found, of_lane)) for of_lane in zip(*found.values())]


def predict_tests(
    bench: Workbench,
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
    weights = weights or fit(bench, task)
    if tuning:
        weights = fit(bench, tuning, weights)
    trained = tuning or task
    found: dict[tuple[int, str], dict[int, np.ndarray]] = defaultdict(dict)
    for hop in hops:
        at_hop = trained._replace(hop=hop)
        for name in bench.test_sets:
            if not all(name in sets for sets in others):
                found[hop, name] = dict(enumerate(bench.outputs(at_hop, weights, name).probabilities))
        alone = at_hop._replace(lanes=(Lane(0),), on="train")
        for lane, sets in enumerate(others):
            for name, data in sets.items():
                found[hop, name][lane] = bench.of_another(data).outputs(alone, [weights[lane]], "test").probabilities[0]
    return found
