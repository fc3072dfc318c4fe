"""Labels as tables: a row for each, their segments, and their totals."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from harjax.data.dataset import Recording
from harjax.data.dates import Zone, local_zone
from harjax.data.takes import short_names
from harjax.data.target import Classes
from harjax.deploy.labelled import Labelled
from harjax.labelling.parts import numbered

log = logging.getLogger("harjax")

_ROUNDING = 5e-4  # seconds, within which two times are one

Columns = dict[str, np.ndarray]  # `number` is the recording's, and `values` has the confidence and any probabilities


def _values(labelled: Labelled, probabilities: bool) -> np.ndarray:
    decoded = labelled.steps.decoded
    return np.column_stack([decoded.confidence, *([decoded.probabilities] if probabilities else [])]).astype(float)


def joined_columns(pieces: Iterable[Columns]) -> Columns:
    """Put successive rows together, and free each piece as that is done."""
    every = list(pieces)
    return {name: np.concatenate([piece.pop(name) for piece in every]) for name in list(every[0])}


def rows_of_steps(labelled: Labelled, every_sample: bool) -> tuple[Columns, np.ndarray]:
    """Give the recording and the time of each row that some labels make, and the label that each row has."""
    steps = labelled.steps
    step, place = numbered(steps.last - steps.first + 1 if every_sample else np.ones_like(steps.last))
    time = labelled.time[steps.first[step] + place if every_sample else steps.last]
    return {"number": np.full(len(step), labelled.number, np.int32), "time": time}, step


def as_rows(found: Iterable[Labelled], every_sample: bool, probabilities: bool) -> Columns:
    """Give a row for each sample, or else for each window or take, at the time of its last sample."""

    def rows(labelled: Labelled) -> Columns:
        columns, step = rows_of_steps(labelled, every_sample)
        return columns | {
            "label": labelled.steps.decoded.labels[step],
            "values": _values(labelled, probabilities)[step],
        }

    return joined_columns(map(rows, found))


def _merged(rows: Columns) -> Columns:
    """Join neighbours that have the same recording and label. Their `size` and `values` add up."""
    firsts = np.flatnonzero((np.diff(rows["label"], prepend=-1) != 0) | (np.diff(rows["number"], prepend=-1) != 0))
    merged = {name: np.add.reduceat(rows[name], firsts) for name in ("size", "values")}
    merged["end"] = rows["end"][np.append(firsts[1:], len(rows["end"])) - 1]
    return merged | {name: rows[name][firsts] for name in ("number", "label")}


def _extents(recordings: Sequence[Recording]) -> np.ndarray:
    """Give [recording, (first, last)]: the times of each recording's first and last samples."""
    return np.array([recording.time for recording in recordings])


def as_segments(found: Iterable[Labelled], recordings: Sequence[Recording], probabilities: bool) -> Columns:
    """Give the runs of equal labels. Each starts where the one before ends."""

    def runs(labelled: Labelled) -> Columns:
        steps = labelled.steps
        sizes = steps.last - steps.first + 1
        rows = {"size": sizes, "values": _values(labelled, probabilities) * sizes[:, None]}
        rows |= {"number": np.full(len(sizes), labelled.number), "label": steps.decoded.labels}
        return _merged(rows | {"end": labelled.time[steps.last]})

    rows = _merged(joined_columns(map(runs, found)))
    origins = _extents(recordings)[:, 0]
    opens = np.diff(rows["number"], prepend=-1) != 0
    return {
        "number": rows["number"],
        "start": np.where(opens, origins[rows["number"]], np.roll(rows["end"], 1)),
        "end": rows["end"],
        "label": rows["label"],
        "values": rows["values"] / rows["size"][:, None],
    }


def names_of(numbers: np.ndarray, recordings: Sequence[Recording]) -> Columns:
    """Give the `subject` and the `recording` of some rows, if there are several."""
    if len({(recording.subject, recording.name) for recording in recordings}) == 1:
        return {}
    subjects = np.array([recording.subject for recording in recordings], object)
    return {"subject": subjects[numbers], "recording": np.array(short_names(recordings), object)[numbers]}


def is_dated(recordings: Sequence[Recording]) -> bool:
    """Say whether the clocks of all recordings tell dates."""
    return all(recording.time is not None and recording.zone.knows_dates(recording.time[0]) for recording in recordings)


