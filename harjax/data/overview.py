"""What `harjax data` shows, and the warnings that matter before training."""

from collections import defaultdict
from typing import Any

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data.channels import names_of
from harjax.data.dataset import UNLABELLED, Dataset, Notes
from harjax.data.windows import cut
from harjax.errors import listing
from harjax.text import counted_were, natural

_MOST_TWINS = 10  # pairs of subjects that are named
_COUNTED = {
    "skipped_rows": ("row", "skipped"),
    "filled_samples": ("sample", "filled in"),
    "gaps": ("new recording", "started at a long gap or clock jump"),
}


def _by_subject(data: Dataset) -> dict[str, np.ndarray]:
    """Count each subject's labelled samples of each class."""
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(data.classes), int))
    for subject, (start, stop) in zip(data.subjects, data.spans()):
        counts[subject] += np.bincount(data.labels[start:stop] + 1, minlength=len(data.classes) + 1)[1:]
    return dict(sorted(counts.items(), key=lambda item: natural(item[0])))


def counted(notes: Notes) -> list[str]:
    """Give a sentence for each kind of repair that loading counted."""
    done = [kind for kind in _COUNTED if notes.counts[kind]]
    return [f"{counted_were(notes.counts[kind], _COUNTED[kind][0])} {_COUNTED[kind][1]}." for kind in done]


def too_few_people(label: str, doers: list[str], everyone: int) -> str | None:
    """Say so if too few of the people did a class. It takes one to learn from, one to validate on and one to test."""
    if len(doers) == 1 < everyone:
        return (
            f"Only subject {doers[0]} has the class '{label}', so it cannot be learnt and tested on different people."
        )
    if len(doers) == 2 < everyone:
        return f"Only subjects {listing(doers)} have the class '{label}', which is too few to learn it and to test it."
    return None


def remarks(data: Dataset) -> list[str]:
    """Give the warnings about a dataset that matter before training."""
    found = data.notes.warnings + counted(data.notes)
    people = _by_subject(data)
    for label, name in enumerate(data.classes if data.target.is_classes else ()):
        doers = [subject for subject, counts in people.items() if counts[label]]
        found += filter(None, [too_few_people(name, doers, len(people))])

    flat = [channel.name for channel, extent in zip(data.channels, np.ptp(data.signal, axis=0)) if extent == 0]
    if flat:
        found.append(f"The channels {listing(flat)} are constant. Leave them out with data.channels.")
    return found + _shared_recordings(data) + _like_names(list(people))


def _shared_recordings(data: Dataset) -> list[str]:
    """Give a warning for each pair of subjects that have the same recording."""
    examples = {}  # by the pair of subjects
    for pair in data.copies:
        subjects = frozenset(data.subjects[recording] for recording in pair)
        if len(subjects) > 1:
            examples[subjects] = pair
    found = []
    for pair in list(examples.values())[:_MOST_TWINS]:
        both = " and ".join(f"{data.names[recording]} (subject {data.subjects[recording]})" for recording in pair)
        found.append(f"{both} are the same recording filed under two subjects, so a split takes them for one person.")
    return found


def _like_names(subjects: list[str]) -> list[str]:
    """Give a warning for subjects whose names are one number written in several ways, such as 07 and 7."""
    by_number = defaultdict(list)
    for subject in subjects:
        by_number[subject.lstrip("0").removesuffix(".0")].append(subject)
    alike = [names for names in by_number.values() if len(names) > 1]
    return [f"The subjects {listing(names)} count as different people. Are they?" for names in alike]


def short_classes(data: Dataset, window: WindowConfig) -> list[str]:
    """Give a warning for each class that gets next to no windows, and so would hardly count in the score."""
    starts, stops, labels = data.stretches().T
    short = {}  # the lengths of the stretches of each class that mostly lasts less than a window
    for label in np.setdiff1d(labels, UNLABELLED):
        lengths = (stops - starts)[labels == label]
        if np.median(lengths) < window.length:
            short[label] = lengths
    if not short:
        return []

    counts = np.bincount(cut(data.labels, data.spans(), window).labels, minlength=len(data.classes))
    found = []
    for label, lengths in short.items():
        if counts[label] < min(len(lengths), lengths.sum() / window.hop) / 2:
            fits = max(int(np.quantile(lengths, 0.25)), 1)
            windows = "1 window" if counts[label] == 1 else f"{counts[label] or 'no'} windows"
            stretches = "1 stretch, which lasts" if len(lengths) == 1 else f"{len(lengths)} stretches, which last"
            found.append(
                f"The class '{data.classes[label]}' gets {windows} from {stretches} about {np.median(lengths):.0f} "
                f"samples beside a window of {window.length}. The score will say little or nothing of it. "
                f"window.length={fits} window.step={max(fits // 2, 1)} would fit."
            )
    return found


def _amounts_in_words(data: Dataset) -> str | None:
    """Say what is to be predicted, where that is a number or a count."""
    if data.values is None:
        return None
    if data.scale:
        low, middle, high = np.nanquantile(data.values, [0, 0.5, 1])
        return f"The target {data.scale.name} goes from {low:.4g} to {high:.4g}, with a median of {middle:.4g}."
    return f"There are {data.values.sum(dtype=float):,.0f} moments to count, given as {data.counted_from}."


def overview(data: Dataset) -> dict[str, Any]:
    """Give a dataset's sizes, classes, subjects and warnings as plain values."""
    people = _by_subject(data)
    names = data.classes if data.target.is_classes else ()
    return {
        "recordings": len(data.names),
        "subjects": len(people),
        "samples": len(data.signal),
        "rate": data.rate,
        "seconds": len(data.signal) / data.rate,
        "channels": names_of(data.channels),
        "channel_details": [
            {
                "name": channel.name,
                "kind": channel.kind or None,
                "unit": channel.unit or None,
                "mean": float(values.mean(dtype=np.float64)),
                "std": float(values.std(dtype=np.float64)),
            }
            for channel, values in zip(data.channels, data.signal.T)
        ],
        "classes": dict(zip(names, np.sum(list(people.values()), axis=0).tolist())),
        "seconds_by_class": dict(zip(names, (np.sum(list(people.values()), axis=0) / data.rate).tolist())),
        "amounts": _amounts_in_words(data),
        "labelled_by_subject": {subject: int(counts.sum()) for subject, counts in people.items()},
        **{key: int(data.notes.counts[key]) for key in _COUNTED},
        "warnings": remarks(data),
    }
