"""What cross-validating one recipe gives."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harjax import metrics
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.metrics import Scoring
from harjax.text import natural

_TIMELINE_SAMPLES = 6000
_KEPT_OUTPUTS = 4096  # a lane


class Predictions(NamedTuple):
    at: np.ndarray  # the sample labelled: for a window, its last
    true: np.ndarray
    predicted: np.ndarray
    outputs: np.ndarray  # [output, class]: the model's probabilities
    source: np.ndarray  # the output behind each label

    def scores(self, data: Dataset, scoring: Scoring) -> dict[str, float]:
        matrix = metrics.confusion(self.true, self.predicted, len(data.classes))
        found = scoring.scores(matrix)
        if not np.isfinite(found[scoring.metric]):
            lacking = " This part lacks some classes, so their rows are zero." * (not matrix.sum(1).all())
            raise HarjaxError(
                f"sweep.metric: {scoring.metric} returned {found[scoring.metric]}; expected a number.{lacking}"
            )
        return found


def blend(members: Sequence[Predictions], weights: Sequence[float]) -> Predictions:
    outputs = np.tensordot(np.asarray(weights, np.float32), [member.outputs for member in members], 1)
    return members[0]._replace(predicted=outputs.argmax(1)[members[0].source], outputs=outputs)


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
    scored: str  # a hash of the test samples and their true labels
    parameters: int = 0
    inference_us: float = 0.0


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


def _counts(data: Dataset, lanes: Sequence[Iterable[Predictions]]) -> np.ndarray:
    """Its columns are lane, set, subject, true, predicted and count."""
    order, n = {name: i for i, name in enumerate(subjects_in_order(data))}, len(data.classes)
    subject_of = np.array([order[name] for name in data.subjects])
    rows = []
    for lane, sets in enumerate(lanes):
        for number, found in enumerate(sets):
            cells = (subject_of[data.recording_at(found.at)] * n + found.true) * n + found.predicted
            cells, counts = np.unique(cells, return_counts=True)
            rows.append(
                np.column_stack(np.broadcast_arrays(lane, number, cells // n**2, cells // n % n, cells % n, counts))
            )
    return np.concatenate(rows)


def tally(
    data: Dataset,
    scoring: Scoring,
    lanes: list[dict[str, Any]],
    parts: list[dict[str, Predictions]],
    outputs: bool = False,
) -> Result:
    """Score each lane's predictions for each part: its test sets, and its validation or train part.

    With `outputs`, evenly spaced validation probabilities are kept, for choosing an ensemble.
    """
    lanes = [
        lane | {name: found.scores(data, scoring) for name, found in own.items()} for lane, own in zip(lanes, parts)
    ]
    tests = [{name: found for name, found in own.items() if name not in ("train", "validation")} for own in parts]
    arrays = {"counts": _counts(data, [own.values() for own in tests])} | _timeline(data, tests[0])
    if "validation" in parts[0]:
        arrays["validation_counts"] = _counts(data, [[own["validation"]] for own in parts])
    if outputs and "validation" in parts[0]:
        held = [own["validation"] for own in parts]
        some = [np.arange(0, len(found.at), -(-len(found.at) // _KEPT_OUTPUTS)) for found in held]
        arrays["validation_outputs"] = np.concatenate(
            [f.outputs[f.source[i]] for f, i in zip(held, some)], dtype=np.float16
        )
        arrays["validation_true"] = np.concatenate([found.true[i] for found, i in zip(held, some)])
        arrays["validation_fold"] = np.repeat([lane["fold"] for lane in lanes], list(map(len, some)))
    for part, key in (("test", "counts"), ("validation", "validation_counts")) if scoring.function else ():
        for number, subject, matrix in metrics.by_subject(arrays.get(key, np.zeros((0, 6), int)), len(data.classes)):
            if np.isfinite(score := scoring.scores(matrix)[scoring.metric]):
                lanes[number].setdefault(f"{part}_by_subject", []).append([subject, score])
    asked = [np.stack([own["test"].at, own["test"].true]) for lane, own in zip(lanes, parts) if lane["seed"] == 0]
    return Result(lanes, arrays, hashlib.sha256(np.hstack(asked).astype(np.int64).tobytes()).hexdigest()[:16])