def _by_recording(numbers: np.ndarray) -> Iterable[tuple[int, slice]]:
    present, firsts = np.unique(numbers, return_index=True)
    return zip(present.tolist(), map(slice, firsts, [*firsts[1:], None]))


def with_names(columns: Columns, numbers: np.ndarray, recordings: Sequence[Recording]) -> Columns:
    """Add the names of the rows' recordings, and the `date` of the first column, where those say anything."""
    columns = columns | names_of(numbers, recordings)
    if is_dated(recordings):
        time = next(iter(columns.values()))
        dates = [recordings[number].zone.dates(time[rows]) for number, rows in _by_recording(numbers)]
        columns["date"] = np.concatenate(dates) if dates else np.zeros(0, "datetime64[ms]")
    return columns


def as_table(rows: Columns, recordings: Sequence[Recording], names: Sequence[str]) -> pd.DataFrame:
    """Give rows or segments as users see them. `names` are those of the labels."""
    times = {name: rows[name] for name in ("time", "start", "end") if name in rows}
    columns = times | {"label": np.array(names, object)[rows["label"]], "confidence": rows["values"][:, 0]}
    columns = with_names(columns, rows["number"], recordings)
    return pd.DataFrame(
        columns | {f"p_{name}": probabilities for name, probabilities in zip(names, rows["values"].T[1:])}
    )


def by_day(starts: np.ndarray, labels: np.ndarray, end: float, zone: Zone | None) -> Columns:
    """Give the seconds of one recording's bouts. With a zone, a bout is cut at midnight, and counts where it begins."""
    midnights = np.zeros(0) if zone is None else zone.midnights(starts[0], end - _ROUNDING)
    midnights = midnights[np.abs(midnights[:, None] - starts).min(axis=1) > _ROUNDING]
    places = np.searchsorted(starts, midnights)
    edges = np.insert(starts, places, midnights)
    columns = {
        "label": np.insert(labels, places, labels[places - 1]),
        "seconds": np.diff(edges, append=end),
        "bouts": np.insert(np.ones(len(starts), int), places, 0),
    }
    if zone is not None:
        columns["day"] = zone.dates(edges).astype("datetime64[D]").astype(str)
    return columns


def as_totals(segments: Columns, recordings: Sequence[Recording], target: Classes, rate: float) -> pd.DataFrame:
    """Give the seconds and the bouts of each label, by recording and day. They add up to the recordings.

    Each sample lasts until the next is due. A recording that is too short for a label counts as unknown.
    """
    dated = is_dated(recordings)
    period = 1 / rate
    rows_of = dict(_by_recording(segments["number"]))
    pieces = []
    for number, (first, last) in enumerate(_extents(recordings)):
        starts = np.array([first])
        labels = np.array([target.unknown])
        if number in rows_of:
            starts = np.append(first, segments["end"][rows_of[number]][:-1] + period)
            labels = segments["label"][rows_of[number]]
        bouts = by_day(starts, labels, last + period, recordings[number].zone if dated else None)
        pieces.append(bouts | {"number": np.full(len(bouts["label"]), number)})

    rows = joined_columns(pieces)
    table = pd.DataFrame(names_of(rows.pop("number"), recordings) | rows)
    keys = [name for name in ("subject", "recording", "day") if name in table]
    table["order"] = table.groupby(keys, sort=False).ngroup() if keys else 0
    totals = table.groupby(["order", *keys, "label"], as_index=False).sum()
    names = np.array(target.label_names, object)
    return totals.assign(label=names[totals.label])[["label", "seconds", "bouts", *keys]]


def in_local_time(recordings: Sequence[Recording]) -> list[Recording]:
    """Give this computer's time zone to the recordings whose clocks count from 1970 and have no zone of their own."""
    localised = [
        replace(recording, zone=local_zone(first, last)) if recording.zone == Zone(utc=True) else recording
        for recording, (first, last) in zip(recordings, _extents(recordings))
    ]
    if any(any(new.zone.offsets) and new is not old for new, old in zip(localised, recordings)):
        log.info("The clock names no time zone, so dates are in this computer's. For another, add data.time_zone=ZONE.")
    return localised
