"""The nested test predictions: as the run folder stores them, and as a table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax.data.dataset import Dataset, numbered_name
from harjax.labelling.parts import Truth, numbered
from harjax.runs.records import RunInfo

Arrays = dict[str, np.ndarray]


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
    if data.weights is not None:
        arrays["weight"] = np.concatenate([predicted.truth.weight for predicted in lanes.values()])
    return arrays | recordings_of(data)


def recordings_of(data: Dataset) -> Arrays:
    """Give the arrays by which stored predictions are traced to their files, people and clocks."""
    return {
        "recording_files": np.array(data.names),
        "recording_names": np.array(data.short_names),
        "recording_subjects": data.subject_numbers,
        "recording_repeats": data.repeats(),
        "recording_origins": np.array(data.origins),
    }


def recordings_table(arrays: Arrays, subjects: Sequence[str]) -> pd.DataFrame:
    """Give each recording's `file`, `recording` and `subject` as `data.corrections` takes them, and its `origin`."""
    names = arrays["recording_names"].tolist()
    repeats = arrays.get("recording_repeats", np.zeros(len(names), int))
    return pd.DataFrame(
        {
            "file": [file.removesuffix(f", {name}") for file, name in zip(arrays["recording_files"].tolist(), names)],
            "recording": list(map(numbered_name, names, repeats)),
            "subject": np.array(subjects, object)[arrays["recording_subjects"]],
            "origin": arrays["recording_origins"],
        }
    )


def predictions_table(info: RunInfo, arrays: Arrays) -> pd.DataFrame:
    """Give a row for each scored sample, take or window."""
    row, place = numbered(arrays["count"])
    recording = arrays["recording"][row]
    classes = np.array(info.target.label_names, object)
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
    if "weight" in arrays:
        columns["weight"] = arrays["weight"][row].astype(float)
    return pd.DataFrame(columns)
