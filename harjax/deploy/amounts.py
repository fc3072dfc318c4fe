"""Numbers and counts as tables. `labels.py` has what they share with classes."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from harjax.data.dataset import Recording
from harjax.data.target import NUMBER_COLUMNS, Classes, Scale
from harjax.deploy.labelled import Labelled
from harjax.deploy.labels import Columns, by_day, is_dated, joined_columns, names_of, rows_of_steps, with_names


def as_numbers(found: Iterable[Labelled], every_sample: bool, scale: Scale, spread: float) -> Columns:
    """Give a value with its interval for each sample, or else for each window or take."""

    def rows(labelled: Labelled) -> Columns:
        columns, step = rows_of_steps(labelled, every_sample)
        numbers = scale.with_intervals(labelled.steps.decoded.probabilities, spread)
        return columns | dict(zip(NUMBER_COLUMNS, numbers[step].T))

    return joined_columns(map(rows, found))


def numbers_table(rows: Columns, recordings: Sequence[Recording]) -> pd.DataFrame:
    """Give those rows as users see them."""
    return pd.DataFrame(
        with_names({name: rows[name] for name in ("time", *NUMBER_COLUMNS)}, rows["number"], recordings)
    )


def count_totals(moments: Columns, recordings: Sequence[Recording], target: Classes, rate: float) -> pd.DataFrame:
    """Give the `count` of each kind of moment and its rate `per_minute`, by recording and day. It may be 0."""
    dated = is_dated(recordings)
    kinds = [label for label in range(target.outputs) if label != target.null]
    firsts = np.searchsorted(moments["number"], np.arange(len(recordings) + 1))
    pieces = []
    for number, recording in enumerate(recordings):
        assert recording.time is not None
        zone = recording.zone if dated else None
        days = by_day(recording.time[:1], np.zeros(1, int), recording.time[-1] + 1 / rate, zone)
        inside = slice(firsts[number], firsts[number + 1])
        day = np.searchsorted(recording.time[0] + np.cumsum(days["seconds"])[:-1], moments["time"][inside], "right")
        for kind in kinds:
            counts = np.bincount(day[moments["label"][inside] == kind], minlength=len(days["seconds"]))
            pieces.append(
                days | {"label": np.full(len(counts), kind), "count": counts, "number": np.full(len(counts), number)}
            )

    rows = joined_columns(pieces)
    table = pd.DataFrame(names_of(rows.pop("number"), recordings) | rows)
    keys = [name for name in ("subject", "recording", "day") if name in table]
    totals = table.groupby([*keys, "label"], as_index=False, sort=False).sum()
    totals["per_minute"] = 60 * totals["count"] / totals["seconds"]
    totals["label"] = np.array(target.names, object)[totals.label]
    return totals[["label", "count", "per_minute", "seconds", *keys]]
