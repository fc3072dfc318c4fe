"""Daily and Sports Activities (Altun, Barshan and Tunçel 2010): five nine-axis units at 25 Hz."""

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import Notes, Reading, labelled
from harjax.data.readers.matrices import read_numbers

CLASSES = (
    *("sitting", "standing", "lying on back", "lying on side", "stairs up", "stairs down", "elevator still"),
    *("elevator moving", "walking", "treadmill flat", "treadmill inclined", "running", "stepper", "cross trainer"),
    *("cycling horizontal", "cycling vertical", "rowing", "jumping", "basketball"),
)
_PLACES = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
_SENSORS = {"acc": "m/s^2", "gyro": "rad/s", "mag": ""}


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset. Segments with consecutive numbers were cut from one recording, and are joined again."""
    runs: list[tuple[int, str, list[np.ndarray]]] = []
    expected = None
    for found in files.need(r"a(0[1-9]|1\d)/p(\d+)/s(\d+)\.txt", "data/a01/p1/s01.txt"):
        activity = int(found[1])
        subject = found[2]
        segment = int(found[3])
        if (activity, subject, segment) != expected:
            runs.append((activity, subject, []))
        runs[-1][2].append(read_numbers(files, found.string, 45, ","))
        notes.counts["rows"] += len(runs[-1][2][-1])
        expected = (activity, subject, segment + 1)
    recordings = []
    for activity, subject, segments in runs:
        name = f"a{activity:02}/p{subject}"
        recordings.append(labelled(name, subject, np.concatenate(segments), CLASSES[activity - 1]))
    channels = []
    for place in _PLACES:
        for kind, unit in _SENSORS.items():
            channels += triad(f"{place}_{kind}", unit)
    return Reading(recordings, channels, 25.0, CLASSES, [str(i + 1) for i in range(len(CLASSES))])
