"""Choosing how unlike the taught motion a signal must be before its label is unknown."""

from collections.abc import Sequence

import numpy as np

from harjax.labelling.novelty import MARGINS
from harjax.labelling.parts import Truth

UNVALIDATED = MARGINS[-3]
_MOST_LOST = 0.001  # of the right labels, over all and averaged over the classes


def losses(excess: np.ndarray, truth: Truth, labels: np.ndarray, classes: int) -> np.ndarray:
    """Give [1 + margin, class]: the size of each class, and then its right labels that each margin makes unknown."""
    right = np.where(labels[truth.source] == truth.true, truth.amount, 0)
    row_excess = np.where(np.isinf(excess), -np.inf, excess)[truth.source]  # no margin helps a frozen sensor
    lost = [np.where(row_excess > margin, right, 0) for margin in MARGINS]
    return np.array([np.bincount(truth.true, amounts, classes) for amounts in [truth.amount, *lost]])


def choose_margin(folds: Sequence[np.ndarray]) -> float:
    """From the `losses` of validation parts, give the margin after the first that costs next to nothing.

    The step beyond it is for people who differ more than those who validate. Where there are too few labels to
    show so small a cost, it takes two steps.
    """
    sizes, *lost = np.sum(folds, axis=0)
    is_present = sizes > 0
    costs = []
    for by_class in lost:
        overall = by_class.sum() / sizes.sum()
        balanced = np.mean(by_class[is_present] / sizes[is_present])
        costs.append(max(overall, balanced))
    first = next((position for position, cost in enumerate(costs) if cost <= _MOST_LOST), len(MARGINS))
    steps = 2 if sizes.sum() * _MOST_LOST < 1 else 1
    return MARGINS[min(first + steps, len(MARGINS) - 1)]
