"""Running a recurrence that soon forgets where it began, on many blocks of a long series at once."""

import math
from collections.abc import Callable

import numpy as np

_LEAST_STEPS = 2000  # for which blocks pay
_RUN_UP = 8  # the last steps of a block, from which its end is first guessed

Step = Callable[..., np.ndarray]


def _in_turn(step: Step, state: np.ndarray, inputs: list[np.ndarray]) -> np.ndarray:
    states = np.empty((len(inputs[0]), *state.shape), state.dtype)
    for at, given in enumerate(zip(*inputs)):
        state = states[at] = step(state, *given)
    return states


def scan(step: Step, state: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    """Give the state after each step, exactly as `state = step(state, *inputs at that step)` would.

    The inputs have the steps on their first axis. They and the state have recordings on their last.
    """
    count = len(inputs[0])
    if count < _LEAST_STEPS or state.shape[-1] > 1:
        return _in_turn(step, state, list(inputs))

    # The blocks stand in for recordings. Each begins where the one before ended, until that no longer changes.
    size = math.isqrt(count) // 4
    blocks = count // size
    whole = [
        np.moveaxis(array[: blocks * size, ..., 0].reshape(blocks, size, *array.shape[1:-1]), 0, -1) for array in inputs
    ]
    whole = list(map(np.ascontiguousarray, whole))
    guessed = _in_turn(step, np.repeat(state, blocks, axis=-1), [array[-_RUN_UP:] for array in whole])
    starts = np.concatenate([state, guessed[-1, ..., :-1]], axis=-1)
    states = _in_turn(step, starts, whole)
    while True:
        ends = np.concatenate([state, states[-1, ..., :-1]], axis=-1)
        stale = np.flatnonzero(~np.isclose(ends, starts, 0, 0, equal_nan=True).reshape(-1, blocks).all(axis=0))
        if not len(stale):
            break
        starts = ends
        again = stale if 4 * len(stale) < blocks else slice(None)  # picking out most of them costs more than it saves
        states[..., again] = _in_turn(step, starts[..., again], [array[..., again] for array in whole])
    joined = np.moveaxis(states, -1, 0).reshape(blocks * size, *state.shape)
    return np.concatenate([joined, _in_turn(step, joined[-1], [array[blocks * size :] for array in inputs])])
