"""Labels as tables: a row for each, their segments, and their totals."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from harjax.data.dataset import Recording
from harjax.data.takes import short_names
from harjax.deploy.labelled import Labelled
from harjax.labelling.parts import numbered

Columns = dict[str, np.ndarray]  # `number` is the recording's, and `values` has the confidence and any probabilities


def _values(labelled: Labelled, probabilities: bool) -> np.ndarray:
    decoded = labelled.steps.decoded
    return np.column_stack([decoded.confidence, *[decoded.probabilities] * probabilities]).astype(float)


def _joined(pieces: Iterable[Columns]) -> Columns:
    every = list(pieces)
    return {name: np.concatenate([piece.pop(name) for piece in every]) for name in list(every[0])}


def as_rows(found: Iterable[Labelled], every_sample: bool, probabilities: bool) -> Columns:
    """Give a row for each sample, or else for each window or take, at the time of its last sample."""

    def rows(labelled: Labelled) -> Columns:
        steps = labelled.steps
        step, place = numbered(steps.last - steps.first + 1 if every_sample else np.ones_like(steps.last))
        return {
            "number": np.full(len(step), labelled.number, np.int32),
            "time": labelled.time[steps.first[step] + place if every_sample else steps.last],
            "label": steps.decoded.labels[step],
            "values": _values(labelled, probabilities)[step],
        }

    return _joined(map(rows, found))


def _merged(rows: Columns) -> Columns:
    """Join neighbours that have the same recording and label. Their `size` and `values` add up."""
    firsts = np.flatnonzero((np.diff(rows["label"], prepend=-1) != 0) | (np.diff(rows["number"], prepend=-1) != 0))
    merged = {name: np.add.reduceat(rows[name], firsts) for name in ("size", "values")}
    merged["end"] = rows["end"][np.append(firsts[1:], len(rows["end"])) - 1]
    return merged | {name: rows[name][firsts] for name in ("number", "label")}


def as_segments(found: Iterable[Labelled], recordings: Sequence[Recording], probabilities: bool) -> Columns:
    """Give the runs of equal labels. Each starts where the one before ends."""

    def runs(labelled: Labelled) -> Columns:
        steps = labelled.steps
        sizes = steps.last - steps.first + 1
        rows = {"size": sizes, "values": _values(labelled, probabilities) * sizes[:, None]}
        rows |= {"number": np.full(len(sizes), labelled.number), "label": steps.decoded.labels}
        return _merged(rows | {"end": labelled.time[steps.last]})

    rows = _merged(_joined(map(runs, found)))
    origins = np.concatenate([recording.time for recording in recordings])
    opens = np.diff(rows["number"], prepend=-1) != 0
    return {
        "number": rows["number"],
        "start": np.where(opens, origins[rows["number"]], np.roll(rows["end"], 1)),
        "end": rows["end"],
        "label": rows["label"],
        "values": rows["values"] / rows["size"][:, None],
    }


def _names(numbers: np.ndarray, recordings: Sequence[Recording]) -> Columns:
    """`subject` and `recording`, if there are several."""
    if len({(recording.subject, recording.name) for recording in recordings}) == 1:
        return {}
    subjects = np.array([recording.subject for recording in recordings], object)
    return {"subject": subjects[numbers], "recording": np.array(short_names(recordings), object)[numbers]}


def _dated(recordings: Sequence[Recording]) -> bool:
    return all(recording.time is not None and recording.zone.knows_dates(recording.time[0]) for recording in recordings)


def _by_recording(numbers: np.ndarray) -> Iterable[tuple[int, slice]]:
    present, firsts = np.unique(numbers, return_index=True)
    return zip(present.tolist(), map(slice, firsts, [*firsts[1:], None]))


def as_table(rows: Columns, recordings: Sequence[Recording], names: Sequence[str]) -> pd.DataFrame:
    """Give rows or segments as users see them. `names` are those of the labels."""
    times = {name: rows[name] for name in ("time", "start", "end") if name in rows}
    columns = times | {"label": np.array(names, object)[rows["label"]], "confidence": rows["values"][:, 0]}
    columns |= _names(rows["number"], recordings)
    if _dated(recordings):
        time = next(iter(times.values()))
        dates = [recordings[number].zone.dates(time[own]) for number, own in _by_recording(rows["number"])]
        columns["date"] = np.concatenate(dates)
    return pd.DataFrame(columns | {f"p_{name}": own for name, own in zip(names, rows["values"].T[1:])})


def as_totals(segments: Columns, recordings: Sequence[Recording], names: Sequence[str]) -> pd.DataFrame:
    """Give the seconds and the bouts of each label, by recording and day. A bout counts on the day when it begins."""
    dated = _dated(recordings)

    def by_day(number: int, own: slice) -> Columns:
        zone = recordings[number].zone
        starts = segments["start"][own]
        end = segments["end"][own][-1]
        midnights = np.setdiff1d(zone.midnights(starts[0], end) if dated else [], starts)
        places = np.searchsorted(starts, midnights)
        edges = np.insert(starts, places, midnights)
        return {
            "number": np.full(len(edges), number),
            "label": np.insert(segments["label"][own], places, segments["label"][own][places - 1]),
            "seconds": np.diff(edges, append=end),
            "bouts": np.insert(np.ones(len(starts), int), places, 0),
        } | ({"day": zone.dates(edges).astype("datetime64[D]").astype(str)} if dated else {})

    rows = _joined(by_day(*own) for own in _by_recording(segments["number"]))
    table = pd.DataFrame(_names(rows.pop("number"), recordings) | rows)
    keys = [name for name in ("subject", "recording", "day") if name in table]
    table["order"] = table.groupby(keys, sort=False).ngroup() if keys else 0
    totals = table.groupby(["order", *keys, "label"], as_index=False).sum()
    return totals.assign(label=np.array(names, object)[totals.label])[["label", "seconds", "bouts", *keys]]
