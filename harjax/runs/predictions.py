"""The nested test predictions: as the run folder stores them, and as a table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax.data.dataset import Dataset
from harjax.labelling.novelty import label_names
from harjax.labelling.parts import Truth, numbered
from harjax.runs.records import RunInfo

Arrays = dict[str, np.ndarray]

_TIMELINE_SAMPLES = 6000


class Predicted(NamedTuple):
    """One lane on one test set."""

    truth: Truth
    labels: np.ndarray  # of each output
    confidence: np.ndarray
    probabilities: np.ndarray


def predictions_of(data: Dataset, lanes: Mapping[Any, Predicted]) -> Arrays:
    """Give the arrays that store the predictions of each fold and seed. A row is a run of samples, or one label."""
    pieces = []
    shares = []
    for (fold, seed), (truth, labels, confidence, probabilities) in lanes.items():
        recording = data.recording_at(truth.at)
        columns = [fold, seed, recording, truth.at - data.bounds[recording], truth.size, truth.true]
        pieces.append(np.broadcast_arrays(*columns, labels[truth.source]))
        shares.append([confidence[truth.source], probabilities[truth.source, truth.true]])

    names = ("fold", "seed", "recording", "offset", "count", "true", "label")
    arrays = dict(zip(names, np.concatenate(pieces, axis=1, dtype=np.int32)))
    arrays["confidence"], arrays["true_probability"] = np.concatenate(shares, axis=1, dtype=np.float32)
    return arrays | {
        "recording_files": np.array(data.names),
        "recording_names": np.array(data.short_names),
        "recording_subjects": data.subject_numbers,
        "recording_origins": np.array(data.origins),
    }


def predictions_table(info: RunInfo, arrays: Arrays) -> pd.DataFrame:
    """Give a row for each scored sample, take or window."""
    row, place = numbered(arrays["count"])
    recording = arrays["recording"][row]
    classes = np.array(label_names(info.classes), object)
    columns = {
        "fold": arrays["fold"][row],
        "subject": np.array(info.subjects, object)[arrays["recording_subjects"][recording]],
        "recording": arrays["recording_names"].astype(object)[recording],
        "time": arrays["recording_origins"][recording] + (arrays["offset"][row] + place) / info.rate,
        "true": classes[arrays["true"][row]],
        "label": classes[arrays["label"][row]],
        "confidence": arrays["confidence"][row].astype(float),
    }
    if info.seeds > 1:
        columns["seed"] = arrays["seed"][row]
    return pd.DataFrame(columns)


def timeline_of(data: Dataset, sets: Sequence[Predicted]) -> Arrays:
    """Give a stretch of the test recording with the most changes of label, and among equals the most mistakes."""
    at, count, true = (np.concatenate([own.truth[column] for own in sets]) for column in range(3))
    labels = np.concatenate([own.labels[own.truth.source] for own in sets])
    recordings = data.recording_at(at)
    mistakes = np.bincount(recordings, count * (true != labels))

    def interest(recording: int) -> tuple[int, float]:
        own = data.labels[data.bounds[recording] : data.bounds[recording + 1]]
        return int(np.count_nonzero(np.diff(own))), mistakes[recording]

    chosen = max(np.unique(recordings), key=interest)
    inside = np.flatnonzero(recordings == chosen)
    row, place = numbered(count[inside])
    samples = at[inside][row] + place
    start = max(data.bounds[chosen], samples.min() - _TIMELINE_SAMPLES // 4)
    stop = min(data.bounds[chosen + 1], start + _TIMELINE_SAMPLES)
    shown = np.flatnonzero(samples < stop)
    shown = shown[np.argsort(samples[shown])]
    return {
        "timeline_recording": np.array(f"{data.names[chosen]}, subject {data.subjects[chosen]}"),
        "timeline_signal": data.signal[start:stop, :3].astype(np.float32),
        "timeline_true": data.labels[start:stop],
        "timeline_at": samples[shown] - start,
        "timeline_predicted": labels[inside][row][shown],
    }
