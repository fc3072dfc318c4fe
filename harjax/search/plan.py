"""The one planner: what each fold trains next.

Any portfolio comes first. Then the families take turns in an order that needs no score, and so do a family's first
settings. All folds therefore ask for the same trials, and share them. Only a finalist, and a point of an adaptive
sampler, follow one fold's scores.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from harjax.config.schema import Config
from harjax.runs.records import Crossing
from harjax.search import portfolio, screening
from harjax.search.budget import Budget, FoldBudget
from harjax.search.costs import CLOSING_SECONDS, closing_share
from harjax.search.history import History, Proposal, best_first, of_family, settings_tried
from harjax.search.sampling import SHARED_POINTS, next_point
from harjax.search.space import DEFAULT_TRIALS, Point, Space
from harjax.text import counted

_LEAST_FINALISTS = 3  # without a budget
_SHARED_SHORT_RUNS = 24  # short runs are noisy, so `tpe` sees so many before it follows them
_LEAST_FOR_A_NETWORK = 24.0  # seconds of a core, below which compiling one to time it would be wasted
_LEAST_FOR_A_SHORT_RUN = 12.0  # the same for a network that is worth training however briefly
_OPENING_SHARE = 0.25  # of what a portfolio leaves of a budget, for the cheap families' listed choices
_PAIRS_SHARE = 0.04  # of a budget, that a trial's further lanes may take
_RUNS_TO_SCREEN = 2.0  # full runs that must fit for screening to begin
_RUNS_TO_GO_ON = 1.25  # and for it to go on
_LEAST_EPOCHS = 0.5  # of a full run's, for which a further trial is still worth starting
_LEAST_OF_AN_ENTRY = 0.66  # the same for an entry of a portfolio, whose place was earned in full
_LEAST_TO_SEARCH = 0.1  # of a budget. If a portfolio leaves less, that is better spent on the refit.
_CHEAP_SECONDS = 0.5  # that a cheap trial is taken to cost, when the families take turns
_REPEATS = 5  # a family whose latest settings all failed or were tried before has nothing left


def _settings(history: History) -> History:
    """Leave out the finalists, which give more epochs to a setting that was screened."""
    finalists = {tried.number for tried in screening.finalists(history)}
    return [tried for tried in history if tried.number not in finalists]


def _is_exhausted(history: History) -> bool:
    latest = history[-_REPEATS:]
    return sum(bool(tried.repeats or (tried.outcome and tried.value is None)) for tried in latest) == _REPEATS


class Plan:
    """Proposes each fold's next trial from that fold's history."""

    def __init__(
        self,
        config: Config,
        spaces: Mapping[str, Space],
        opening: Sequence[Proposal] = (),
        budget: Budget | None = None,
        crosses: bool = False,
    ) -> None:
        """`opening` is the portfolio. With `crosses`, a shared trial may validate each fold on several groups."""
        self.config = config
        self.spaces = spaces
        self.budget = budget
        self._crosses = crosses
        self.portfolio = list(opening)
        self._searched = portfolio.searched(self.portfolio, spaces, config)
        self._portfolio_share: float | None = None if self.portfolio else 0.0  # of a budget, once it is over
        self._finalists = screening.Finalists(spaces)
        self._fold_budgets: list[FoldBudget] = []  # of each fold, once a budget's opening is over

        sweep = config.sweep
        sizes = [space.size for space in self._searched.values()]
        wanted = sweep.trials or (math.inf if budget else sum(size or DEFAULT_TRIALS for size in sizes))
        self.trials: float = min(wanted, sum(size or wanted for size in sizes))  # the settings of each fold

        validated = config.split.validation != "none"
        screens = bool(budget) or sweep.pruner == "screening"
        self.prunes = validated and not screens and sweep.pruner != "none"
        self._in_full = max(len(self._searched), len(self.portfolio))  # the first trials, which are never screened
        all_would_go_on = math.isfinite(self.trials) and self.trials <= self._in_full + self._places(self.trials)
        self._screens = validated and screens and not all_would_go_on

    @staticmethod
    def _places(settings: float) -> int:
        return max(math.ceil(screening.GOING_ON * settings), _LEAST_FINALISTS)

    def _is_screened(self, family: str) -> bool:
        space = self.spaces[family]
        if self.budget and (space.cheap or "train.epochs" in space.entries):
            return False
        return self._screens and space.full_epochs({}) > 1

    def _crossing(self, proposal: Proposal, history: History) -> Crossing:
        """Say how many lanes a shared trial gets. One whose epoch is chosen on a validation part serves only that."""
        space = self.spaces[proposal.family]
        train = space.config.train
        ends_at_its_best = train.schedule == "one_cycle" and train.patience is None
        if not self._crosses or (space.config.model.has_epochs and not ends_at_its_best):
            return "none"
        affords_pairs = self.budget.share_of_lanes(proposal, history) <= _PAIRS_SHARE if self.budget else space.cheap
        return "pairs" if affords_pairs else "folds"

    def _has_had_portfolio(self, history: History) -> bool:
        settings = [tried.proposal.setting for tried in history]
        return all(entry.setting in settings for entry in self.portfolio)

    def _untried(self, history: History) -> list[str]:
        """Give the families that have had no trial, the cheap ones first, unless a portfolio ran out of time."""
        if self.portfolio and history and not self._has_had_portfolio(history):
            return []
        untried = [name for name in self._searched if not of_family(history, name)]
        return sorted(untried, key=lambda name: not self.spaces[name].cheap)

    def _in_order(self, history: History, budget: Budget) -> Sequence[Proposal]:
        """Give the portfolio. If there is no time even for its first entry, the cheapest comes first instead."""
        if history or not self.portfolio:
            return self.portfolio
        (fold_budget,) = budget.shared_out([history], by_score=False)
        if budget.runs_that_fit(self.portfolio[0], history, fold_budget) >= 1:
            return self.portfolio
        cheap = [entry for entry in self.portfolio if self.spaces[entry.family].cheap]
        cheap.sort(key=lambda entry: -budget.runs_that_fit(entry, history, fold_budget))
        return [*cheap[:1], *self.portfolio]

    def _from_portfolio(self, history: History, budget: Budget) -> Proposal | None:
        """Give the first entry that has not run and still fits. One that was shortened runs again if it fits in full.

        The answer is None too while a trial is running whose cost could decide that.
        """
        if len(history) >= self.trials:
            return None
        is_busy = any(tried.outcome is None for tried in history)
        for entry in self._in_order(history, budget):
            earlier = [tried.proposal for tried in history if tried.proposal.setting == entry.setting]
            if any(proposal.epochs is None for proposal in earlier):
                continue
            (fold_budget,) = budget.shared_out([history], by_score=False)
            # Nothing else can place a change as finely as a network that shares its work, however briefly it trains.
            is_finer = self.spaces[entry.family].config.model.shares_work and not of_family(history, entry.family)
            needed = _LEAST_FOR_A_SHORT_RUN if is_finer else _LEAST_FOR_A_NETWORK
            if history and not self.spaces[entry.family].cheap and budget.spare(history) < needed:
                proposal = None
            else:
                entry = entry._replace(crossing=self._crossing(entry, history))
                least = 1.0 if earlier else _LEAST_OF_AN_ENTRY
                if is_finer or not history:
                    least = 0.0
                proposal = budget.fitted(entry, history, fold_budget, least)
            if proposal != entry and is_busy:
                return None
            if proposal:
                return proposal
        return None

    @staticmethod
    def _other_augmentations(family: str, space: Space, history: History) -> list[Proposal]:
        """Give the settings that differ from a family's first in one listed augmentation, and have not been tried."""
        points = [tried.proposal.point for tried in of_family(history, family)]
        if not points:
            return []
        neighbours = space.neighbours(points[0], space.augmentations)
        return [Proposal(family, point) for point in neighbours if point not in points]

    def _cheap_opening(self, history: History, budget: Budget) -> Proposal | None:
        """Give each cheap family's own setting, and then each of its listed augmentations, while it is early."""
        before = self._portfolio_share or 0.0
        share_spent = (budget.share_spent - before) / max(1 - before, 1e-6)
        cheap = {name: space for name, space in self._searched.items() if space.cheap}
        wanted = []
        for name, space in cheap.items():
            if not of_family(history, name) and share_spent <= 2 * _OPENING_SHARE:
                wanted.append(Proposal(name, space.point(0)))
        if share_spent <= _OPENING_SHARE:
            for name, space in cheap.items():
                wanted += self._other_augmentations(name, space, history)

        (fold_budget,) = budget.shared_out([history], by_score=False)
        for proposal in wanted:
            proposal = proposal._replace(crossing=self._crossing(proposal, history))
            if budget.fitted(proposal, history, fold_budget, least=1):
                return proposal
        return None

    def _opening(self, history: History, budget: Budget) -> Proposal | None:
        """Give a budget's next trial that needs no score. `history` holds the shared trials, for their costs.

        After any portfolio and the cheap families, each other one trains once. If there is time for no second run,
        that one is left to the folds, so that each can give it the augmentation that it has learnt.
        """
        if self._portfolio_share is None:
            proposal = self._from_portfolio(history, budget)
            if proposal or any(tried.outcome is None for tried in history):
                return proposal
            self._portfolio_share = budget.share_spent
            if history and budget.spare(history) < _LEAST_TO_SEARCH * budget.seconds * budget.costs.forecasts.threads():
                self.trials = len(history)

        untried = self._untried(history)
        costly = [name for name in untried if not self.spaces[name].cheap]
        if not history or len(history) + len(costly) < self.trials:
            proposal = self._cheap_opening(history, budget)
            if proposal:
                return proposal
        if not untried or len(history) >= self.trials:
            return None

        (fold_budget,) = budget.shared_out([history], by_score=False)
        first = Proposal(untried[0], self.spaces[untried[0]].point(0))
        first = first._replace(crossing=self._crossing(first, history))
        if self._is_taught(history) and budget.runs_that_fit(first, history, fold_budget) < 2 * len(untried):
            return None
        return budget.fitted(first, history, fold_budget, least=0, share=1 / len(untried))

    def _turn(self, family: str, settings: History) -> float:
        """Give what a family has had so far.

        Under a budget a cheap one gets more trials, but each teaches less. After a portfolio they would be near copies.
        """
        tried = of_family(settings, family)
        if not self.budget or self.portfolio:
            return len(tried)
        space = self.spaces[family]
        seconds = _CHEAP_SECONDS
        if not space.cheap:
            first = Proposal(family, space.point(0))
            seconds = self.budget.costs.an_epoch(first, []) * self.budget.costs.epochs(first)
        runs = sum(2 * screening.GOING_ON if each.proposal.screening else 1 for each in tried)
        return (seconds + 1) * runs**2

    def _in_turn(self, history: History) -> list[str]:
        """Give the families that have settings left, beginning with the one whose turn it is."""
        settings = _settings(history)
        if len(settings) >= self.trials:
            return []
        families = []
        for name, space in self._searched.items():
            tried = of_family(settings, name)
            is_out = self.budget and (not tried or _is_exhausted(tried))
            if len(settings_tried(tried)) < (space.size or math.inf) and not is_out:
                families.append(name)
        return sorted(families, key=lambda name: self._turn(name, settings))

    def _is_taught(self, history: History) -> bool:
        """Say whether a budget's cheap families have tried more than their own settings."""
        cheap = [tried.proposal.family for tried in history if self.spaces[tried.proposal.family].cheap]
        return bool(self.budget) and len(cheap) > len(set(cheap))

    def _lesson(self, history: History) -> Point | None:
        """Give the augmentation that those have shown to be best on this fold."""
        cheap = [tried for tried in history if self.spaces[tried.proposal.family].cheap]
        return screening.learnt_augmentation(cheap) if self._is_taught(history) else None

    def _point(self, family: str, fold: int, history: History, short: bool) -> Point:
        """Give a family's next setting. Under a budget few fit, so each listed choice comes before the sampler's."""
        space = self.spaces[family]
        earlier = of_family(_settings(history), family)
        sampled = next_point(space, earlier, fold, _SHARED_SHORT_RUNS if self._is_screened(family) else SHARED_POINTS)
        if not self.budget or space.sweep.sampler != "tpe":
            return sampled

        lesson = self._lesson(history)
        taught = [] if lesson is None else space.augmentations
        centre = earlier[0].proposal.point
        wanted = []
        if not short:  # a full run goes on from what this fold has found
            centre = (best_first(earlier) or earlier)[0].proposal.point | space.within(lesson or {})
            wanted.append(centre)
        untaught = [key for key in space.entries if key not in taught]
        seen = [item for tried in earlier for item in tried.proposal.point.items()]
        for point in space.neighbours(centre, untaught):
            if any((key, point[key]) not in seen for key in untaught):
                wanted.append(point)
        wanted.append(sampled if space.cheap else sampled | {key: centre[key] for key in taught})

        points = [tried.proposal.point for tried in earlier]
        return next((point for point in wanted if point not in points), wanted[-1])

    def _setting(self, family: str, fold: int, history: History, short: bool) -> Proposal:
        point = self._point(family, fold, history, short)
        epochs = screening.short_epochs(self.spaces[family].full_epochs({})) if short else None
        return Proposal(family, point, epochs, screening=short)

    def _by_count(self, fold: int, history: History) -> Proposal | None:
        """Give the next proposal of a sweep that has no budget.

        Without a budget, any portfolio is followed by the settings, and those by the finalists.
        """
        if len(history) < min(len(self.portfolio), self.trials):
            entry = self.portfolio[len(history)]
            return entry._replace(crossing=self._crossing(entry, history))

        families = self._in_turn(history)
        if not families:
            return self._finalists.next(history, self._places(self.trials), None)

        family = families[0]
        earlier = of_family(history, family)
        proposal = self._setting(family, fold, history, short=self._is_screened(family) and bool(earlier))
        needs_no_score = self.spaces[family].sweep.sampler != "tpe" or len(earlier) < SHARED_POINTS
        if needs_no_score and not proposal.screening:
            return proposal._replace(crossing=self._crossing(proposal, history))
        return proposal

    def _wishes(self, fold: int, history: History, budget: Budget) -> Iterator[Proposal | None]:
        """Give what a fold would train under a budget, in the order of preference."""
        fold_budget = self._fold_budgets[fold]
        screened = sum(tried.proposal.screening for tried in history)
        earned = screening.GOING_ON * screened - len(screening.finalists(history))
        lesson = self._lesson(history)
        most_promising = self._finalists.next(history, screened, lesson)
        finalist = most_promising if earned > 0 else None
        if finalist and (earned >= 1 or budget.runs_that_fit(finalist, history, fold_budget) < _RUNS_TO_GO_ON):
            yield finalist

        for family in self._in_turn(history):
            runs = budget.runs_that_fit(of_family(history, family)[0].proposal, history, fold_budget)
            if self._is_screened(family) and runs >= (_RUNS_TO_GO_ON if finalist else _RUNS_TO_SCREEN):
                yield self._setting(family, fold, history, short=True)
            elif any(tried.proposal.screening for tried in of_family(history, family)):
                yield most_promising  # after its short runs, a family's full ones are all finalists
            elif runs >= _LEAST_EPOCHS:
                yield finalist if self._is_screened(family) else None
                yield self._setting(family, fold, history, short=False)
        yield self._finalists.next(history, self._places(screened), lesson)

    def propose(self, fold: int, history: History) -> Proposal | None:
        """Give a fold's next trial from its own history, or None if it has had all."""
        if not self.budget:
            return self._by_count(fold, history)

        untried = self._untried(history) if len(history) < self.trials else []
        for position, family in enumerate(untried):
            space = self.spaces[family]
            lesson = self._lesson(history) if space.sweep.sampler == "tpe" else None
            first = Proposal(family, space.point(0) | space.within(lesson or {}))
            proposal = self.budget.fitted(first, history, self._fold_budgets[fold], 0, 1 / (len(untried) - position))
            if proposal:
                return proposal
        for wish in filter(None, self._wishes(fold, history, self.budget)):
            least = 1 if wish.screening else _LEAST_EPOCHS
            proposal = self.budget.fitted(wish, history, self._fold_budgets[fold], least)
            if proposal:
                return proposal
        return None

    def next_round(self, histories: Sequence[History]) -> dict[int, Proposal]:
        """Give the proposals of the folds that have had the fewest trials, among those that want another."""
        if not self.trials:
            return {}
        if self.budget and not self._fold_budgets:
            on_all_folds = set.intersection(*({tried.number for tried in history} for history in histories))
            shared = [tried for tried in histories[0] if tried.number in on_all_folds]
            proposal = self._opening(shared, self.budget)
            if proposal:
                return dict.fromkeys(range(len(histories)), proposal)
            if any(tried.outcome is None for history in histories for tried in history):
                return {}
            self._fold_budgets = self.budget.shared_out(histories)

        for count in sorted(set(map(len, histories))):
            folds = [fold for fold, history in enumerate(histories) if len(history) == count]
            proposals = {fold: self.propose(fold, histories[fold]) for fold in folds}
            if any(proposals.values()):
                return {fold: proposal for fold, proposal in proposals.items() if proposal}
        return {}

    def describe(self) -> str:
        """Give the size of the search, in words."""
        if self.budget:
            return f"a budget of {self.budget.seconds:g} s"
        return counted(int(self.trials), "setting" if self._screens else "trial")

    def _work(self, trials: float) -> float:
        """Give what a fold's first trials cost, in full trials."""
        short = max(min(trials, self.trials) - self._in_full, 0) if self._screens else 0
        return trials - (1 - screening.SHORT_RUN) * short

    def seconds_left(self, done: float, seconds_a_trial: float, folds: int) -> float:
        """Forecast the rest of the command, once each fold has had `done` trials at that pace."""
        left = max(self.budget.seconds - self.budget.spent(), CLOSING_SECONDS) if self.budget else math.inf
        if math.isinf(self.trials):
            return left
        done = max(done, 0.2)
        finalists = self._places(self.trials) if self._screens else 0
        members = min(self.config.sweep.ensemble, finalists or self.trials)
        whole = self._work(self.trials + finalists) + members * closing_share(self.config, self._screens, folds)
        return min(left, max(whole / self._work(done) - 1, 0) * done * seconds_a_trial + CLOSING_SECONDS)
