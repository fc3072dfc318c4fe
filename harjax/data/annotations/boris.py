"""BORIS's export of single events, in which a START and a STOP are rows of their own. Its aggregated one is plain."""

from dataclasses import replace

from harjax.config.sections import DataConfig
from harjax.data.tabular.columns import column_named
from harjax.data.tabular.table import Table


def read(table: Table, config: DataConfig) -> Table | None:
    frame = table.frame
    time, behaviour, subject = (column_named(name, list(frame.columns)) for name in ("time", "behavior", "subject"))
    kinds = [{"START", "STOP"}, {"START", "STOP", "POINT"}, *[{"POINT"}] * config.marks]
    status = next((name for name in frame if set(frame[name].dropna()) in kinds), None)
    if not (time and behaviour and status):
        return None
    if config.marks and (frame[status] == "POINT").any():
        points = frame[frame[status] == "POINT"]
        times = {"Start (s)": points[time], "Stop (s)": points[time]}
        return replace(table, frame=points.drop(columns=[time, status]).assign(**times))
    states = frame[frame[status] != "POINT"]
    keys = [name for name in (column_named("observation id", list(frame.columns)), subject, behaviour) if name]
    following = states.groupby(keys, dropna=False)[[time, status]].shift(-1)
    starts = states[states[status] == "START"]
    unclosed = starts.index[following[status][starts.index] != "STOP"]
    if len(unclosed):
        raise table.error(unclosed[0], "this START has no STOP.")
    times = {"Start (s)": starts[time], "Stop (s)": following[time]}
    return replace(table, frame=starts.drop(columns=[time, status]).assign(**times))
