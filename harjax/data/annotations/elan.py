"""ELAN's tab-delimited export with no header: a tier, perhaps a participant, the times, and a label."""

import re
from dataclasses import replace

import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.tabular import cells
from harjax.data.tabular.date_text import TIME_OF_DAY
from harjax.data.tabular.table import Table
from harjax.text import caseless


def _is_time(column: pd.Series) -> bool:
    return cells.is_numeric(column) or bool(re.fullmatch(TIME_OF_DAY, str(column.dropna().iloc[0])))


def read(table: Table, config: DataConfig) -> Table | None:
    """`data.columns.label` may name the tier to use."""
    frame = table.frame.dropna(axis=1, how="all")
    if table.frame.columns[0] != "column_1" or frame.shape[1] < 4 or _is_time(frame.iloc[:, 0]):
        return None
    times = [name for name in frame.columns[1:] if _is_time(frame[name])]
    spelled = [name for name in times if not cells.is_numeric(frame[name])]
    texts = [name for name in frame.columns if name not in times]
    if len(spelled or times) < 2 or times[-1] == frame.columns[-1]:
        return None

    start, end = (spelled or times)[:2]
    after = [name for name in texts if frame.columns.get_loc(name) > frame.columns.get_loc(end)]
    names = {start: "start", end: "end", after[0]: "label"} | dict.fromkeys(after[1:2], "file")
    names |= dict.fromkeys([name for name in texts[1:2] if name not in after], "subject")
    chosen = frame.iloc[:, 0].map(caseless) == caseless(config.columns.label)
    frame = frame[chosen] if chosen.any() else frame
    return replace(table, frame=frame[list(names)].rename(columns=names))
