"""`sweep.pruner: screening`: many settings train briefly, and each fold trains its best few in full."""

import math
from collections.abc import Mapping
from statistics import fmean

from harjax.config.schema import Config
from harjax.search.allowance import FINE_TUNING
from harjax.search.history import History, Proposal, Tried, best_first, of_family
from harjax.search.plan import CLOSING_SECONDS, Plan
from harjax.search.sampling import next_point
from harjax.search.space import Point, Space
from harjax.text import counted

_SHORT_RUN = 1 / 16  # of a setting's epochs
_GOING_ON = 1 / 8  # of the settings
_LEAST_FINALISTS = 3
_SHARED_POINTS = 24  # short runs are noisy, so `tpe` sees so many before it follows them


def _finalists(history: History) -> list[Tried]:
    """The full trials that came after a short one of their family."""
    return [
        tried
        for position, tried in enumerate(history)
        if not tried.proposal.screening
        and any(own.proposal.screening for own in of_family(history[:position], tried.proposal.family))
    ]


class Screening(Plan):
    """A family's first setting trains in full at once, so that the sweep can say what it gained over it."""

    def __init__(self, config: Config, spaces: Mapping[str, Space]) -> None:
        super().__init__(config, spaces)
        self.prunes = False
        self._places = max(math.ceil(_GOING_ON * self.trials), _LEAST_FINALISTS)
        self._screens = self.trials > len(spaces) + self._places  # otherwise all of them would go on

    def _short_epochs(self, family: str) -> int | None:
        """A short run has a whole schedule, because a long one that is cut off ranks badly."""
        config = self.spaces[family].config
        if self._screens and config.model.has_epochs and config.train.epochs > 1:
            return math.ceil(_SHORT_RUN * config.train.epochs)
        return None

    def _augmentation(self, proposal: Proposal) -> Point:
        """Its choices among the listed augmentations."""
        entries = self.spaces[proposal.family].entries
        return {k: v for k, v in proposal.point.items() if k.startswith("augment.") and isinstance(entries[k], list)}

    def _apart_from_augmentation(self, proposal: Proposal) -> tuple[str, Point]:
        return proposal.family, proposal.point | dict.fromkeys(self._augmentation(proposal))

    def _usual(self, like: Proposal, screened: History) -> float:
        """The mean score of the family's short runs with the same augmentation."""
        alike = of_family(screened, like.family)
        return fmean(own.value or 0.0 for own in alike if self._augmentation(own.proposal) == self._augmentation(like))

    def _promising(self, screened: History) -> list[Proposal]:
        """The screened settings, best first, as if each had had its family's best augmentation."""
        usual = {own.number: self._usual(own.proposal, screened) for own in screened}

        def promise(tried: Tried) -> float:
            best = max(usual[own.number] for own in of_family(screened, tried.proposal.family))
            return (tried.value or 0.0) - usual[tried.number] + best

        return [tried.proposal for tried in sorted(screened, key=promise, reverse=True)]

    def _next_augmentation(self, history: History) -> Point:
        """For one family. Augmentation pays only in a long run, so the best short-run rival gets one."""
        in_full = [own for own in history if not own.proposal.screening]
        if len(in_full) > 1 and best_first(in_full):
            return self._augmentation(best_first(in_full)[0].proposal)
        screened = best_first([own for own in history if own.proposal.screening])
        first = self._augmentation(history[0].proposal)
        rivals = [own.proposal for own in screened if self._augmentation(own.proposal) != first]
        return self._augmentation(max(rivals, key=lambda rival: self._usual(rival, screened))) if rivals else first

    def _next_finalist(self, history: History) -> Proposal | None:
        short = [own for own in history if own.proposal.screening and not own.repeats]
        if any(own.outcome is None for own in short):
            return None
        trained = [self._apart_from_augmentation(own.proposal) for own in _finalists(history)]
        for wanted in self._promising(best_first(short))[: self._places]:
            if self._apart_from_augmentation(wanted) not in trained:
                augmentation = self._next_augmentation(of_family(history, wanted.family))
                return Proposal(wanted.family, wanted.point | augmentation)
        return None

    def propose(self, fold: int, history: History) -> Proposal | None:
        finalists = {own.number for own in _finalists(history)}
        settings = [own for own in history if own.number not in finalists]
        families = [name for name in self.spaces if self.has_more(name, settings)]
        if not families or len(settings) >= self.trials:
            return self._next_finalist(history)

        family = min(families, key=lambda name: len(of_family(settings, name)))
        earlier = of_family(settings, family)
        point = next_point(self.spaces[family], earlier, fold, _SHARED_POINTS)
        epochs = self._short_epochs(family) if earlier else None
        return Proposal(family, point, epochs, screening=epochs is not None)

    def describe(self) -> str:
        return counted(int(self.trials), "setting") if self._screens else super().describe()

    def _work(self, trials: float) -> float:
        """What a fold's first trials cost, in full trials."""
        first = min(trials, len(self.spaces))
        short = min(trials, self.trials) - first
        return first + _SHORT_RUN * short + max(trials - self.trials, 0)

    def seconds_left(self, done: float, seconds_a_trial: float) -> float:
        if not self._screens:
            return super().seconds_left(done, seconds_a_trial)
        done = max(done, 0.2)
        again = FINE_TUNING * self.config.split.retrain + 0.3 * self.config.refit
        whole = self._work(self.trials + self._places) + again * min(self.config.sweep.ensemble, self._places)
        return max(whole / self._work(done) - 1, 0) * done * seconds_a_trial + CLOSING_SECONDS
