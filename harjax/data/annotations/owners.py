"""Which recordings each row of a table of intervals is for."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from harjax.data.annotations.files import Annotations
from harjax.data.dataset import Notes
from harjax.data.tabular import cells
from harjax.errors import HarjaxError, listing
from harjax.text import caseless

_OF_LABELS = r"[ _.-]*(labels?|annotations?|events?|diary|intervals?|markers?)[ _.-]*"  # in the name of such a file


class Identity(NamedTuple):
    """What a table of intervals may call one subject's recording in one file."""

    file: str
    subject: str
    take: str


def _spellings(name: str) -> set[str]:
    """Give the ways to write a path: from any of its folders on, and with its endings or without."""
    parts = caseless(name).replace("\\", "/").replace(" ", "_").split("/")
    tails = {"/".join(parts[first:]) for first in range(len(parts))}
    stems = {re.sub(r"(\.[a-z]\w{0,6})+$", "", tail) for tail in tails}
    return (tails | stems) - {"", "."}


def _naming(values: list[set[str]], every: Sequence[Identity], of_subjects: bool) -> np.ndarray:
    """Give [recording, value]: whether the value names it. The recordings that share most of a path win."""
    matches = np.zeros((len(every), len(values)), int)
    for number, identity in enumerate(every):
        whole = caseless(identity.subject if of_subjects else identity.take).replace(" ", "_")
        names = {whole} if of_subjects else {whole} | _spellings(identity.file)
        matches[number] = [len(value & names) for value in values]
    return (matches > 0) & (matches == matches.max(axis=0))


def _by_file_name(annotations: Annotations, every: Sequence[Identity]) -> np.ndarray:
    """Give [recording, 1]: whether the table is named after it, or else lies in its folder."""
    path = PurePosixPath(annotations.name)
    value = _spellings(annotations.name) | _spellings(str(path.parent / re.sub(_OF_LABELS, "", path.stem.lower())))
    beside = np.array([[PurePosixPath(identity.file).parent == path.parent != PurePosixPath()] for identity in every])
    options = [_naming([value], every, False), _naming([value], every, True)]
    return next((option for option in options if option.any()), beside)


def _refuse_several_subjects(annotations: Annotations, column: str, owners: np.ndarray) -> None:
    """Raise if one recording would get the behaviour of several subjects, none of whom the data names."""
    for rows in owners:
        names = cells.names(annotations.table.frame[column][rows])[1] if rows.any() else []
        if len(names) > 1:
            raise HarjaxError(
                f"{annotations.table.origin} has the subjects {listing(names)} in one recording. "
                f"Name those who wore a sensor, as in data.interval_subjects=[{names[0]}]."
            )


def _of_one_file(annotations: Annotations, every: Sequence[Identity], owners: np.ndarray, notes: Notes) -> np.ndarray:
    """Take out the regions that several files would share, since each was drawn on the plot of one."""
    files = np.array([identity.file for identity in every])
    shared = np.array([len(set(files[column])) > 1 for column in owners.T])
    if shared.any():
        candidates = listing(dict.fromkeys(files[owners[:, shared.argmax()]]), 3)
        problem = f"{annotations.table.origin} does not say which of {candidates} its regions are for."
        if shared.all():
            raise HarjaxError(f"{problem} Put the recordings' folders into its addresses.")
        notes.warn(f"{problem} Those regions are left out.")
    return owners & ~shared


def owners_of(annotations: Annotations, every: Sequence[Identity], notes: Notes) -> np.ndarray:
    """Give [recording, row]: whether an interval may belong to a recording."""
    frame = annotations.table.frame
    owners = np.ones((len(every), len(frame)), bool)
    named = False
    unmatched = {}  # how many names each column has, of which the data has none
    for column in [*annotations.subjects, *annotations.recordings]:
        codes, names = cells.names(frame[column])
        if not names:
            continue
        values = list(map(_spellings, names))
        is_subject = column in annotations.subjects
        options = [_naming(values, every, is_subject), _naming(values, every, not is_subject)]
        matches = next((option for option in options if option.any()), None)
        if matches is None:
            unmatched[column] = len(names)
        else:
            owners &= np.column_stack([matches, np.ones(len(every), bool)])[:, codes]  # an empty cell is for all
            named = True

    if not named:
        by_name = _by_file_name(annotations, every)
        names_others = any(count > 1 or len(every) > 1 for count in unmatched.values())
        if by_name.any() or names_others or not annotations.is_alone:
            owners &= by_name
    for column in unmatched.keys() & annotations.subjects:
        _refuse_several_subjects(annotations, column, owners)
    return _of_one_file(annotations, every, owners, notes) if annotations.axis == "plot" and len(frame) else owners
