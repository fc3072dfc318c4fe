"""One fold's share of a budget, spent by that fold's own scores. Times are the seconds of one core or device.

Each costly family first trains once. After that the families that score best get the most time. While there is enough
of it, they screen a few settings with short runs and then train the best of those in full.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from harjax.config.schema import Config
from harjax.search.history import History, Proposal, Tried, best_first, of_family
from harjax.search.sampling import next_point
from harjax.search.space import Point, Space

FINE_TUNING = 0.35  # of a trial's epochs, to go on from its weights with the validation part added
_SCREENING = 0.25  # of a full run's epochs
_SCREENED_A_PROMOTION = 4
_OVERHEAD = 0.25  # seconds to plan, store and log a fold's trial
_NOTICEABLE = 0.005  # the gain for which an augmentation is taken over
_GAP = 0.015  # a family that is this far behind the best gets about a third of its time
_REPEATS = 5  # a family whose latest settings all failed or were tried before has nothing left


class Forecast(NamedTuple):
    shape: str  # the same for settings that share their compiled programs
    an_epoch: float
    setup: float


class Forecasts(Protocol):
    """What training will cost. It is measured without any score."""

    folds: int

    def threads(self) -> int:
        """Give how many lanes can train at once."""

    def of(self, proposal: Proposal) -> Forecast:
        """Give the costs of a setting on one fold."""

    def growth(self, proposal: Proposal) -> float:
        """Give how much longer an epoch takes on all the data than on a train part."""

    def finish_side_work(self) -> None:
        """Wait for what runs beside the search, so that the time that is left is the search's."""


def learnt_augmentation(history: History) -> Point:
    """Give the value of each augmentation key that did best against the first trial of its family, if any gained."""
    gains: dict[tuple[str, Any], list[float]] = defaultdict(list)
    for tried in history:
        first = of_family(history, tried.proposal.family)[0]
        changed = [key for key, value in tried.proposal.point.items() if value != first.proposal.point[key]]
        if tried.value is not None and first.value is not None and len(changed) == 1:
            gains[changed[0], tried.proposal.point[changed[0]]].append(tried.value - first.value)

    ascending = sorted(gains, key=lambda choice: np.mean(gains[choice]))
    wanted = [choice for choice in ascending if choice[0].startswith("augment.")]
    return dict(choice for choice in wanted if np.mean(gains[choice]) > _NOTICEABLE)


def _test_cost(tried: Tried, history: History) -> float:
    """Of predicting the test part once. A trial that is still running is taken to cost as its family's latest."""
    alike = [tried] if tried.outcome or tried.repeats else of_family(history, tried.proposal.family)
    return next((own.outcome.test_seconds for own in reversed(alike) if own.outcome), 0.0)


def _own_tests(history: History) -> float:
    """The cost of giving each trial its own test score, at the end."""
    return sum(_test_cost(tried, history) for tried in history)


