"""Leaving out pieces of data that is far more than a sweep can use."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harjax.data.dataset import UNLABELLED, Notes, Recording, label_runs
from harjax.data.sampling import Sample, fair_shares, stratified_sample
from harjax.text import caseless

_PIECE = 2**14  # samples


def _runs(recordings: list[Recording], bounds: np.ndarray) -> np.ndarray:
    """Give the labelled runs of recordings that lie end to end. Each has its own numbers for the classes."""
    numbers: dict[str, int] = {}
    found = []
    for recording, first in zip(recordings, bounds):
        runs = label_runs(recording.labels, np.array([[0, len(recording.labels)]]))
        runs = runs[runs[:, 2] != UNLABELLED]
        renumber = np.array([numbers.setdefault(caseless(name), len(numbers)) for name in recording.classes], int)
        found.append(np.column_stack([first + runs[:, :2], renumber[runs[:, 2]]]))
    return np.concatenate(found)


def _piece_of(recording: Recording, start: int, stop: int, weight: float, continues: bool) -> Recording:
    """Cut out a piece of a recording, with the weight of the time that it stands for."""
    time = recording.time
    if time is not None:  # it may have only its first and last readings
        time = np.interp([start], np.linspace(0, len(recording.signal) - 1, len(time)), time)
    signal = recording.signal[start:stop]
    labels = recording.labels[start:stop]
    values = None if recording.values is None else recording.values[start:stop]
    return replace(
        recording, signal=signal, labels=labels, values=values, time=time, weight=weight, continues=continues
    )


def _pieces(recordings: list[Recording], bounds: np.ndarray, sample: Sample) -> Iterator[tuple[int, Recording]]:
    """Cut a sample out of recordings that lie end to end. Each piece comes with the position of its recording."""
    reached = -1
    for (start, stop), weight in zip(sample.spans.tolist(), sample.weights.tolist()):
        while start < stop:
            position = int(np.searchsorted(bounds, start, side="right")) - 1
            recording = recordings[position]
            first = bounds[position]
            end = min(stop, bounds[position + 1])
            continues = start == reached and (start > first or recording.continues)
            yield position, _piece_of(recording, start - first, end - first, weight, continues)
            start = reached = end


def thinned(recordings: list[Recording], most: int, rate: float, notes: Notes) -> list[Recording]:
    """Give weighted pieces that hold about `most` samples, and every rare event.

    People get equal shares, and each is sampled alone. So one person's labels never change what is kept of another.
    """
    total = sum(len(recording.signal) for recording in recordings)
    if total <= most:
        return recordings
    by_person = defaultdict(list)
    for number, recording in enumerate(recordings):
        by_person[caseless(recording.subject)].append(number)
    labelled = np.array([np.count_nonzero(recording.labels != UNLABELLED) for recording in recordings])
    shares = fair_shares(np.array([labelled[numbers].sum() for numbers in by_person.values()]), most)

    kept: list[list[Recording]] = [[] for _ in recordings]
    for numbers, share in zip(by_person.values(), shares):
        theirs = [recordings[number] for number in numbers]
        bounds = np.cumsum([0, *(len(recording.signal) for recording in theirs)])
        edges = bounds[[*(not recording.continues for recording in theirs), True]]
        spans = np.column_stack([edges[:-1], edges[1:]])
        sample = stratified_sample(_runs(theirs, bounds), spans, share, rate, _PIECE)
        for position, piece in _pieces(theirs, bounds, sample):
            kept[numbers[position]].append(piece)

    pieces = [piece for of_recording in kept for piece in of_recording]
    if not pieces:
        return recordings
    notes.warn(
        f"Of {total:,} samples, {sum(len(piece.signal) for piece in pieces):,} are used: the rare events, and evenly "
        "spread pieces of the other labelled ones. Scores are weighted to stand for all. "
        "To use all, set data.max_samples=null."
    )
    return pieces
