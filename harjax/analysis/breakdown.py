"""The test by person and by class, with how much of each there was. Only those with enough of it are ranked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from harjax import metrics
from harjax.data.overview import too_few_people
from harjax.data.target import Classes
from harjax.text import counted

_ENOUGH = 10  # takes, windows or seconds, below which one mistake moves a score by over ten points
_ENOUGH_PEOPLE = 3


class Breakdown(NamedTuple):
    """Each table has the `amount` in words, and under `unranked` why there is too little to rank, if there is."""

    people: pd.DataFrame  # the hardest first, and then those that are not ranked
    classes: pd.DataFrame  # likewise, with what each is most often `taken_for`, and that `share`
    confusion: pd.DataFrame


def rare_classes(counts: np.ndarray, subjects: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Give the classes that too few people did, each with that in words. `counts` is [subject, true, predicted]."""
    has_class = counts.sum(axis=2) > 0
    found = {}
    for label, name in enumerate(names):
        doers = [subject for subject, has in zip(subjects, has_class[:, label]) if has]
        found[name] = too_few_people(name, doers, int(has_class.any(axis=1).sum()))
    return {name: words for name, words in found.items() if words}


def _ranked(table: pd.DataFrame, score: str) -> pd.DataFrame:
    order = table[score].where(table.unranked == "")
    return table.assign(order=order).sort_values("order", kind="stable").drop(columns="order")


def _people(amounts: np.ndarray, scores: pd.DataFrame, target: Classes, noun: str) -> pd.DataFrame:
    """Add to each person's scores their amount of data, and why they cannot be ranked.

    `amounts` is [person, class], for the rows of `scores`. A score over few of the classes is not comparable.
    """
    classes = (amounts > 0).sum(axis=1)
    everyones = np.count_nonzero(amounts.sum(axis=0))
    reasons = []
    for row, count in zip(amounts, classes):
        if count < max(everyones / 2, min(everyones, 2)):
            only = f"only {target.names[row.argmax()]}" if count == 1 else f"only {count} of {everyones} classes"
            reasons.append(only)
        else:
            reasons.append("too little" if row.sum() < _ENOUGH else "")
    return scores.assign(amount=[counted(round(total), noun) for total in amounts.sum(axis=1)], unranked=reasons)


def _classes(amounts: np.ndarray, total: np.ndarray, target: Classes, noun: str) -> pd.DataFrame:
    """Give a row for each class, with its amount, its scores and its commonest mistake."""
    scores = metrics.per_class(total)
    wrong = total * (1 - np.eye(len(total)))
    rows = []
    for label in np.flatnonzero(amounts.sum(axis=0)):
        people = np.count_nonzero(amounts[:, label])
        amount = counted(round(amounts[:, label].sum()), noun)
        reason = "too little" if amounts[:, label].sum() < _ENOUGH else ""
        rows.append(
            {
                "class": target.names[label],
                "f1": scores["f1"][label],
                "amount": f"{amount} of {people} {'people' if people > 1 else 'person'}",
                "unranked": "too few people" if people < min(_ENOUGH_PEOPLE, len(amounts)) else reason,
                "taken_for": target.label_names[wrong[label].argmax()],
                "share": wrong[label].max() / total[label].sum(),
            }
        )
    return pd.DataFrame(rows)


def breakdown_of(counts: np.ndarray, scores: pd.DataFrame, target: Classes, unit: str, rate: float) -> Breakdown:
    """Describe a test.

    Args:
        counts: [subject, true, predicted], for one seed. The last class is unknown.
        scores: the `subject` and the `score` of each person who has any counts.
        target: the classes.
        unit: what is counted: a sample, a window or a take.
        rate: the samples in a second.
    """
    amounts = counts[counts.any(axis=(1, 2))].sum(axis=2) / (rate if unit == "sample" else 1)
    noun = "second" if unit == "sample" else unit
    total = counts.sum(axis=0)
    confusion = pd.DataFrame(total[:-1], pd.Index(target.names, name="true"), target.label_names)
    people = _ranked(_people(amounts, scores, target, noun), "score")
    return Breakdown(people, _ranked(_classes(amounts, total, target, noun), "f1"), confusion)


def people_of_amounts(scores: pd.DataFrame, rows: pd.DataFrame, subjects: pd.Series, rate: float) -> pd.DataFrame:
    """Give `Breakdown.people` for a count or a number, from an `Inspection`'s rows and its subjects."""
    seconds = (rows.stop - rows.start).groupby(subjects.to_numpy()[rows.recording]).sum() / rate
    seconds = scores.subject.map(seconds).fillna(0)
    amounts = [counted(round(total), "second") for total in seconds]
    return _ranked(scores.assign(amount=amounts, unranked=np.where(seconds < _ENOUGH, "too little", "")), "score")