class Allowance:
    def __init__(
        self, config: Config, spaces: Mapping[str, Space], forecasts: Forecasts, fold: int, seconds: float, paid: int
    ) -> None:
        """The first `paid` trials of the fold ran before it got these seconds."""
        self._config = config
        self._spaces = spaces
        self._forecasts = forecasts
        self._fold = fold
        self._seconds = seconds
        self._paid = paid
        self.least_needed = 0.0  # for one epoch of a trial that did not fit

    def _full(self, proposal: Proposal) -> int:
        config = self._spaces[proposal.family].config
        return proposal.point.get("train.epochs", config.train.epochs) if config.model.has_epochs else 1

    def _cost(self, tried: Tried) -> float:
        if tried.outcome or tried.repeats or self._spaces[tried.proposal.family].cheap:
            return tried.outcome.seconds if tried.outcome else 0.0
        return self._forecasts.of(tried.proposal).an_epoch * (tried.proposal.epochs or self._full(tried.proposal))

    def _again(self, proposal: Proposal) -> float:
        """The cost of retraining a member and of this fold's share of its refit, as a multiple of its own time."""
        again = self._config.refit * 1.2 / self._forecasts.folds / self._config.train.seeds
        if self._config.split.retrain and self._config.split.validation != "none":
            again += FINE_TUNING if self._spaces[proposal.family].config.model.has_epochs else 1.0
        return again * self._forecasts.growth(proposal)

    def _member_costs(self, history: History) -> list[float]:
        """Of the trials that would probably be chosen if the search ended now, the best first."""
        running = [tried for tried in history if tried.outcome is None]
        full = [tried for tried in running + best_first(history) if not tried.proposal.screening]
        tests = 1 + self._config.split.retrain  # a member is tested before and after it is retrained
        return [
            self._cost(tried) * self._again(tried.proposal) + tests * _test_cost(tried, history)
            for tried in full[: self._config.sweep.ensemble]
        ]

    def reserve(self, history: History) -> float:
        """Give the seconds that the tests, retraining and the refit would need of this fold, if it stopped now."""
        ended = [tried for tried in history if tried.outcome]
        return sum(self._member_costs(ended)) + _own_tests(ended)

    def _shapes(self, history: History) -> dict[str, float]:
        costly = [tried.proposal for tried in history if not self._spaces[tried.proposal.family].cheap]
        return {own.shape: own.setup / self._forecasts.folds for own in map(self._forecasts.of, costly)}

    def _left(self, history: History) -> float:
        unpaid = history[self._paid :]
        training = sum(self._cost(tried) + _OVERHEAD for tried in unpaid)
        setup = sum(tried.outcome.setup_seconds for tried in unpaid if tried.outcome)
        return self._seconds - training - setup - _own_tests(history) - sum(self._shapes(unpaid).values())

    def _affordable(self, proposal: Proposal, history: History, share: float = 1.0) -> float:
        """The epochs that fit in a share of what is left, with their retraining and that of the other members."""
        members = self._member_costs(history)
        left = self._left(history) - _OVERHEAD
        if history and left <= sum(members):
            return 0.0

        earlier = [own for own in of_family(history, proposal.family) if own.value is not None and not own.repeats]
        if self._spaces[proposal.family].cheap:
            an_epoch = max([self._cost(tried) for tried in earlier] or [1.0]) / self._full(proposal)
            left -= min([tried.outcome.setup_seconds for tried in earlier if tried.outcome] or [1.0])
        else:
            forecast = self._forecasts.of(proposal)
            timed = [own for own in earlier if self._forecasts.of(own.proposal).shape == forecast.shape]
            paces = [self._cost(own) / (own.proposal.epochs or self._full(own.proposal)) for own in timed]
            an_epoch = float(np.mean(paces or [forecast.an_epoch]))
            if forecast.shape not in self._shapes(history[self._paid :]):
                left -= forecast.setup / self._forecasts.folds

        an_epoch = max(an_epoch, 1e-3)
        self.least_needed = an_epoch * (1 + self._again(proposal))
        kept = members[: self._config.sweep.ensemble - 1]  # a new member takes the place of the weakest
        return share * min((left - sum(kept)) / self.least_needed, (left - sum(members)) / an_epoch)

    def _fitted(self, proposal: Proposal, history: History, least: float, share: float = 1.0) -> Proposal | None:
        """The proposal, shortened if it must be, or None if less than the `least` share of its epochs would fit."""
        wanted = proposal.epochs or self._full(proposal)
        epochs = math.floor(self._affordable(proposal, history, share))
        if epochs >= wanted:
            return proposal
        return proposal._replace(epochs=epochs) if epochs >= max(least * wanted, 1) else None

    def _new_point(self, family: str, history: History) -> Point:
        """Each listed choice is tried once around the family's best setting, and then the sampler goes on."""
        space = self._spaces[family]
        own = of_family(history, family)
        if space.sweep.sampler != "tpe":
            return next_point(space, own, self._fold)

        teachers = [tried for tried in history[: self._paid] if self._spaces[tried.proposal.family].cheap]
        taught = {key for tried in teachers for key in tried.proposal.point if key.startswith("augment.")}
        learnt = space.within(learnt_augmentation(teachers))
        full = best_first([tried for tried in own if not tried.proposal.screening])
        if not full:
            return next_point(space, own, self._fold) | learnt
        combined = full[0].proposal.point | learnt
        if space.cheap and all(tried.proposal.point != combined for tried in own):
            return combined
        seen = [item for tried in own for item in tried.proposal.point.items()]
        for point in space.neighbours(full[0].proposal.point, taught):
            if any(item not in seen for item in point.items()):
                return point
        point = next_point(space, own, self._fold)
        return point if space.cheap else point | {key: full[0].proposal.point[key] for key in taught & set(point)}

    def _go_on(self, family: str, has_more: bool, history: History) -> Proposal | None:
        """A further trial of a family that has had one."""
        space = self._spaces[family]
        own = of_family(history, family)
        in_full = [tried.proposal.point for tried in own if not tried.proposal.screening]
        waiting = [tried for tried in best_first(own) if tried.proposal.point not in in_full]

        latest = own[-_SCREENED_A_PROMOTION:]
        due = len(latest) == _SCREENED_A_PROMOTION and all(tried.proposal.screening for tried in latest)
        full = self._full(own[0].proposal)
        screens = has_more and full > 1 and not space.cheap and "train.epochs" not in space.entries
        if screens and self._config.split.validation != "none" and not (due and waiting):
            runs = self._affordable(own[0].proposal, history) / full
            if runs >= (1.25 if own[-1].proposal.screening else 2):
                short = Proposal(family, self._new_point(family, history), max(1, round(_SCREENING * full)), True)
                return self._fitted(short, history, least=1)
        if waiting:
            return self._fitted(Proposal(family, waiting[0].proposal.point), history, least=0.5)
        if has_more and self._affordable(own[0].proposal, history) >= full / 2:
            return self._fitted(Proposal(family, self._new_point(family, history)), history, least=0.5)
        return None

    def _by_merit(self, history: History) -> list[str]:
        """The families, beginning with the one that has had the least time for how well it scores."""
        leading = max((tried.value or 0.0 for tried in best_first(history)), default=0.0)
        claims = {}
        for family in self._spaces:
            own = of_family(history, family)
            stale = [tried for tried in own[-_REPEATS:] if tried.repeats or (tried.outcome and tried.value is None)]
            if own and len(stale) < _REPEATS:
                gap = leading - max((tried.value or 0.0 for tried in best_first(own)), default=leading)
                used = sum(self._cost(tried) + 4 * _OVERHEAD for tried in own) * len(own)  # more trials teach less
                claims[family] = math.log(used) + min(gap / _GAP, 5)
        return sorted(claims, key=claims.__getitem__)

    def propose(self, families: list[str], history: History) -> Proposal | None:
        """Give the fold's next trial, or None if no more fit. `families` are those with settings left to try."""
        untried = [name for name in families if not of_family(history, name)]
        for position, family in enumerate(untried):
            first = Proposal(family, self._new_point(family, history))
            proposal = self._fitted(first, history, least=0, share=1 / (len(untried) - position))
            if proposal:
                return proposal
        for family in self._by_merit(history):
            proposal = self._go_on(family, family in families, history)
            if proposal:
                return proposal
        return None
