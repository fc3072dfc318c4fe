"""Planning which examples each step of an epoch trains on."""

import math

import numpy as np

from harjax.labelling.parts import runs_of
from harjax.training import batches, crops
from harjax.training.batches import Batches
from harjax.training.inputs import Inputs


def _crop_source(inputs: Inputs, spans: np.ndarray) -> crops.Source:
    data = inputs.data
    shifts = inputs.arranged.places[inputs.arranged.find(spans), 0] - spans[:, 0]
    runs = runs_of(data.labels, spans, data.weights)
    return crops.source_of(runs, spans, shifts, not data.changes_inside(spans), data.target.is_classes)


def _crops(
    inputs: Inputs, spans: np.ndarray, rng: np.random.Generator, steps: int | None, labels: np.ndarray
) -> Batches:
    """Draw crops at random. Without `steps`, there are as many as would cover the spans once."""
    recipe = inputs.recipe
    source = inputs.shared(("crops", spans.tobytes()), lambda: _crop_source(inputs, spans))
    hop = inputs.layout.hop * recipe.model.crop_outputs
    if recipe.model.uses("window.train_step"):
        hop = recipe.window.train_step or hop
    steps = steps or math.ceil(int(source.truth.size.sum()) / (hop * recipe.train.batch_size))
    shape = (steps, recipe.train.batch_size, recipe.model.crop_outputs)
    return crops.random_crops(labels, source, inputs.layout, shape, recipe.augment.time_warp, rng)


def plan_epoch(
    inputs: Inputs, fold: int, rng: np.random.Generator, steps: int | None = None, labels: np.ndarray | None = None
) -> Batches:
    """Plan one epoch of a fold, or only so many steps. For crops, `labels` may take the place of the data's."""
    recipe = inputs.recipe
    part = inputs.train_part(fold)
    spans = inputs.folds[fold].train
    train = recipe.train.model_copy(update={"epoch_steps": steps} if steps else {})
    if inputs.by_crops:
        return _crops(inputs, spans, rng, train.epoch_steps, inputs.data.labels if labels is None else labels)
    if inputs.layout.length:
        return batches.shuffled_windows(part.examples, train.batch_size, rng, train.epoch_steps, part.chances)

    train = train.model_copy(update={"truncation": recipe.model.whole_strides(train.truncation)})
    warp = recipe.augment.time_warp
    if train.batching != "streams":
        return batches.random_spans(inputs.data.labels, spans, train, warp, rng)
    anchors = part.examples.starts
    if part.chances is not None:
        anchors = rng.choice(anchors, len(anchors), p=part.chances / part.chances.sum())
    return batches.jumping_streams(inputs.data.labels, spans, anchors, train, warp, rng)
