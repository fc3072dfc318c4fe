"""Letting each fold choose on several groups of people, and not only on the one that validates it.

A lane that leaves out groups i and j validates fold i on group j, and fold j on group i. The folds' own lanes leave out
neighbouring groups, so they give each fold two groups at no cost. Further lanes leave out groups that are two apart.
With five folds that makes ten lanes, and every fold has all of its other people.
"""

from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Dataset
from harjax.data.splits import Fold, joined
from harjax.data.validation import has_activity

_FURTHEST = 2  # apart, of two groups that a lane leaves out. So the lanes are at most twice the folds.


class View(NamedTuple):
    """A lane's outputs on one of the two groups that it leaves out."""

    lane: int
    part: str = "validation"  # or "test", whose outputs serve the fold that the lane's validation part tests

    @property
    def name(self) -> str:
        """The key of its score and its outputs in a trial's record."""
        return str(self.lane) if self.part == "validation" else f"{self.lane}_{self.part}"


class CrossedFolds(NamedTuple):
    """The folds, with the further lanes that let each choose on more people."""

    lanes: list[Fold]  # the folds, and then the further lanes
    views: list[list[View]]  # that each fold may choose on, with its own validation part first

    @property
    def is_crossed(self) -> bool:
        return any(len(views) > 1 for views in self.views)

    def spans(self, view: View) -> np.ndarray:
        """Give the spans of the people that a view is of."""
        lane = self.lanes[view.lane]
        return lane.validation if view.part == "validation" else lane.tests["test"]


def uncrossed(folds: list[Fold]) -> CrossedFolds:
    """Give folds that each choose on their own validation part alone."""
    return CrossedFolds(folds, [[View(number)] for number in range(len(folds))])


def _without(fold: Fold, group: np.ndarray) -> Fold:
    """Give the lane that leaves out a fold's test part and one more group."""
    rest = joined(fold).train
    return Fold(rest[~np.isin(rest[:, 0], group[:, 0])], group, fold.tests)


def crossed(data: Dataset, folds: list[Fold]) -> CrossedFolds:
    """Give the lanes and the views of some folds. They stay uncrossed unless each validates on another's test part."""
    groups = [fold.tests["test"] for fold in folds]
    numbers = {group.tobytes(): number for number, group in enumerate(groups)}
    if any(fold.validation.tobytes() not in numbers for fold in folds):
        return uncrossed(folds)

    lanes = list(folds)
    pairs = [(tested, numbers[fold.validation.tobytes()]) for tested, fold in enumerate(folds)]
    for apart in range(1, _FURTHEST + 1):
        for tested, fold in enumerate(folds):
            other = (tested + apart) % len(folds)
            lane = _without(fold, groups[other])
            is_new = (tested, other) not in pairs and (other, tested) not in pairs
            if is_new and has_activity(data, lane.train):
                lanes.append(lane)
                pairs.append((tested, other))

    # On Null alone, the model that finds nothing is the best.
    is_telling = [has_activity(data, group) for group in groups]
    views = uncrossed(folds).views
    for number, (tested, other) in enumerate(pairs):
        if number >= len(folds) and is_telling[other]:
            views[tested].append(View(number))
        if is_telling[tested]:
            views[other].append(View(number, "test"))
    return CrossedFolds(lanes, views)
