"""UCI HAR (Anguita et al. 2013), which comes cut into half-overlapping windows of 128."""

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import Notes, Reading, labelled
from harjax.data.readers.hapt import CLASSES
from harjax.data.readers.matrices import read_numbers
from harjax.errors import HarjaxError


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset. Overlapping windows are joined again, so no sample is there twice.

    Windows of 128 every 64 are the published ones.
    """

    def table(name: str, columns: int) -> np.ndarray:
        return read_numbers(files, files.need(rf"{name}\.txt", f"{name}.txt")[0].string, columns)

    channels = triad("total_acc", "g") + triad("body_acc", "g") + triad("body_gyro", "rad/s")
    recordings = []
    for part in ("train", "test"):
        signals = [table(f"{item.name}_{part}", 128) for item in channels]
        labels, subjects = (table(f"{name}_{part}", 1)[:, 0].astype(int) for name in ("y", "subject"))
        if len({len(rows) for rows in (*signals, labels, subjects)}) > 1:
            raise HarjaxError(
                f"{files.path}: the {part} files differ in their number of rows. Fetch the dataset again."
            )
        windows = np.stack(signals, axis=2)
        notes.counts["rows"] += len(windows)
        follows = np.isclose(windows[1:, :64, :3], windows[:-1, 64:, :3], atol=1e-6).all(axis=(1, 2))
        follows &= (np.diff(labels) == 0) & (np.diff(subjects) == 0)
        for run in np.split(np.arange(len(windows)), np.flatnonzero(~follows) + 1):
            signal = np.concatenate([windows[run[0], :64], *windows[run, 64:]])
            recordings.append(
                labelled(f"{part} row {run[0] + 1}", str(subjects[run[0]]), signal, CLASSES[labels[run[0]] - 1], part)
            )
    return Reading(recordings, channels, 50.0, CLASSES[:6], list("123456"))
