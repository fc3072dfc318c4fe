"""Scores from a confusion matrix. They equal scikit-learn's with `labels` set to the true classes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

METRICS = ("accuracy", "macro_f1", "weighted_f1")  # every run reports these
BUILT_IN = (*METRICS, "balanced_accuracy")


def confusion(true: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts as [true, predicted]."""
    return np.bincount(true.astype(np.int64) * classes + predicted, minlength=classes**2).reshape(classes, classes)


def by_subject(counts: np.ndarray, classes: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each lane, subject and confusion matrix of the first set in a trial's `counts`."""
    rows = counts[counts[:, 1] == 0]
    pairs, which = np.unique(rows[:, [0, 2]], axis=0, return_inverse=True)
    matrices = np.zeros((len(pairs), classes, classes), int)
    np.add.at(matrices, (which, rows[:, 3], rows[:, 4]), rows[:, 5])
    return ((lane, subject, matrix) for (lane, subject), matrix in zip(pairs.tolist(), matrices))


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
    source: str = ""  # the name of the user's metric in the config
    function: Callable[[np.ndarray], float] | None = None  # that metric, while the sweep runs

    def with_code(self, code: Mapping[str, Any]) -> "Scoring":
        return replace(self, function=code.get(self.source, self.function))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*METRICS, self.metric]))

    def scores(self, matrix: np.ndarray) -> dict[str, float]:
        """Without its function, a metric of the user's is left out."""
        found = scores(matrix, self.unscored, self.count_predicted)
        if self.metric == "balanced_accuracy":
            counted = (matrix.sum(1) > 0) & (np.arange(len(matrix)) != self.unscored)
            found[self.metric] = float(per_class(matrix)["recall"][counted].sum() / max(counted.sum(), 1))
        elif self.function:
            with np.errstate(all="ignore"):
                found[self.metric] = float(self.function(matrix.copy()))
        return found


def metric_name(setting: str) -> str:
    """`costs.py:fairness` is reported as `fairness`."""
    name = setting.rpartition(":")[2]
    taken = (
        *BUILT_IN,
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
    return f"own_{name}" if ":" in setting and name in taken else name
