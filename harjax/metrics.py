"""Scores from a confusion matrix. They equal scikit-learn's with `zero_division=0`."""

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


def scores(matrix: np.ndarray, unscored: int | None = None) -> dict[str, float]:
    """An unscored class earns nothing, but taking it for another class still costs that class's precision."""
    table = per_class(matrix)
    counted = (matrix.sum(0) + matrix.sum(1) > 0) & (np.arange(len(matrix)) != unscored)
    f1, support = table["f1"][counted], table["support"][counted]
    return {
        "accuracy": float(np.diag(matrix)[counted].sum() / max(support.sum(), 1)),
        "macro_f1": float(f1.sum() / max(len(f1), 1)),
        "weighted_f1": float(f1 @ support / max(support.sum(), 1)),
    }
