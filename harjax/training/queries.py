"""Asking a network about given windows or samples, in batches of one shape."""

from typing import NamedTuple

import numpy as np

from harjax.training.inputs import Inputs

_WINDOWS = 128  # in a batch
_CHUNK = 256  # samples of a row, for a model with a state
_BLOCKS = 8  # in a batch, for a dense model
_BLOCK_OUTPUTS = 256


class Query(NamedTuple):
    """The batches in which a network is asked about a part."""

    at: np.ndarray  # [step, row], or [step, row, time] where each sample is gathered
    keep: np.ndarray  # [step, row]: whether a row's state carries in from the step before
    answers: np.ndarray  # where each wanted output is among all outputs, flattened


def batch_shape(inputs: Inputs) -> tuple[int, ...]:
    """Give the shape of one step's index."""
    if inputs.in_blocks:
        return _BLOCKS, inputs.alone.extent(_BLOCK_OUTPUTS)
    if inputs.layout.length:
        return (_WINDOWS,)
    sizes = np.diff(inputs.data.bounds)
    side_by_side = sizes.sum() / sizes.max() / 5  # in a part of the usual size; few long recordings fill few rows
    return int(np.clip(side_by_side // 4 * 4, 4, 32)), inputs.recipe.model.whole_strides(_CHUNK)


def _in_batches(index: np.ndarray, rows: int, answers: np.ndarray) -> Query:
    steps = max(-(-len(index) // rows), 1)
    return Query(np.resize(index, (steps, rows, *index.shape[1:])), np.zeros((steps, rows), bool), answers)


def _in_blocks(inputs: Inputs, starts: np.ndarray) -> Query:
    hop = inputs.alone.hop
    block, place = np.divmod(starts // hop, _BLOCK_OUTPUTS)
    blocks, which = np.unique(block, return_inverse=True)
    rows, length = batch_shape(inputs)
    index = np.minimum(blocks[:, None] * _BLOCK_OUTPUTS * hop + np.arange(length), len(inputs.signal) - 1)
    return _in_batches(index.astype(np.int32), rows, which * _BLOCK_OUTPUTS + place)


def _in_streams(inputs: Inputs, samples: np.ndarray, stretch: np.ndarray) -> Query:
    """Pack the stretches into rows, the longest first. Each runs from its start and a blank state."""
    rows, chunk = batch_shape(inputs)
    sizes = np.bincount(stretch)
    chunks = -(-sizes // chunk)
    filled = np.zeros(rows, int)
    row_of = np.zeros(len(sizes), int)
    step_of = np.zeros(len(sizes), int)
    for each in np.argsort(-chunks, kind="stable"):
        row_of[each] = filled.argmin()
        step_of[each] = filled[row_of[each]]
        filled[row_of[each]] += chunks[each]

    step, time = np.divmod(np.arange(len(samples)) - (np.cumsum(sizes) - sizes)[stretch], chunk)
    answers = ((step_of[stretch] + step) * rows + row_of[stretch]) * chunk + time
    index = np.full((filled.max(), rows, chunk), samples[0], np.int32)
    index.flat[answers] = samples
    keep = np.ones(index.shape[:2], bool)
    keep[step_of, row_of] = False
    return Query(index, keep, answers)


def query(inputs: Inputs, starts: np.ndarray, stretch: np.ndarray) -> Query:
    """Plan the outputs for these windows or samples. `stretch` numbers each sample's unbroken stretch."""
    if inputs.in_blocks:
        return _in_blocks(inputs, starts)
    if not inputs.layout.length:
        return _in_streams(inputs, starts, stretch)
    return _in_batches(
        inputs.plain_table.rows(starts) if inputs.plain_table else starts, _WINDOWS, np.arange(len(starts))
    )
