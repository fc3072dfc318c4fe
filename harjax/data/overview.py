"""What `harjax data` shows, and the warnings that matter before training."""

from collections import defaultdict
from typing import Any

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data.dataset import Dataset, Notes
from harjax.data.windows import cut
from harjax.errors import listing
from harjax.text import counted_were, natural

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
    return [f"{counted_were(n, noun)} {what}." for key, (noun, what) in _COUNTED.items() if (n := notes.counts[key])]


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
    for i, name in enumerate(data.classes if data.target.is_classes else ()):
        doers = [subject for subject, counts in people.items() if counts[i]]
        found += filter(None, [too_few_people(name, doers, len(people))])
    if flat := [c.name for c, extent in zip(data.channels, np.ptp(data.signal, axis=0)) if extent == 0]:
        found.append(f"The channels {listing(flat)} are constant. Leave them out with data.channels.")
    twins = {}  # one example for each pair of subjects
    for pair in data.copies:
        if data.subjects[pair[0]] != data.subjects[pair[1]]:
            twins[frozenset(data.subjects[i] for i in pair)] = pair
    for pair in list(twins.values())[:10]:
        both = " and ".join(f"{data.names[i]} (subject {data.subjects[i]})" for i in pair)
        found.append(f"{both} are the same recording filed under two subjects, so a split takes them for one person.")
    numbers = defaultdict(list)
    for subject in people:
        numbers[subject.lstrip("0").removesuffix(".0")].append(subject)
    found += [
        f"The subjects {listing(same)} count as different people. Are they?"
        for same in numbers.values()
        if len(same) > 1
    ]
    return found


def short_classes(data: Dataset, window: WindowConfig) -> list[str]:
    """Give a warning for each class that gets next to no windows, and so would hardly count in the score."""
    runs = data.stretches()
    found = []
    lengths = runs[:, 1] - runs[:, 0]
    short = [i for i in range(len(data.classes)) if np.median(lengths[runs[:, 2] == i].tolist() or [0]) < window.length]
    if not short:
        return []
    counts = np.bincount(cut(data.labels, data.spans(), window).labels, minlength=len(data.classes))
    for i in short:
        class_lengths = lengths[runs[:, 2] == i]
        if len(class_lengths) and counts[i] < min(len(class_lengths), class_lengths.sum() / window.hop) / 2:
            fits = max(int(np.quantile(class_lengths, 0.25)), 1)
            stretches = (
                "1 stretch, which lasts" if len(class_lengths) == 1 else f"{len(class_lengths)} stretches, which last"
            )
            found.append(
                f"The class '{data.classes[i]}' gets {counts[i] or 'no'} window{'' if counts[i] == 1 else 's'} from "
                f"{stretches} about {np.median(class_lengths):.0f} samples beside a window of "
                f"{window.length}. The score will say little or nothing of it. "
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
        "channels": [channel.name for channel in data.channels],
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
