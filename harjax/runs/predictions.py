"""The nested test predictions: as the run folder stores them, and as a table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harjax.data.dataset import Dataset
from harjax.labelling.parts import Truth, numbered
from harjax.runs.records import RunInfo

Arrays = dict[str, np.ndarray]

_TIMELINE_SECONDS = 60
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
    if data.weights is not None:
        arrays["weight"] = np.concatenate([predicted.truth.weight for predicted in lanes.values()])
    return arrays | recordings_of(data)


def recordings_of(data: Dataset) -> Arrays:
    """Give the arrays by which stored predictions are traced to their files, people and clocks."""
    return {
        "recording_files": np.array(data.names),
        "recording_names": np.array(data.short_names),
        "recording_subjects": data.subject_numbers,
        "recording_origins": np.array(data.origins),
    }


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


def _timeline(data: Dataset, rows: pd.DataFrame, length: int) -> Arrays:
    """`rows` are the predictions of one piece of a recording."""
    recording = rows.recording.iloc[0]
    first, stop = data.bounds[recording : recording + 2]
    row, place = numbered(rows["count"].to_numpy())
    at = rows.offset.to_numpy()[row] + place
    start = rows.piece.iloc[0] * length
    shown = slice(first + start, min(first + start + length, stop))
    inside = at < start + length
    return {
        "recording": np.array(f"{data.short_names[recording]}, subject {data.subjects[recording]}"),
        "start": np.array(start / data.rate),
        "signal": data.signal[shown, :3].astype(np.float32),
        "true": data.labels[shown],
        "at": at[inside] - start,
        "predicted": rows.label.to_numpy()[row][inside],
    }


def timelines_of(data: Dataset, predictions: Arrays) -> Arrays:
    """Give two pieces of the test's recordings: the worst, and one with the median share of mistakes.

    Where labels change inside recordings, the typical piece is one in which they do.
    """
    length = min(round(_TIMELINE_SECONDS * data.rate), _TIMELINE_SAMPLES)
    names = ("seed", "recording", "offset", "count", "true", "label", "true_probability")
    rows = pd.DataFrame({name: predictions[name] for name in names}).query("seed == 0").sort_values("offset")
    rows["piece"] = rows.offset // length
    rows["wrong"] = rows["count"] * ((rows.true != rows.label) + 1e-3 * (1 - rows.true_probability))
    groups = rows.groupby(["recording", "piece"])
    pieces = groups.agg(wrong=("wrong", "sum"), size=("count", "sum"), classes=("true", "nunique"))

    usual = pieces[pieces.classes > 1] if (pieces.classes > 1).any() else pieces
    order = (usual.wrong / usual["size"]).sort_values(kind="stable").index
    chosen = {"timeline": pieces.wrong.idxmax(), "typical": order[len(order) // 2]}
    return {
        f"{prefix}_{name}": array
        for prefix, piece in chosen.items()
        for name, array in _timeline(data, groups.get_group(piece), length).items()
    }
