"""Scores from a confusion matrix. They equal scikit-learn's with `labels` set to the true classes."""

from dataclasses import dataclass

import numpy as np

METRICS = ("accuracy", "macro_f1", "weighted_f1")


def confusion(true: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts as [true, predicted]."""
    return np.bincount(true.astype(np.int64) * classes + predicted, minlength=classes**2).reshape(classes, classes)


def per_class(matrix: np.ndarray) -> dict[str, np.ndarray]:
    hits, support, claimed = np.diag(matrix), matrix.sum(1), matrix.sum(0)
    return {
        "precision": hits / np.maximum(claimed, 1),
        "recall": hits / np.maximum(support, 1),
        "f1": 2 * hits / np.maximum(support + claimed, 1),
        "support": support,
    }


def scores(matrix: np.ndarray, unscored: int | None = None, count_predicted: bool = False) -> dict[str, float]:
    """An unscored class earns nothing, but taking it for another class still costs that class's precision."""
    table = per_class(matrix)
    counted = (matrix.sum(1) + count_predicted * matrix.sum(0) > 0) & (np.arange(len(matrix)) != unscored)
    f1, support = table["f1"][counted], table["support"][counted]
    return {
        "accuracy": float(np.diag(matrix)[counted].sum() / max(support.sum(), 1)),
        "macro_f1": float(f1.sum() / max(len(f1), 1)),
        "weighted_f1": float(f1 @ support / max(support.sum(), 1)),
    }


@dataclass(frozen=True)
class Scoring:
    """How every trial of one sweep is scored."""

    metric: str = "macro_f1"
    unscored: int | None = None
    by_sample: bool = False  # a window model's labels are scored on every sample
    count_predicted: bool = False  # as in format 1, a class that is only predicted adds a zero to macro F1

    def scores(self, matrix: np.ndarray) -> dict[str, float]:
        return scores(matrix, self.unscored, self.count_predicted)
