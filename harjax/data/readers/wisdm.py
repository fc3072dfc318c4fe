"""WISDM v1.1 and Actitracker (Kwapisz, Weiss and Moore): `user,activity,time,x,y,z;` at a nominal 20 Hz."""

import re

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import Notes, Reading, labelled
from harjax.errors import HarjaxError

_NUMBER = r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*"
_RECORD = re.compile(rf"\s*(\d+),\s*([A-Za-z]+),\s*(\d+),{_NUMBER},{_NUMBER},{_NUMBER},?\s*")
_EMPTY = re.compile(r"\s*\d*[,\s]*")  # Actitracker has thousands of lines with only a user
_LARGEST = 40  # m/s². Its phones measured up to 4 g.
_YEARS = 10  # from its usual timestamp, beyond which one is corrupt
_MAX_GAP = 1.0  # seconds. Steps are uneven, so rows are kept as they are and only long gaps cut.


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset."""
    version, tick = ("ar_v1.1", 1e-9) if config.name == "wisdm" else ("at_v2.0", 1e-3)
    name = files.need(rf"WISDM_{version}_raw\.txt", f"WISDM_{version}_raw.txt")[0].string
    text = files.read(name).decode("utf-8-sig", "replace")
    records = [record for record in re.split(r"[;\n]", text) if not _EMPTY.fullmatch(record)]
    rows = pd.DataFrame(
        [found.groups() for record in records if (found := _RECORD.fullmatch(record))], columns=range(6)
    )
    numbers = rows[[2, 3, 4, 5]].apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    good = (numbers[:, 0] > 0) & np.isfinite(numbers).all(axis=1)  # a zero timestamp marks a dropout
    if config.name == "actitracker" and good.any():
        years = np.abs(numbers[:, 0] - np.median(numbers[good, 0])) * tick / (365 * 86_400)
        good &= (years < _YEARS) & (np.abs(numbers[:, 1:]) <= _LARGEST).all(axis=1) & ~rows.duplicated().to_numpy()
    if not good.any():
        raise HarjaxError(f"{files.shown(name)} holds no line like user,activity,time,x,y,z;")
    notes.counts.update(rows=len(records), skipped_rows=len(records) - int(good.sum()))
    users = rows[0].to_numpy()[good]
    activities = rows[1].to_numpy()[good]
    numbers = numbers[good]
    steps = np.diff(numbers[:, 0]) * tick
    other = (users[1:] != users[:-1]) | (activities[1:] != activities[:-1])
    jumps = (steps < 0) | (steps > max(config.max_gap, _MAX_GAP))
    notes.counts["gaps"] += int((jumps & ~other).sum())
    recordings = []
    for run in np.split(np.arange(len(users)), np.flatnonzero(other | jumps) + 1):
        user = users[run[0]]
        activity = activities[run[0]]
        part = ""
        if config.name == "wisdm":
            part = "test" if int(user) >= 27 else "train"
        recordings.append(labelled(f"user {user}, {activity}", user, numbers[run, 1:], activity, part))
    return Reading(recordings, triad("acc", "m/s^2"), 20.0)
