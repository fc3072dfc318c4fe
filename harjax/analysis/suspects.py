"""The labels that look wrong: those in which the model, which never saw that person, has the least belief."""

import numpy as np
import pandas as pd

from harjax.runs.folder import Arrays
from harjax.runs.records import RunInfo

COLUMNS = ["file", "recording", "subject", "start", "end", "true", "label", "confidence", "true_probability"]
_BRIEFEST = 0.25  # seconds; a briefer disagreement is about where a change lies
_SURE_AFTER = 2.0  # seconds for which a disagreement must last to count in full


def _stretches(rows: pd.DataFrame) -> pd.DataFrame:
    """Join neighbours that have the same true and predicted labels, and keep those where the two differ."""
    same = ["recording", "true", "label"]
    rows = rows.assign(stretch=(rows[same].diff() != 0).any(axis=1).cumsum())
    rows = rows[rows.true != rows.label]
    shares = ["confidence", "true_probability"]
    weighted = rows.assign(**{name: rows[name] * rows["count"] for name in shares})
    rules = dict.fromkeys([*same, "start"], "first") | dict.fromkeys([*shares, "count"], "sum") | {"end": "last"}
    joined = weighted.groupby("stretch").agg(rules)
    return joined.assign(**{name: joined[name] / joined["count"] for name in shares})


def suspects_table(info: RunInfo, arrays: Arrays) -> pd.DataFrame:
    """Give every take, or else each stretch where the model disagrees, from stored predictions. The worst is first."""
    names = ("seed", "recording", "offset", "count", "true", "label", "confidence", "true_probability")
    rows = pd.DataFrame({name: arrays[name] for name in names}).query("seed == 0").sort_values(["recording", "offset"])
    rows["end"] = (rows.offset + rows["count"]) / info.rate
    rows["start"] = 0.0
    weight = 1.0
    if not info.scored_by.fills_recording:
        rows["start"] = rows.offset / info.rate
        rows = _stretches(rows).query(f"label < {len(info.classes)}")
        rows = rows[rows.end - rows.start >= _BRIEFEST] if info.scored_by.has_moments else rows
        weight = np.sqrt(np.minimum((rows.end - rows.start) / _SURE_AFTER, 1))
    rows = rows.assign(doubt=-np.log(rows.true_probability + 1e-9) * weight).sort_values("doubt", ascending=False)

    recording = rows.recording.to_numpy()
    classes = np.array(info.target.label_names, object)
    origins = arrays["recording_origins"][recording]
    table = rows.assign(
        file=arrays["recording_files"][recording],
        recording=arrays["recording_names"][recording],
        subject=np.array(info.subjects, object)[arrays["recording_subjects"][recording]],
        start=rows.start + origins,
        end=rows.end + origins,
        true=classes[rows.true],
        label=classes[rows.label],
    )
    table["file"] = [file.removesuffix(f", {name}") for file, name in zip(table.file, table.recording)]
    return table[COLUMNS].astype({"confidence": float, "true_probability": float}).reset_index(drop=True)
