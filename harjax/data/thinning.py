"""Leaving out evenly spread pieces of data that is far more than a sweep can use."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from harjax.data.dataset import Notes, Recording

_PIECE = 2**14  # samples


def _part(recording: Recording, first: int, continues: bool) -> Recording:
    rows = slice(first, first + _PIECE)
    time = recording.time
    if time is not None:  # it may have only its first and last readings
        time = np.interp([first], np.linspace(0, len(recording.signal) - 1, len(time)), time)
    return replace(
        recording, signal=recording.signal[rows], labels=recording.labels[rows], time=time, continues=continues
    )


def thinned(recordings: list[Recording], most: int, notes: Notes) -> list[Recording]:
    """Give about `most` samples. Each person keeps the same share of each mix of classes, and at least one piece."""
    total = sum(len(recording.signal) for recording in recordings)
    if total <= most:
        return recordings
    pieces = [(own, first) for own in recordings for first in range(0, len(own.signal), _PIECE)]
    strata = defaultdict(list)
    for number, (own, first) in enumerate(pieces):
        present = np.flatnonzero(np.bincount(own.labels[first : first + _PIECE] + 1)[1:])
        if len(present):
            strata[own.subject, frozenset(own.classes[label] for label in present.tolist())].append(number)

    labelled = sum(min(len(pieces[i][0].signal) - pieces[i][1], _PIECE) for own in strata.values() for i in own)
    kept = set()
    for numbers in strata.values():
        count = min(max(round(len(numbers) * most / labelled), 1), len(numbers))
        kept |= {numbers[int((i + 0.5) * len(numbers) / count)] for i in range(count)}
    found = [
        _part(*pieces[i], continues=i - 1 in kept and bool(pieces[i][1] or pieces[i][0].continues))
        for i in sorted(kept)
    ]
    if not found:
        return recordings
    notes.warn(
        f"Of {total:,} samples, {sum(len(own.signal) for own in found):,} are used, in evenly spread pieces of the "
        "labelled ones. To use all, set data.max_samples=null."
    )
    return found
