"""Recordings as takes, which have one label each, and the names under which users know them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset, Recording
from harjax.errors import HarjaxError, listing

_LONGEST_USUAL = 15  # seconds


def short_names(recordings: Sequence[Recording]) -> list[str]:
    """Give each recording's value in the column of recordings where that is enough, or else its name with the file."""
    files = {recording.file for recording in recordings}
    return [recording.take if recording.take and len(files) == 1 else recording.name for recording in recordings]


def whole_takes(recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Let the pieces of each named take continue one another, where gaps in its clock have cut it."""
    before = None
    for piece in recordings:
        names = piece.name, piece.subject, piece.take
        yield replace(piece, continues=True) if piece.take and names == before else piece
        before = names


def with_one_label_each(data: Dataset) -> Dataset:
    """Give all of each take its class. Null before and after the activity counts as part of the take."""
    labels = data.labels.copy()
    for name, subject, (start, stop) in zip(data.names, data.subjects, data.spans()):
        found = np.setdiff1d(labels[start:stop], [UNLABELLED]).tolist()
        found = [label for label in found if label != data.null] or found
        if len(found) > 1:
            raise HarjaxError(
                f"unit: take needs one label a recording, and {name} (subject {subject}) has "
                f"{listing((data.classes[label] for label in found), 4)}. "
                "Tell the takes apart with data.columns.recording or a lower data.max_gap, or use unit=sample."
            )
        labels[start:stop] = found[0] if found else UNLABELLED
    return replace(data, labels=labels)


def suggestion(data: Dataset) -> str | None:
    """Give a word of advice if the data looks like takes: many short recordings with one label each."""
    seconds = float(np.median(np.diff(data.bounds))) / data.rate
    if seconds > _LONGEST_USUAL or len(data.names) < 3 * len(data.classes) or data.changes_inside(data.spans()):
        return None
    return f"Each recording has one label and lasts about {seconds:.2g} s. To name whole takes, add unit=take."
