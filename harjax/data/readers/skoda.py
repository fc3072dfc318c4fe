"""Skoda Mini Checkpoint (Zappi et al. 2008): one worker, ten accelerometers on the right arm, 98 Hz."""

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import Notes, Reading, Recording
from harjax.data.readers.matrices import read_matlab
from harjax.errors import HarjaxError

_NAMES = {
    32: "Null",
    48: "write on notepad",
    49: "open hood",
    50: "close hood",
    51: "check gaps on the front door",
    52: "open left front door",
    53: "close left front door",
    54: "close both left doors",
    55: "check trunk gaps",
    56: "open and close trunk",
    57: "check steering wheel",
}
_CODES = tuple(_NAMES)
_BLOCKS = 10


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset.

    The file is one long series. Each class's rows are cut into ten blocks, so that `recordings` can split it.
    """
    rows = read_matlab(files, "right_classall_clean")
    if rows.ndim != 2 or rows.shape[1] != 71 or not np.isfinite(rows).all():
        raise HarjaxError(f"{files.path}: expected 71 columns of finite numbers; found shape {rows.shape}.")
    labels = pd.Index(_CODES).get_indexer(rows[:, 0]).astype(np.int32)
    signal = rows[:, [2 + 7 * sensor + axis for sensor in range(10) for axis in range(3)]]  # the calibrated values
    classes = list(_NAMES.values())
    progress = np.zeros(len(rows), int)
    for label in range(1, len(_CODES)):
        members = np.flatnonzero(labels == label)
        progress[members] = 1 + np.arange(len(members)) * _BLOCKS // max(len(members), 1)
    block = pd.Series(progress).replace(0, np.nan).ffill().bfill().to_numpy()  # Null goes with the gesture before it
    runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(block)) + 1)
    recordings = [Recording(f"row {run[0] + 1}", "1", signal[run], labels[run], classes) for run in runs]
    channels = [item for sensor in range(1, 11) for item in triad(f"s{sensor}_acc", "mg")]
    return Reading(recordings, channels, 98.0, classes, list(map(str, _CODES)))
