"""BORIS's export of single events, in which a START and a STOP are separate rows. Its aggregated one is plain."""

from dataclasses import replace

from harjax.data.tabular.columns import column_named
from harjax.data.tabular.table import Table

_STATUSES = ({"START", "STOP"}, {"START", "STOP", "POINT"}, {"POINT"})


def read(table: Table) -> Table | None:
    """Give a row for each state and each point event, or None if the table is no such export."""
    frame = table.frame
    time, behaviour, subject = (column_named(name, list(frame.columns)) for name in ("time", "behavior", "subject"))
    status = next((name for name in frame if set(frame[name].dropna()) in _STATUSES), None)
    if not (time and behaviour and status):
        return None

    keys = [name for name in (column_named("observation id", list(frame.columns)), subject, behaviour) if name]
    following = frame.groupby(keys, dropna=False)[[time, status]].shift(-1)
    is_start = frame[status] == "START"
    unclosed = frame.index[is_start & (following[status] != "STOP")]
    if len(unclosed):
        raise table.error(unclosed[0], "this START has no STOP.")
    times = {"Start (s)": frame[time], "Stop (s)": following[time].where(is_start, frame[time])}
    intervals = frame.drop(columns=[time, status]).assign(**times)
    return replace(table, frame=intervals[frame[status] != "STOP"])
