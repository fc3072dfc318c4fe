"""A table whose rows are from several sensors or devices, with a column that says which."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data import units
from harjax.data.channels import channel
from harjax.data.dataset import Notes
from harjax.data.tabular import cells
from harjax.data.tabular.sensor_files import as_sensor, by_kind, join, kind_named_by
from harjax.data.tabular.sheets import Sheet, note_reading, roles_of, to_sheet
from harjax.data.tabular.table import Table
from harjax.errors import listing
from harjax.text import natural, slug

_SOURCE = r"(sensor|device|node|source|stream|imu|mac|address|position|location|placement|side|type|kind)+(name|id|no)?"
_MOST_SOURCES = 24
_HEAD_ROWS = 1000


def _without_unit(name: str) -> tuple[str, str]:
    """Split the unit off a name, so that 'gyro_dps' gives ('gyro', 'dps')."""
    found = re.fullmatch(r"(.+?)[ _(\[]+([^ _(\[]+?)[)\]]?", name)
    return (found[1], found[2]) if found and units.measure(found[2]) else (name, "")


def _take_turns(table: Table, column: pd.Series, roles: dict[str, str]) -> bool:
    """Say whether the column's values alternate, as the rows stand or once they are in order of time."""
    series = [table.frame[roles[role]] for role in ("subject", "recording") if role in roles]
    rows = pd.concat([column, *series], axis=1, keys=range(1 + len(series)))
    orders = [rows]
    if "time" in roles:
        orders.append(rows.loc[table.frame[roles["time"]].sort_values().index])
    for ordered in orders:
        first = ordered[(ordered.iloc[:, 1:] == ordered.iloc[0, 1:]).all(axis=1)].iloc[:_HEAD_ROWS, 0]
        if np.mean(first.to_numpy()[1:] != first.to_numpy()[:-1]) > 0.02:
            return True
    return False


def source_column(table: Table, config: DataConfig) -> str | None:
    """Give the column that says which sensor or device each row is from, if several were recording at once."""
    roles = roles_of(table, config)
    if len(table.frame) <= 2:
        return None
    for name in table.frame.columns:
        column = table.frame[name]
        named = re.fullmatch(_SOURCE, slug(name))
        if name in roles.values() or not (named or column.dtype.kind == "O"):
            continue
        sensors = named or any(kind_named_by(slug(_without_unit(str(cell))[0])) for cell in column.iloc[:20])
        if sensors and 2 <= column.nunique() <= _MOST_SOURCES and _take_turns(table, column, roles):
            return name
    return None


def sheet_of(table: Table, name: str, config: DataConfig, notes: Notes) -> Sheet:
    """Give a table's sheet. If its rows are from several sensors, those are joined on one clock."""
    note_reading(table, notes)
    column = source_column(table, config)
    if column is None:
        return to_sheet(table, name, config, notes)

    codes, sources = cells.names(table.frame[column])
    axes = [header for header in table.frame.columns if channel(header).axis]
    sheets = []
    for code in sorted(range(len(sources)), key=lambda code: natural(sources[code])):
        frame = table.frame[codes == code].drop(columns=column)
        frame = frame.drop(columns=[header for header in frame if frame[header].isna().all()]).infer_objects()
        if len(frame) < 2 or sum(axis in frame for axis in axes) < min(len(axes), 3):
            notes.warn(f"The rows of '{sources[code]}' are of no motion sensor, and were not read.")
            continue
        source, unit = _without_unit(sources[code])
        of_source = replace(table, frame=frame, units=dict.fromkeys(axes if unit else (), unit) | table.units)
        sheets.append(as_sensor(to_sheet(of_source, name, config, notes), slug(source)))
    if not sheets:
        return to_sheet(table, name, config, notes)
    notes.warn(f"By the column '{column}', the rows of {listing(sources, 4)} were joined as sensors of one recording.")
    return replace(join(sorted(sheets, key=by_kind), config, notes), roles={})
