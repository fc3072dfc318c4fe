"""Qi et al.'s compression of the train part: within a class, drop windows that are nearly copies of a kept one."""

from collections.abc import Callable

import numpy as np

_BLOCK = 512
_NEIGHBOURS = 8


def _nearest_earlier(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each unit vector's most similar few predecessors and their cosines, a block of rows at a time."""
    k = min(_NEIGHBOURS, len(unit))
    neighbours = np.zeros((len(unit), k), int)
    cosines = np.zeros((len(unit), k), np.float32)
    for first in range(0, len(unit), _BLOCK):
        rows = np.arange(first, min(first + _BLOCK, len(unit)))
        block = unit[rows] @ unit[: rows[-1] + 1].T
        block[np.arange(block.shape[1]) >= rows[:, None]] = -np.inf
        neighbours[rows] = np.argpartition(block, -k, axis=1)[:, -k:]
        cosines[rows] = np.take_along_axis(block, neighbours[rows], axis=1)
    return neighbours, cosines


def compress(
    vectors: Callable[[np.ndarray], np.ndarray], labels: np.ndarray, share: float, similarity: float
) -> np.ndarray:
    """Choose which windows to keep: at least `share` of each class.

    `vectors` gives the flattened windows at some positions.
    """
    keep = np.ones(len(labels), bool)
    stands_for_a_dropped = np.zeros(len(labels), bool)  # such a window stays
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        flat = vectors(members)
        neighbours, cosines = _nearest_earlier(flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-12))
        spare = len(members) - int(np.ceil(share * len(members)))
        rows, columns = np.nonzero(cosines >= similarity)
        for pair in np.argsort(-cosines[rows, columns], kind="stable"):
            copy = members[rows[pair]]
            original = members[neighbours[rows[pair], columns[pair]]]
            if stands_for_a_dropped[copy]:
                copy, original = original, copy
            if spare and keep[copy] and keep[original] and not stands_for_a_dropped[copy]:
                keep[copy] = False
                stands_for_a_dropped[original] = True
                spare -= 1
    return keep
