"""Labels against the truth: a part's scores, and its counts by subject."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from harjax import metrics
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.labelling.decoder import Decoded
from harjax.labelling.events import event_counts, event_scores
from harjax.labelling.parts import Part, Truth


@dataclass(frozen=True)
class Scoring:
    """How every trial of one sweep is scored."""

    classes: int
    metric: str = "macro_f1"
    unscored: int | None = None
    null: int | None = None  # the class that is no event
    rate: float = 1.0
    by_sample: bool = False  # the labels of whole windows are scored on every sample
    count_predicted: bool = False  # a class that is only predicted adds a zero to macro F1
    source: str = ""  # the name of the user's metric in the config
    function: Callable[[np.ndarray], float] | None = None  # that metric, while the sweep runs

    def with_values(self, values: np.ndarray | None) -> "Scoring":
        """Give it with a dataset's `values`, if it scores against those."""
        return self

    @property
    def sign(self) -> int:
        """What the metric is multiplied by, so that more is better. A trial's stored `value` is that product."""
        return -1 if self.metric in metrics.ERRORS else 1

    def answers(self, probabilities: np.ndarray, part: Part) -> np.ndarray:
        """Give what is scored for each output, before any decoder has been chosen."""
        return probabilities.argmax(axis=1)

    def of_decoded(self, decoded: Decoded) -> np.ndarray:
        """Give what is scored of a decoder's labels."""
        return decoded.labels

    def merit(self, truth: Truth, answers: np.ndarray) -> float:
        """Give the metric so that more is better, and 0.01 is about a point."""
        return self.unchecked(truth, answers)[self.metric]

    def counts(self, subjects: np.ndarray, truth: Truth, labels: np.ndarray) -> np.ndarray:
        """Give rows of subject, true, predicted and count. `subjects` has that of each row of the truth."""
        shape = (subjects.max() + 1, self.classes, self.classes + 1)
        cell_of_row = np.ravel_multi_index((subjects, truth.true, labels[truth.source]), shape)
        cells, which = np.unique(cell_of_row, return_inverse=True)
        return np.column_stack([*np.unravel_index(cells, shape), np.rint(np.bincount(which, truth.amount)).astype(int)])

    def with_code(self, code: Mapping[str, Any]) -> "Scoring":
        return replace(self, function=code.get(self.source, self.function))

    @property
    def names(self) -> tuple[str, ...]:
        """The scores that every part gets."""
        return tuple(dict.fromkeys([*metrics.METRICS, self.metric]))

    def _for_users_metric(self, matrix: np.ndarray) -> np.ndarray:
        """Give the matrix for a user's metric.

        It is of the classes alone, so an unknown label counts as a mistake for the next class.
        """
        square = matrix[: self.classes, : self.classes].copy()
        rows = np.arange(self.classes)
        square[rows, (rows + 1) % self.classes] += matrix[: self.classes, self.classes :].sum(axis=1)
        return square

    def of_matrix(self, matrix: np.ndarray) -> dict[str, float]:
        """Give those scores that a confusion matrix settles. It may have a last row and column for unknown."""
        found = metrics.scores(matrix, self.unscored, self.count_predicted)
        if self.metric == "balanced_accuracy":
            counted = (matrix.sum(1) > 0) & (np.arange(len(matrix)) != self.unscored)
            found[self.metric] = float(metrics.per_class(matrix)["recall"][counted].sum() / max(counted.sum(), 1))
        elif self.function:
            with np.errstate(all="ignore"):
                found[self.metric] = float(self.function(self._for_users_metric(matrix)))
        return found

    def events(self, truth: Truth, labels: np.ndarray) -> np.ndarray:
        """Give the `event_counts` of the outputs' labels."""
        return event_counts(truth, labels[truth.source], self.classes, self.null, self.rate)

    def unchecked(self, truth: Truth, labels: np.ndarray) -> dict[str, float]:
        """Give the scores of the outputs' labels. A metric of the user's may be NaN."""
        found = self.of_matrix(metrics.confusion(truth.true, labels[truth.source], self.classes + 1, truth.amount))
        if self.metric in metrics.BY_EVENT:
            found[self.metric] = event_scores(self.events(truth, labels))[self.metric]
        return found

    def scores(self, truth: Truth, labels: np.ndarray) -> dict[str, float]:
        """Give the scores of the outputs' labels, in the order of `names`."""
        found = self.unchecked(truth, labels)
        if not np.isfinite(found[self.metric]):
            message = f"sweep.metric: {self.metric} returned {found[self.metric]}; expected a number."
            if len(np.unique(truth.true)) < self.classes:
                message += " This part lacks some classes, so their rows are zero."
            raise HarjaxError(message)
        return found


class Tally(NamedTuple):
    """How one lane did on one part."""

    scores: dict[str, float]
    counts: np.ndarray  # rows of subject, true, predicted and count
    by_subject: list[tuple[int, float]]  # the metric, where the counts cannot give it again


def tally(data: Dataset, scoring: Scoring, truth: Truth, labels: np.ndarray) -> Tally:
    """Score the labels of a part's outputs, in all and for each subject."""
    subjects = data.subject_numbers[data.recording_at(truth.at)]
    counts = scoring.counts(subjects, truth, labels)

    by_subject = []
    if scoring.metric not in metrics.FROM_COUNTS:
        for subject in np.unique(subjects).tolist():
            theirs = Truth(*(column[subjects == subject] for column in truth))
            score = scoring.unchecked(theirs, labels)[scoring.metric]
            if np.isfinite(score):
                by_subject.append((subject, score))
    return Tally(scoring.scores(truth, labels), counts, by_subject)


def as_lanes(tallies: Mapping[Any, Mapping[str, Tally]], seeds: int) -> tuple[list[Any], np.ndarray]:
    """Give the stored form of tallies that are by fold and seed, and then by part.

    That is each lane's scores, and rows of lane, the part's position, subject, true, predicted and count.
    """
    lanes = []
    rows = [np.zeros((0, 6), int)]
    for (fold, seed), parts in sorted(tallies.items()):
        lane: dict[str, Any] = {"fold": fold, "seed": seed}
        for position, (name, part_tally) in enumerate(parts.items()):
            lane[name] = part_tally.scores
            if part_tally.by_subject:
                lane[f"{name}_by_subject"] = part_tally.by_subject
            lane_and_set = np.tile([fold * seeds + seed, position], (len(part_tally.counts), 1))
            rows.append(np.column_stack([lane_and_set, part_tally.counts]))
        lanes.append(lane)
    return lanes, np.concatenate(rows)
