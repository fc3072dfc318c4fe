"""Smartphone activities and postural transitions (Reyes-Ortiz et al. 2015): the raw signals behind UCI HAR."""

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import UNLABELLED, Notes, Reading, Recording
from harjax.data.readers.matrices import read_numbers
from harjax.data.units import G
from harjax.errors import HarjaxError

CLASSES = (
    *("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING"),
    *("STAND_TO_SIT", "SIT_TO_STAND", "SIT_TO_LIE", "LIE_TO_SIT", "STAND_TO_LIE", "LIE_TO_STAND"),
)
_TEST_USERS = (2, 4, 9, 10, 12, 13, 18, 20, 24)


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset."""
    sessions = files.need(r"acc_(exp(\d+)_user(\d+))\.txt", "RawData/acc_exp01_user01.txt")
    intervals = read_numbers(files, files.need(r"labels\.txt", "RawData/labels.txt")[0].string, 5).astype(int)
    unit, scale = ("m/s^2", G) if config.task == "si" else ("g", 1)
    recordings = []
    for found in sessions:
        name = found[1]
        experiment = int(found[2])
        user = int(found[3])
        acc = scale * read_numbers(files, found.string, 3)
        gyro = read_numbers(files, files.need(rf"gyro_{name}\.txt", f"gyro_{name}.txt")[0].string, 3)
        if len(acc) != len(gyro):
            raise HarjaxError(f"{files.shown(found.string)} has {len(acc)} rows but its gyro file has {len(gyro)}.")
        labels = np.full(len(acc), UNLABELLED, np.int32)
        for _, _, activity, first, last in intervals[intervals[:, 0] == experiment]:
            labels[first - 1 : last] = activity - 1  # samples count from 1, both ends included
        notes.counts["rows"] += len(acc)
        part = "test" if user in _TEST_USERS else "train"
        recordings.append(Recording(name, str(user), np.hstack([acc, gyro]), labels, CLASSES, part))
    codes = [str(i + 1) for i in range(len(CLASSES))]
    return Reading(recordings, triad("acc", unit) + triad("gyro", "rad/s"), 50.0, CLASSES, codes)
