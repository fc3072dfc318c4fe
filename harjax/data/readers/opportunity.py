"""OPPORTUNITY (Roggen et al. 2010; Chavarriaga et al. 2013), with the 113 channels of its challenge."""

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import Channel, triad
from harjax.data.dataset import Notes, Reading, Recording
from harjax.data.readers.matrices import read_numbers
from harjax.errors import HarjaxError

_COLUMNS = np.r_[1:46, 50:59, 63:72, 76:85, 89:98, 102:134]
_ACCELEROMETERS = (
    "rkn_up",
    "hip",
    "lua_up",
    "rua_down",
    "lh",
    "back",
    "rkn_down",
    "rwr",
    "rua_up",
    "lua_down",
    "lwr",
    "rh",
)
_SHOE = ("euler", "nav", "frame", "turn_frame", "turn_nav")
_TASKS = {
    "locomotion": (243, {0: "Null", 1: "Stand", 2: "Walk", 4: "Sit", 5: "Lie"}),
    "gestures": (
        249,
        {0: "Null", 406516: "Open Door 1", 406517: "Open Door 2", 404516: "Close Door 1", 404517: "Close Door 2"}
        | {406520: "Open Fridge", 404520: "Close Fridge", 406505: "Open Dishwasher", 404505: "Close Dishwasher"}
        | {406519: "Open Drawer 1", 404519: "Close Drawer 1", 406511: "Open Drawer 2", 404511: "Close Drawer 2"}
        | {406508: "Open Drawer 3", 404508: "Close Drawer 3"}
        | {408512: "Clean Table", 407521: "Drink from Cup", 405506: "Toggle Switch"},
    ),
}


def _channels() -> list[Channel]:
    """Give the channels that are read, in the order of their columns."""
    channels = []
    for place in _ACCELEROMETERS:
        channels += triad(f"tag_{place}_acc", "mg")
    for place in ("back", "rua", "rla", "lua", "lla"):
        for kind in ("acc", "gyro", "mag"):
            channels += triad(f"imu_{place}_{kind}")
    for side in ("left", "right"):
        channels += [Channel(f"shoe_{side}_{name}_{axis}") for name in _SHOE for axis in "xyz"]
        channels.append(Channel(f"shoe_{side}_compass"))
    return channels


def _part(subject: str, run: str) -> str:
    if subject not in "23":
        return "train" if subject == "1" else "unused"
    return {"ADL3": "validation", "ADL4": "test", "ADL5": "test"}.get(run.upper(), "train")


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset. Gaps of any length are filled linearly, as Ordóñez and Roggen do."""
    column, classes = _TASKS[config.task or "gestures"]
    recordings = []
    for found in files.need(r"S([1-4])-(ADL[1-5]|Drill)\.dat", "dataset/S1-ADL1.dat"):
        rows = read_numbers(files, found.string, 250, gaps=True)
        part = _part(found[1], found[2])
        labels = pd.Index(list(classes)).get_indexer(rows[:, column]).astype(np.int32)
        if (labels < 0).any():
            raise HarjaxError(
                f"{files.shown(found.string)}, row {labels.argmin() + 1}: "
                f"unknown label {rows[labels.argmin(), column]:g}."
            )
        notes.counts.update(
            filled_samples=int(np.isnan(rows[:, _COLUMNS]).any(axis=1).sum()),
            test_rows=len(rows) if part == "test" else 0,
        )
        signal = pd.DataFrame(rows[:, _COLUMNS]).interpolate(limit_direction="both").fillna(0).to_numpy(np.float32)
        recordings.append(Recording(f"S{found[1]}-{found[2]}", found[1], signal, labels, list(classes.values()), part))
    return Reading(recordings, _channels(), 30.0, list(classes.values()), list(map(str, classes)))
