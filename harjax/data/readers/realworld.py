"""RealWorld (Sztyler and Stuckenschmidt 2016): three sensors at each of seven places, each with its own clock."""

from collections import defaultdict

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import match, select, triad
from harjax.data.dataset import Notes, Reading
from harjax.data.tabular import cells
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.even_sampling import merge_sensors
from harjax.data.tabular.gathering import gather
from harjax.data.tabular.sheets import Sheet
from harjax.errors import HarjaxError, listing

_RATE = 50.0
_KINDS = {"acc": "acc", "gyr": "gyro", "mag": "mag"}
_UNITS = {"acc": "m/s^2", "gyro": "rad/s", "mag": "µT"}
_NAME = r"proband(\d+)/(?:.*/)?(acc|gyr|mag)[a-z]*_([a-z]+)(?:_(\d+))?_([a-z]+)\.csv"


def _sensor(files: Files, name: str, config: DataConfig) -> tuple[np.ndarray, np.ndarray]:
    table = read_delimited(files.read(name), files.shown(name), config, lambda _: False)
    wanted = ["attr_time", "attr_x", "attr_y", "attr_z"]
    if not set(wanted) <= set(table.frame.columns):
        raise HarjaxError(f"{table.origin}, header row: expected the columns {listing(wanted)}.")
    values = np.stack([cells.numbers(table, column) for column in wanted], axis=1)
    values = values[~np.isnan(values[:, 0])]
    return values[:, 0] / 1000, values[:, 1:].astype(np.float32)


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset. A session that lacks one of the chosen sensors is left out, with a warning."""
    sessions: dict[tuple[str, str, str], dict[str, str]] = defaultdict(dict)
    for found in files.need(_NAME, "proband1/data/acc_walking_csv.zip"):
        subject, kind, activity, part, place = found.groups("1")
        sessions[subject, activity.lower(), part][f"{place.lower()}_{_KINDS[kind.lower()]}"] = found.string
    names = sorted(set().union(*sessions.values()))
    everything = {sensor: triad(sensor, _UNITS[sensor.split("_")[1]]) for sensor in names}
    channels = [item for sensor in everything.values() for item in sensor]
    channels = [channels[i] for i in select(channels, config.channels, "data.channels")]
    needed = [sensor for sensor, items in everything.items() if set(items) & set(channels)]
    columns = match(channels, [item for sensor in needed for item in everything[sensor]], str(files.path))
    sheets = []
    for (subject, activity, part), sensors in sessions.items():
        name = f"proband{subject}/{activity} {part}"
        if missing := [sensor for sensor in needed if sensor not in sensors]:
            notes.warn(f"{name} lacks {listing(missing)} and was left out.")
            continue
        time, signal = merge_sensors(
            [_sensor(files, sensors[sensor], config) for sensor in needed], _RATE, config.max_gap, notes
        )
        if len(time):
            sheet = Sheet(name, name, channels, signal[:, columns], time)
            sheets.append(sheet.with_constants({"subject": subject, "label": activity}))
        else:
            notes.warn(f"{name}: the sensors' clocks share no stretch of time, so it was left out.")
    if not sheets:
        raise HarjaxError(f"No session in {files.path} has all the chosen sensors. Choose fewer with data.channels.")
    return gather(sheets, config, notes, target=_RATE)
