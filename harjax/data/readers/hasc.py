"""The HASC Tool sample data (Human Activity Sensing Consortium), used by Inoue et al."""

from collections import Counter

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import triad
from harjax.data.dataset import UNLABELLED, Notes, Reading, Recording, labelled
from harjax.data.readers.matrices import read_numbers
from harjax.errors import HarjaxError

CLASSES = ("stay", "walk", "jog", "skip", "stUp", "stDown")
_PIECE = 1200  # the samples that Inoue et al. train on at a stretch


def _sequence_labels(files: Files, name: str, clock: np.ndarray) -> np.ndarray:
    """Read a sequence's label file, and give a label for each reading of its clock."""
    if name not in files.names:
        raise HarjaxError(f"{files.shown(name)} is missing: a sequence needs its label file.")
    labels = np.full(len(clock), UNLABELLED, np.int32)
    for number, line in enumerate(files.read(name).decode(errors="replace").splitlines(), 1):
        if line.strip() and not line.startswith("#"):
            try:
                first, last, label = line.strip().split(",")[:3]
                start = float(first)
                end = float(last)
                code = CLASSES.index(label.strip())
            except ValueError:
                raise HarjaxError(f"{files.shown(name)}, line {number}: expected start,end,activity.") from None
            after = clock >= start
            before = clock <= end
            labels[after & before if start <= end else after | before] = code  # the clock may wrap to zero
    return labels


def _joined(trials: list[Recording], part: str) -> list[Recording]:
    """Give each person's trials end to end, in a fixed random order."""
    rng = np.random.default_rng(0)
    joined = []
    for subject in dict.fromkeys(each.subject for each in trials):
        theirs = [trials[i] for i in rng.permutation(len(trials)) if trials[i].subject == subject]
        labels = np.concatenate(
            [np.full(len(each.signal), CLASSES.index(each.classes[0]), np.int32) for each in theirs]
        )
        signal = np.concatenate([each.signal for each in theirs])
        joined.append(Recording(f"joined {subject}", subject, signal, labels, CLASSES, part))
    return joined


def _with_joined_validation(recordings: list[Recording]) -> list[Recording]:
    held = [each for each in recordings if each.part == "train"][2::5]
    names = {each.name for each in held}
    return [each for each in recordings if each.name not in names] + _joined(held, "validation")


def _probes(recordings: list[Recording]) -> list[Recording]:
    """Give further test sets, which tell why a model that carries a state may fail on the sequences."""
    probes = _joined([each for each in recordings if each.part == "test"], "joined")
    for whole in (each for each in recordings if each.part == "sequences"):
        changes = np.flatnonzero(np.diff(whole.labels)) + 1
        for part, cuts in (("pieces", np.arange(_PIECE, len(whole.labels), _PIECE)), ("activities", changes)):
            for i, (signal, labels) in enumerate(zip(np.split(whole.signal, cuts), np.split(whole.labels, cuts))):
                if (labels != UNLABELLED).any():
                    probes.append(Recording(f"{whole.name}, {part} {i}", whole.subject, signal, labels, CLASSES, part))
    return probes


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset.

    Rows stay in file order at a nominal 100 Hz. The official test set is every fifth trial of a class.
    """
    recordings = []
    trials = Counter[str]()
    pattern = rf"\d_({'|'.join(CLASSES)}|sequence)/(person\d+)/(HASC\d+)\.csv"
    for found in files.need(pattern, "2_walk/person101/HASC1001.csv"):
        activity, subject, name = found.groups()
        rows = read_numbers(files, found.string, 4, ",")
        notes.counts["rows"] += len(rows)
        if activity != "sequence":
            trials[activity] += 1
            part = "train" if trials[activity] % 5 else "test"
            recordings.append(labelled(name, subject, rows[:, 1:], activity, part))
        elif config.task != "segmented":
            labels = _sequence_labels(files, found.string[:-3] + "label", rows[:, 0])
            recordings.append(Recording(name, subject, rows[:, 1:], labels, CLASSES, "sequences"))
    if config.task == "joined":
        recordings = _with_joined_validation(recordings)
    if config.task == "probes":
        recordings += _probes(recordings)
    return Reading(recordings, triad("acc", "g"), 100.0, CLASSES, list("123456"))
