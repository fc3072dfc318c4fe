"""Loggers' binary files, through actfast: Axivity's `.cwa` and GENEActiv's `.bin`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from harjax.data.tabular.formats.file import File, Tables, inner_name
from harjax.data.tabular.table import NoData, frame_table
from harjax.errors import HarjaxError, require

_SENSORS = {"acceleration": "acc_{} (g)", "gyroscope": "gyro_{} (deg/s)"}


def _contents(file: File) -> dict[str, Any]:
    """Read a logger's file with actfast."""
    actfast = require("actfast", "loggers")
    with file.on_disk() as path:
        try:
            return actfast.read(path, lenient=True)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in its Rust is no Exception
            raise HarjaxError(f"{file.origin} is damaged, or is no logger's file that can be read ({error}).") from None


def read(file: File) -> Tables:
    """Read a logger's file as one table."""
    if inner_name(file.name).endswith(".bin") and b"Device Identity" not in file.head:
        raise NoData(f"{file.origin} has no signal that can be read: only GENEActiv's .bin files are known.")
    contents = _contents(file)
    found = next((series for series in contents["timeseries"].values() if len(series.get("acceleration", ()))), None)
    if found is None:
        raise NoData(
            f"{file.origin} gives no samples. Its logger may have been asleep throughout, or use a layout that "
            "actfast does not read. Export it as CSV with its maker's program."
        )
    columns = {"time": found["datetime"].view("datetime64[ns]")}  # on the logger's own clock, which is local time
    for sensor, name in _SENSORS.items():
        if len(found.get(sensor, ())):
            columns |= dict(zip(map(name.format, "xyz"), found[sensor].T))
    remarks = tuple(
        f"{file.origin} is damaged in part, which was skipped: {warning}" for warning in contents["warnings"][:3]
    )
    table = frame_table(pd.DataFrame(columns, copy=False), file.origin)
    return file.only(replace(table, remarks=remarks))
