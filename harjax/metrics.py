"""Scores from a confusion matrix. They equal scikit-learn's with `labels` set to the true classes."""

from collections.abc import Iterator

import numpy as np

METRICS = ("accuracy", "macro_f1", "weighted_f1")  # every run reports these
FROM_COUNTS = (*METRICS, "balanced_accuracy")
BY_EVENT = ("segment_f1", "event_f1")
BUILT_IN = (*FROM_COUNTS, *BY_EVENT)
OF_NUMBERS = ("mae", "rmse", "r2")
OF_COUNTS = ("miscount", "total_error", "moment_f1")
ERRORS = ("mae", "rmse", "miscount", "total_error")  # of which less is better
_COLUMNS_OF_TABLES = (
    "trial",
    "fold",
    "seed",
    "epoch",
    "part",
    "loss",
    "subject",
    "support",
    "value",
    "number",
    "state",
)

# A run stores its confusion matrices as an array of `counts`, with a row for each cell and these columns.
LANE, SET, SUBJECT, TRUE, PREDICTED, COUNT = range(6)


def confusion(true: np.ndarray, predicted: np.ndarray, classes: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Give the counts as [true, predicted]. `weights` says how many times each pair counts."""
    counts = np.bincount(true.astype(np.int64) * classes + predicted, weights, minlength=classes**2)
    return np.rint(counts).astype(np.int64).reshape(classes, classes)


def of_first_set(counts: np.ndarray) -> np.ndarray:
    """Give the rows of the main test set, or of the validation part, without those of any further test sets."""
    return counts[counts[:, SET] == 0]


def by_subject(counts: np.ndarray, classes: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """Give each lane, subject and confusion matrix of the first set in a trial's `counts`."""
    rows = of_first_set(counts)
    pairs, which = np.unique(rows[:, [LANE, SUBJECT]], axis=0, return_inverse=True)
    matrices = np.zeros((len(pairs), classes, classes), int)
    np.add.at(matrices, (which, rows[:, TRUE], rows[:, PREDICTED]), rows[:, COUNT])
    return ((lane, subject, matrix) for (lane, subject), matrix in zip(pairs.tolist(), matrices))


def per_class(matrix: np.ndarray) -> dict[str, np.ndarray]:
    """Give each class's precision, recall, F1 and support. The matrix has the true classes as rows."""
    hits = np.diag(matrix)
    support = matrix.sum(1)
    claimed = matrix.sum(0)
    return {
        "precision": hits / np.maximum(claimed, 1),
        "recall": hits / np.maximum(support, 1),
        "f1": 2 * hits / np.maximum(support + claimed, 1),
        "support": support,
    }


def scores(matrix: np.ndarray, unscored: int | None = None, count_predicted: bool = False) -> dict[str, float]:
    """Give the scores of a confusion matrix.

    An unscored class earns nothing, but taking it for another class still costs that class's precision. With
    `count_predicted`, a class that is only predicted counts towards macro F1, as it did in runs of format 1.
    """
    table = per_class(matrix)
    occurs = matrix.any(axis=1)
    if count_predicted:
        occurs |= matrix.any(axis=0)
    counted = occurs & (np.arange(len(matrix)) != unscored)
    f1 = table["f1"][counted]
    support = table["support"][counted]
    return {
        "accuracy": float(np.diag(matrix)[counted].sum() / max(support.sum(), 1)),
        "macro_f1": float(f1.sum() / max(len(f1), 1)),
        "weighted_f1": float(f1 @ support / max(support.sum(), 1)),
    }


def metric_name(setting: str) -> str:
    """Give the name under which a metric is reported, such as `fairness` for `costs.py:fairness`."""
    name = setting.rpartition(":")[2]
    taken = (*BUILT_IN, *OF_NUMBERS, *OF_COUNTS, *_COLUMNS_OF_TABLES)
    return f"own_{name}" if ":" in setting and name in taken else name
