"""The labels that look wrong: those with which a model that never saw the person disagrees, by how much is wrong."""

import numpy as np
import pandas as pd

from harjax.analysis.inspection import Inspection, joined_rows, labels_between

_BRIEFEST = 0.25  # seconds; a briefer disagreement is about where a change lies
_MOSTLY = 0.6  # of a labelled stretch, from which all of it is taken to be wrong
_PIECE_SECONDS = 10  # over which the errors of a number are averaged
_SHARES = ["confidence", "true_probability"]


def _learnable(rows: pd.DataFrame, inspection: Inspection) -> pd.Series:
    """Mark the rows whose class a model could have learnt. It cannot if only the tested person ever did it."""
    subject = inspection.predictions["recording_subjects"][rows.recording]
    people = pd.Series(subject).groupby(rows.true).transform("nunique")
    was_named = rows.true.isin(rows.label)
    return (people > 1) | was_named | (len(set(subject)) == 1)


def _with_runs(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row the extent of its true stretch, and the size of its predicted one."""
    rows = rows.assign(size=rows.stop - rows.start, run=joined_rows(rows, ["true"]))
    runs = rows.groupby("run")
    return rows.assign(
        run_start=runs.start.transform("first"),
        run_stop=runs.stop.transform("last"),
        predicted_size=rows["size"].groupby(joined_rows(rows, ["label"])).transform("sum"),
    )


def _disagreements(rows: pd.DataFrame, is_wrong: pd.Series) -> pd.DataFrame:
    """Join wrong rows that touch. Those of a true stretch that is mostly wrong are joined into all of it."""
    wrong_share = (rows["size"] * is_wrong).groupby(rows.run).transform("sum") / (rows.run_stop - rows.run_start)
    wrong = rows.assign(is_whole=wrong_share >= _MOSTLY)[is_wrong]
    wrong["stretch"] = np.where(wrong.is_whole, -wrong.run, joined_rows(wrong, ["run"]))
    wrong[_SHARES] = wrong[_SHARES].mul(wrong["size"], axis=0)
    rules = dict.fromkeys(["recording", "start", "true", "run_start", "run_stop", "is_whole"], "first")
    rules |= dict.fromkeys([*_SHARES, "size"], "sum") | {"stop": "last", "predicted_size": "max"}
    found = wrong.groupby("stretch").agg(rules)
    found[_SHARES] = found[_SHARES].div(found["size"], axis=0)
    votes = wrong.groupby(["stretch", "label"], as_index=False)["size"].sum().sort_values("size", kind="stable")
    return found.assign(
        label=votes.groupby("stretch").label.last(),
        start=found.run_start.where(found.is_whole, found.start),
        stop=found.run_stop.where(found.is_whole, found.stop),
    )


def _within_their_labels(found: pd.DataFrame, inspection: Inspection) -> pd.DataFrame:
    """Fit stretches of windows to the labels beneath, which begin and end between the windows' steps."""
    if inspection.signal is None or inspection.unit.has_moments or inspection.unit.fills_recording:
        return found
    fitted = []
    for row in found.itertuples():
        runs = labels_between(inspection.signal, row.recording, row.start, row.stop)
        runs = runs[runs[:, 2] == row.true]
        start, stop = (runs[0, 0], runs[-1, 1]) if len(runs) else (row.start, row.stop)
        reaches_start = row.start == row.run_start and row.start - start < inspection.window
        reaches_stop = row.stop == row.run_stop and stop - row.stop < inspection.window
        fitted.append(
            (start if reaches_start else max(start, row.start), stop if reaches_stop else min(stop, row.stop))
        )
    return found.assign(start=[start for start, _ in fitted], stop=[stop for _, stop in fitted])


def _wrong_labels(inspection: Inspection) -> pd.DataFrame:
    """Rank the stretches whose labels the model disputes.

    A stretch counts by its seconds, by the model's doubt, and by how much of a whole event it is.

    That is its share of the labelled stretch around it, or of an event of the class that the model saw. So a whole
    fall that was labelled or left out in error comes before the ragged edge of one that is right.
    """
    rows = _with_runs(inspection.rows)
    is_wrong = (rows.true != rows.label) & (rows.label != inspection.target.unknown) & _learnable(rows, inspection)
    found = _disagreements(rows, is_wrong)
    if inspection.unit.has_moments:
        found = found[found["size"] >= _BRIEFEST * inspection.rate]

    if inspection.unit.fills_recording:
        weight = -np.log(found.true_probability + 1e-9)
    else:
        runs = rows.groupby("run").first()
        usual_sizes = (runs.run_stop - runs.run_start).groupby(runs.true).median()
        event_size = np.fmax(found.predicted_size, found.label.map(usual_sizes))
        share = np.maximum(found["size"] / (found.run_stop - found.run_start), found["size"] / event_size)
        weight = share.clip(upper=1) * np.sqrt(found["size"]) * (1 - found.true_probability)
    found = _within_their_labels(found.assign(weight=weight), inspection)
    found = found.sort_values("weight", ascending=False, kind="stable")
    names = np.array(inspection.target.label_names, object)
    found = found.assign(true=names[found.true.to_numpy(int)], label=names[found.label.to_numpy(int)])
    return found[["recording", "start", "stop", "true", "label", *_SHARES]].astype(dict.fromkeys(_SHARES, float))


def _largest_errors(inspection: Inspection) -> pd.DataFrame:
    """Give the spans of a count, or the takes or pieces of a number, whose errors are largest first."""
    rows = inspection.rows
    if inspection.target.scale and not inspection.unit.fills_recording:
        pieces = [joined_rows(rows, []), (rows.start // round(_PIECE_SECONDS * inspection.rate)).rename("piece")]
        rules = {"recording": "first", "start": "first", "stop": "last", "true": "mean", "value": "mean"}
        rows = rows.groupby(pieces).agg(rules).reset_index(drop=True)
    errors = (rows.value - rows.true).abs()
    worst = errors[errors > 0].sort_values(ascending=False, kind="stable").index
    return rows.loc[worst, ["recording", "start", "stop", "true", "value"]]


def suspects_of(inspection: Inspection) -> pd.DataFrame:
    """Give the stretches where model and data disagree, the worst first, as rows for `Inspection.located`."""
    return _wrong_labels(inspection) if inspection.target.is_classes else _largest_errors(inspection)
