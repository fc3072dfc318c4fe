"""Screening: many settings train briefly, and each fold trains the most promising in full, as finalists."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from harjax.search.history import History, Proposal, Tried, best_first, of_family
from harjax.search.space import Point, Space

SHORT_RUN = 1 / 16  # of a setting's epochs
GOING_ON = 1 / 8  # of the settings
_NOTICEABLE = 0.005  # the gain for which an augmentation is taken over


def short_epochs(full: int) -> int:
    """Give the epochs of a short run. It has a whole schedule, because a long one that is cut off ranks badly."""
    return math.ceil(SHORT_RUN * full)


def finalists(history: History) -> list[Tried]:
    """Give the full trials that came after a short one of their family."""
    found = []
    screened = set()
    for tried in history:
        if tried.proposal.screening:
            screened.add(tried.proposal.family)
        elif tried.proposal.family in screened:
            found.append(tried)
    return found


def learnt_augmentation(history: History) -> Point:
    """Give the value of each augmentation key that did best against the first trial of its family, if any gained."""
    gains: dict[tuple[str, Any], list[float]] = defaultdict(list)
    for tried in history:
        first = of_family(history, tried.proposal.family)[0]
        changed = [key for key, value in tried.proposal.point.items() if value != first.proposal.point[key]]
        lead = tried.lead_over(first)
        if lead is not None and len(changed) == 1 and changed[0].startswith("augment."):
            gains[changed[0], tried.proposal.point[changed[0]]].append(lead)

    ascending = sorted(gains, key=lambda choice: fmean(gains[choice]))
    return dict(choice for choice in ascending if fmean(gains[choice]) > _NOTICEABLE)


class Finalists:
    """Picks one fold's finalists. Augmentation pays only in a long run, so settings are ranked apart from it."""

    def __init__(self, spaces: Mapping[str, Space]) -> None:
        self._spaces = spaces

    def _augmentation(self, proposal: Proposal) -> Point:
        """Give its choices among the listed augmentations."""
        return {key: proposal.point[key] for key in self._spaces[proposal.family].augmentations}

    def _apart_from_augmentation(self, proposal: Proposal) -> tuple[str, Point]:
        return proposal.family, proposal.point | dict.fromkeys(self._augmentation(proposal))

    def _usual(self, like: Proposal, screened: History) -> float:
        """Give the mean score of the family's short runs with the same augmentation."""
        augmentation = self._augmentation(like)
        family = of_family(screened, like.family)
        return fmean(tried.value or 0.0 for tried in family if self._augmentation(tried.proposal) == augmentation)

    def _promising(self, screened: History, history: History) -> list[Proposal]:
        """Give the screened settings, best first: by their lead over their like, and their family's best full run."""

        def promise(tried: Tried) -> float:
            best = best_first(of_family(history, tried.proposal.family))[0]
            return (tried.value or 0.0) - self._usual(tried.proposal, screened) + (best.value or 0.0)

        return [tried.proposal for tried in sorted(screened, key=promise, reverse=True)]

    def _next_augmentation(self, history: History, lesson: Point | None) -> Point:
        """Give a family's first finalist the `lesson` or else the best short-run rival, and the others the best yet."""
        in_full = [tried for tried in history if not tried.proposal.screening]
        if len(in_full) > 1 and best_first(in_full):
            return self._augmentation(best_first(in_full)[0].proposal)
        first = self._augmentation(history[0].proposal)
        if lesson is not None:
            return first | self._spaces[history[0].proposal.family].within(lesson)
        screened = best_first([tried for tried in history if tried.proposal.screening])
        rivals = [tried.proposal for tried in screened if self._augmentation(tried.proposal) != first]
        return self._augmentation(max(rivals, key=lambda rival: self._usual(rival, screened))) if rivals else first

    def next(self, history: History, places: int, lesson: Point | None) -> Proposal | None:
        """Give the best of so many settings that has not had its full run, once all short runs have ended.

        `lesson` is the augmentation that cheap families have shown to be best, if they have tried any.
        """
        short = [tried for tried in history if tried.proposal.screening and not tried.repeats]
        if any(tried.outcome is None for tried in short):
            return None
        trained = [self._apart_from_augmentation(tried.proposal) for tried in finalists(history)]
        for wanted in self._promising(best_first(short), history)[:places]:
            if self._apart_from_augmentation(wanted) not in trained:
                augmentation = self._next_augmentation(of_family(history, wanted.family), lesson)
                return Proposal(wanted.family, wanted.point | augmentation)
        return None
