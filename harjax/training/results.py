"""What cross-validating one recipe gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harjax import metrics
from harjax.data.dataset import Dataset
from harjax.text import natural

_TIMELINE_SAMPLES = 6000


class Predictions(NamedTuple):
    at: np.ndarray  # the sample labelled: for a window, its last
    true: np.ndarray
    predicted: np.ndarray

    def scores(self, data: Dataset) -> dict[str, float]:
        return metrics.scores(metrics.confusion(self.true, self.predicted, len(data.classes)), data.unscored)


class Epoch(NamedTuple):
    number: int
    value: float | None  # the lanes' mean validation score, for the pruner
    steps: int
    compile_seconds: float
    train_seconds: float


@dataclass(frozen=True)
class Result:
    lanes: list[dict[str, Any]]  # fold, seed, best_epoch, and the scores of each part
    arrays: dict[str, np.ndarray]
    parameters: int
    inference_us: float


def lane_seed(seed: int, fold: int, repeat: int) -> int:
    return int(np.random.SeedSequence([seed, fold, repeat]).generate_state(1)[0])


def _timeline(data: Dataset, sets: dict[str, Predictions]) -> dict[str, np.ndarray]:
    """A stretch of the test recording with the most changes of label, and among equals the most mistakes."""
    found = Predictions(*map(np.concatenate, zip(*sets.values())))
    recordings = data.recording_at(found.at)
    mistakes = np.bincount(recordings, found.true != found.predicted)

    def interest(r: int) -> tuple[int, float]:
        return int(np.count_nonzero(np.diff(data.labels[data.bounds[r] : data.bounds[r + 1]]))), mistakes[r]

    chosen = max(np.unique(recordings), key=interest)
    inside = np.flatnonzero(recordings == chosen)
    start = max(data.bounds[chosen], found.at[inside].min() - _TIMELINE_SAMPLES // 4)
    stop = min(data.bounds[chosen + 1], start + _TIMELINE_SAMPLES)
    inside = inside[found.at[inside] < stop]
    inside = inside[np.argsort(found.at[inside])]
    return {
        "timeline_recording": np.array(f"{data.names[chosen]}, subject {data.subjects[chosen]}"),
        "timeline_signal": data.signal[start:stop, :3].astype(np.float32),
        "timeline_true": data.labels[start:stop],
        "timeline_at": found.at[inside] - start,
        "timeline_predicted": found.predicted[inside],
    }


def subjects_in_order(data: Dataset) -> list[str]:
    return sorted(set(data.subjects), key=natural)


def tally(data: Dataset, lanes: list[dict[str, Any]], tests: list[dict[str, Predictions]]) -> dict[str, np.ndarray]:
    """Add the test scores to `lanes`. The counts' columns are lane, test set, subject, true, predicted and count."""
    order, n = {name: i for i, name in enumerate(subjects_in_order(data))}, len(data.classes)
    subject_of = np.array([order[name] for name in data.subjects])
    rows = []
    for lane, sets in enumerate(tests):
        for number, (name, found) in enumerate(sets.items()):
            lanes[lane][name] = found.scores(data)
            cells = (subject_of[data.recording_at(found.at)] * n + found.true) * n + found.predicted
            cells, counts = np.unique(cells, return_counts=True)
            rows.append(
                np.column_stack(np.broadcast_arrays(lane, number, cells // n**2, cells // n % n, cells % n, counts))
            )
    return {"counts": np.concatenate(rows)} | _timeline(data, tests[0])
