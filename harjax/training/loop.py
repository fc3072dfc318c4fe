"""The one training loop: epochs, validation, early stopping and each lane's best epoch."""

import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.data import marks
from harjax.labelling.parts import Part
from harjax.training import queries
from harjax.training.inputs import Inputs
from harjax.training.lanes import LaneGroup
from harjax.training.states import LaneState, Weights
from harjax.training.step import TrainState


def variables_of(weights: Weights) -> dict[str, Any]:
    """Give a network's variables as Flax nests them."""
    return unflatten_dict(weights.arrays, sep="/")


def outputs(
    group: LaneGroup, variables: Any, spans: Sequence[np.ndarray], parts: Sequence[Part], starts: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Give each lane's probabilities for the outputs of its part, whose windows have these starts."""
    inputs = group.inputs
    asked = []
    for lane_spans, part, lane_starts in zip(spans, parts, starts):
        asked.append(queries.query(inputs, lane_starts, inputs.layout.spans_of_windows(lane_spans, part)))
    windows = group.predict(variables, asked)
    return list(map(inputs.outputs_of, [lane.fold for lane in group.lanes], spans, parts, windows))


def begin(group: LaneGroup, number: int, start: Weights | None) -> LaneState:
    """Give the state of a lane before its first epoch. With `start`, it goes on from those weights."""
    state = group.initial(number)
    if start:
        state = state._replace(variables=variables_of(start))
    weights = Weights(flatten_dict(state.variables, sep="/"), group.each_fitted[number])
    curve = np.zeros((0, 1 + len(group.inputs.scoring.names)))
    parameters = sum(leaf.size for leaf in jax.tree.leaves(state.variables["params"]))
    return LaneState(weights, curve, 0, False, 0, parameters, tuple(jax.tree.leaves(state)))


def fits(group: LaneGroup, lane: LaneState) -> bool:
    """Say whether a stored state is of the kind that the group trains. Another release may hold other arrays."""
    return lane.finished or [leaf.shape for leaf in lane.leaves] == [s.shape for s in jax.tree.leaves(group.shapes)]


def train_state(group: LaneGroup, lanes: Sequence[LaneState]) -> TrainState:
    """Give the state of the whole group. A lane that has finished only fills its place."""
    structure = jax.tree.structure(group.shapes)
    filler = next(lane.leaves for lane in lanes if lane.leaves)
    return group.stack([jax.tree.unflatten(structure, lane.leaves or filler) for lane in lanes])


def _validation_scores(group: LaneGroup, variables: Any) -> list[list[float]]:
    """Give each lane's scores on its validation part, which are NaN if it has none."""
    inputs = group.inputs
    spans = [inputs.folds[lane.fold].validation for lane in group.lanes]
    if not len(spans[0]):
        return [[np.nan] * len(inputs.scoring.names)] * len(spans)
    parts, starts = zip(*(inputs.watched(lane.fold) for lane in group.lanes))
    found = outputs(group, variables, spans, parts, starts)
    scoring = inputs.scoring
    return [list(scoring.scores(part.truth, scoring.answers(each, part)).values()) for part, each in zip(parts, found)]


def _guessed(group: LaneGroup, variables: Any) -> list[np.ndarray]:
    """Where only totals are known, let each lane say where the moments of its train part lie, and learn from that."""
    inputs = group.inputs
    if inputs.data.counted_from != "totals" or not inputs.by_crops:
        return []
    spans = [inputs.folds[lane.fold].train for lane in group.lanes]
    parts = [inputs.named_part(lane.fold, "train") for lane in group.lanes]
    found = outputs(group, variables, spans, parts, list(map(inputs.arranged.starts, spans)))
    labels = []
    for train, part, probabilities in zip(spans, parts, found):
        middles = np.minimum(part.at + inputs.layout.hop // 2, train[part.span, 1] - 1)
        labels.append(marks.guessed_again(inputs.data, train, middles, 1 - probabilities[:, inputs.data.null]))
    return labels


def _can_choose_an_epoch(inputs: Inputs, fold: int) -> bool:
    """Say whether a fold validates on anything but Null, on which a model that finds nothing would do best."""
    if inputs.recipe.keeps_last_epoch or not len(inputs.folds[fold].validation):
        return False
    return bool((inputs.named_part(fold, "validation").truth.true != inputs.data.null).any())


def _after_epoch(
    group: LaneGroup, lane: LaneState, variables: Any, row: list[float], last: int, can_choose: bool
) -> LaneState:
    """Note an epoch's loss and scores, and keep its weights if they are the best so far."""
    scoring = group.inputs.scoring
    curve = np.vstack([lane.curve, row])
    epoch = len(curve)
    if not np.isfinite(row[0]):
        remedy = "Lower train.learning_rate or set train.clip_norm."
        fault = f"Training diverged: the loss is NaN or infinite in epoch {epoch}. {remedy}"
        return lane._replace(finished=True, fault=fault)

    scores = scoring.sign * curve[:, 1 + scoring.names.index(scoring.metric)]
    lane = lane._replace(curve=curve)
    if not can_choose or scores[-1] >= scores.max():  # of equals, the latest has settled most
        lane = lane._replace(weights=lane.weights._replace(arrays=flatten_dict(variables, sep="/")), best_epoch=epoch)
    patience = group.inputs.recipe.train.patience
    stalled = patience is not None and can_choose and epoch - 1 - scores.argmax() >= patience
    return lane._replace(finished=bool(stalled or epoch >= last))


def advance(group: LaneGroup, lanes: Sequence[LaneState], last: int, seconds: float) -> list[LaneState]:
    """Train the unfinished lanes for one epoch, and for more until `seconds` have passed or epoch `last` ends."""
    began = time.perf_counter()
    lanes = list(lanes)
    can_choose = [_can_choose_an_epoch(group.inputs, lane.fold) for lane in group.lanes]
    state = train_state(group, lanes)
    while not all(lane.finished for lane in lanes):
        active = [not lane.finished for lane in lanes]
        epoch = len(lanes[active.index(True)].curve)
        state, losses, steps = group.train(state, epoch, active, _guessed(group, state.variables) if epoch else ())
        scores = _validation_scores(group, state.variables)
        for i, variables in enumerate(group.unstack(state.variables)):
            if active[i]:
                lane = lanes[i]._replace(steps=lanes[i].steps + int(steps[i]))
                lanes[i] = _after_epoch(group, lane, variables, [losses[i], *scores[i]], last, can_choose[i])
        if time.perf_counter() - began >= seconds:
            break
    leaves = [tuple(jax.tree.leaves(lane_state)) for lane_state in group.unstack(state)]
    return [lane._replace(leaves=() if lane.finished else arrays) for lane, arrays in zip(lanes, leaves)]
