"""Intervals and paired tests for cross-validation, whose folds share training data."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

ALPHA = 0.05


def standard_error(scores: np.ndarray, test_to_train: float) -> float:
    """With the correction of Nadeau and Bengio (2003) for overlapping training sets."""
    return float(np.sqrt((1 / len(scores) + test_to_train) * np.var(scores, ddof=1)))


def margin(scores: np.ndarray, test_to_train: float = 0.0) -> float:
    """Half the width of the mean's 95% interval; NaN for a single score."""
    if len(scores) < 2:
        return np.nan
    return float(stats.t.ppf(1 - ALPHA / 2, len(scores) - 1)) * standard_error(scores, test_to_train)


def paired_p(a: np.ndarray, b: np.ndarray, test_to_train: float) -> float:
    """The two-sided p-value that the mean difference is 0; NaN for a single pair."""
    if len(a) < 2:
        return np.nan
    error, difference = standard_error(a - b, test_to_train), abs(float(np.mean(a - b)))
    return float(2 * stats.t.sf(difference / error, len(a) - 1)) if error > 0 else float(difference == 0)


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Adjust for many comparisons. A NaN is no comparison."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p


def verdict(difference: float, p: float, other: str) -> str:
    if np.isnan(p):
        return "too few folds or seeds to test"
    return (
        f"cannot be told apart from {other}"
        if p >= ALPHA
        else f"{'better' if difference > 0 else 'worse'} than {other}"
    )
