"""UniMiB SHAR (Micucci, Mobilio and Napoletano 2017): each row is a separate window of 151 samples."""

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import Notes, Reading, labelled
from harjax.data.readers.matrices import read_matlab
from harjax.errors import HarjaxError


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset."""
    rows, labels, names = (read_matlab(files, f"{config.task or 'acc'}_{part}") for part in ("data", "labels", "names"))
    if rows.shape[1:] != (453,) or labels.shape != (len(rows), 3) or not np.isfinite(rows).all():
        raise HarjaxError(
            f"{files.path}: expected N × 453 finite values and N × 3 labels; found {rows.shape} and {labels.shape}."
        )
    # The names are a cell array, which may hold a description beside each name.
    if names.shape[0] > names.shape[-1]:
        names = names.T
    columns = [[str(np.ravel(cell)[0]).strip() for cell in column] for column in np.atleast_2d(names)]
    classes = min(columns, key=lambda column: sum(map(len, column)))
    if labels[:, 0].max() > len(classes):
        raise HarjaxError(f"{files.path}: the labels go up to {labels[:, 0].max()}, but only {len(classes)} are named.")
    recordings = [
        labelled(f"row {i + 1}", str(subject), row.reshape(3, 151).T, classes[activity - 1])
        for i, (row, (activity, subject, _)) in enumerate(zip(rows, labels.astype(int)))
    ]
    return Reading(recordings, triad("acc", "m/s^2"), 50.0, classes, [str(i + 1) for i in range(len(classes))])
