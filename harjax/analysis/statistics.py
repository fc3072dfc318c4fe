"""Intervals and paired tests for cross-validation, whose scores are not independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from harjax.metrics import ERRORS

ALPHA = 0.05
_WIDEST = 10.0  # the logarithm of a factor, beyond which an interval says nothing more


class Estimate(NamedTuple):
    """A mean, its standard error, and the degrees of freedom of that. The last two are NaN for a single score."""

    mean: float
    error: float
    freedom: float

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(special.stdtrit(self.freedom, 1 - ALPHA / 2)) * self.error

    @property
    def p(self) -> float:
        """The two-sided p-value that the true mean is 0."""
        if self.error == 0:
            return float(self.mean == 0)
        return float(2 * special.stdtr(self.freedom, -abs(self.mean) / self.error))


def over_folds(scores: np.ndarray, test_to_train: float = 0.0) -> Estimate:
    """Estimate the mean score, with the correction of Nadeau and Bengio (2003) for overlapping training sets."""
    if len(scores) < 2:
        return Estimate(float(scores[0]) if len(scores) else np.nan, np.nan, np.nan)
    error = np.sqrt((1 / len(scores) + test_to_train) * np.var(scores, ddof=1))
    return Estimate(float(np.mean(scores)), float(error), len(scores) - 1)


def over_subjects(scores: np.ndarray, folds: np.ndarray) -> Estimate:
    """Estimate the mean score over subjects.

    Subjects of one fold share a trained model, and so its luck. As far as they move together they count as one.

    Where the folds differ more than their subjects explain, the error and its degrees of freedom are those of the
    folds' means. `benchmarks/false_alarms.py` checks the rate of false alarms.
    """
    _, fold, sizes = np.unique(folds, return_inverse=True, return_counts=True)
    subjects = len(scores)
    groups = len(sizes)
    means = np.bincount(fold, scores) / sizes
    if 1 < groups < subjects and np.ptp(scores) > 0:
        between = sizes @ (means - scores.mean()) ** 2 / (groups - 1)
        within = np.sum((scores - means[fold]) ** 2) / (subjects - groups)
        if between > within:
            return Estimate(float(scores.mean()), float(np.sqrt(between / subjects)), groups - 1)
    return over_folds(scores)


def bounded_interval(score: float, estimate: Estimate) -> tuple[float, float]:
    """Give the 95% interval of a share, made on the logit scale so that it stays between 0 and 1."""
    if not 0 < score < 1:
        return score, score
    half = estimate.margin / (score * (1 - score))
    return float(special.expit(special.logit(score) - half)), float(special.expit(special.logit(score) + half))


def interval_of(metric: str, score: float, estimate: Estimate) -> tuple[float, float]:
    """Give the 95% interval of a score. That of an error is made on the log scale, so that it stays above 0."""
    if metric in ERRORS:
        factor = np.exp(min(estimate.margin / score, _WIDEST)) if score else 1.0
        return score / factor, score * factor
    if metric == "r2":
        return score - estimate.margin, min(score + estimate.margin, 1)
    return bounded_interval(score, estimate)


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Adjust for many comparisons. A NaN is no comparison."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p


def verdict(difference: float, p: float, other: str) -> str:
    """Say whether a difference from `other` is significant, and in which direction."""
    if np.isnan(p):
        return "too few folds or seeds to test"
    if p >= ALPHA:
        return f"cannot be told apart from {other}"
    return f"{'better' if difference > 0 else 'worse'} than {other}"
