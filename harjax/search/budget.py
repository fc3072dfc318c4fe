"""What fits into `sweep.budget`.

The opening is paid for by the clock. Then the time that is left is shared out, and each fold spends its own share,
so that what one fold's scores lead to cannot cost another.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from harjax.config.schema import Config
from harjax.errors import HarjaxError
from harjax.search.costs import CLOSING_SECONDS, OVERHEAD, Costs, Forecasts
from harjax.search.history import History, Proposal, Tried, best_first
from harjax.search.space import Space

_USABLE = 0.95  # of the cores' time; they also wait for the last lane of each round
_OVERDUE = 1.06  # of the budget. If the end is forecast beyond this, the running trials are given up.
_UNAVOIDABLE = 0.7  # of what is kept back for the end; the refit can be shortened by the rest


class FoldBudget(NamedTuple):
    """The seconds of one core that a fold may spend."""

    seconds: float
    paid: int  # how many of its trials ran before it got them
    by_score: bool = True  # whether its scores may say which trials will be members


class Budget:
    """Shares out a sweep's seconds, and says how many epochs a trial can afford."""

    def __init__(
        self, config: Config, spaces: Mapping[str, Space], spent: Callable[[], float], forecasts: Forecasts
    ) -> None:
        """`spent` reads the budget's clock."""
        self.seconds = config.sweep.budget or 0.0
        self.spent = spent
        self.costs = Costs(spaces, forecasts)
        self._most_members = config.sweep.ensemble
        self._least_needed = 0.0  # for one epoch of the latest trial that was weighed

    @property
    def share_spent(self) -> float:
        return self.spent() / self.seconds

    def core_seconds(self) -> float:
        """Give the work that fits before the report must begin."""
        return (self.seconds - self.spent() - CLOSING_SECONDS) * self.costs.forecasts.threads() * _USABLE

    def shared_out(self, histories: Sequence[History], by_score: bool = True) -> list[FoldBudget]:
        """Give each fold an equal share of the time that is left. Trials that are still running are to be paid for."""
        self.costs.forecasts.finish_side_work()
        each = self.core_seconds() / self.costs.forecasts.folds
        ended = [sum(tried.outcome is not None for tried in history) for history in histories]
        return [FoldBudget(each, paid, by_score) for paid in ended]

    def _members(self, history: History, by_score: bool) -> list[float]:
        """Give the costs of the trials that would be members if the search ended now, the likeliest first.

        Where no score may be used, they are taken to be the costliest.
        """
        running = [tried for tried in history if tried.outcome is None]
        order: Sequence[Tried] = running + best_first(history) if by_score else history
        in_full = [tried for tried in order if not tried.proposal.screening]
        if not by_score:
            return sorted((self.costs.member(tried, history) for tried in in_full), reverse=True)[: self._most_members]
        likeliest = in_full[: self._most_members]
        return [self.costs.member(tried, history) + self.costs.table_again(tried) for tried in likeliest]

    def reserve(self, history: History) -> float:
        """Give what the tests, retraining and the refit would need of a fold, if it stopped now."""
        ended = [tried for tried in history if tried.outcome]
        return sum(self._members(ended, by_score=True)) + self.costs.tests(ended)

    def spare(self, history: History) -> float:
        """Give the work that fits beside the end of a sweep whose folds have all had these trials."""
        needed = sum(self._members(history, by_score=False)) + self.costs.tests(history)
        return self.core_seconds() - needed * self.costs.forecasts.folds

    def affordable(self, proposal: Proposal, history: History, fold_budget: FoldBudget) -> float:
        """Give the epochs of a setting that fit, with its retraining and that of the other members."""
        costs = self.costs
        members = self._members(history, fold_budget.by_score)
        left = fold_budget.seconds - costs.of_trials(history, fold_budget.paid) - costs.tests(history) - OVERHEAD
        if history and left <= sum(members):
            return 0.0

        left -= costs.setup(proposal, history)
        an_epoch = max(costs.an_epoch(proposal, history), 1e-3)
        lanes = 2 if proposal.crossing == "pairs" else 1
        self._least_needed = an_epoch * (lanes + costs.closing(proposal))
        if_chosen = (left - sum(members[: self._most_members - 1])) / self._least_needed  # it replaces the weakest
        if_not_chosen = (left - sum(members)) / (lanes * an_epoch)
        return min(if_chosen, if_not_chosen)

    def runs_that_fit(self, proposal: Proposal, history: History, fold_budget: FoldBudget) -> float:
        """Give how many full runs of a setting fit."""
        in_full = proposal._replace(epochs=None)
        return self.affordable(in_full, history, fold_budget) / self.costs.epochs(in_full)

    def fitted(
        self, proposal: Proposal, history: History, fold_budget: FoldBudget, least: float, share: float = 1.0
    ) -> Proposal | None:
        """Give a proposal, shortened if it must be to fit a share of what is left.

        The answer is None if less than the `least` share of its epochs would fit.
        """
        wanted = self.costs.epochs(proposal)
        epochs = math.floor(share * self.affordable(proposal, history, fold_budget))
        if epochs >= wanted:
            return proposal
        return proposal._replace(epochs=epochs) if epochs >= max(least * wanted, 1) else None

    def share_of_lanes(self, proposal: Proposal, history: History) -> float:
        """Give the share of the whole budget that one more lane for each fold would take."""
        forecasts = self.costs.forecasts
        a_lane = self.costs.an_epoch(proposal, history) * self.costs.epochs(proposal)
        return a_lane * forecasts.folds / forecasts.threads() / self.seconds

    def overdue(self, histories: Callable[[], Sequence[History]]) -> bool:
        """Say whether the trials that are running must be given up."""
        if self.share_spent < 0.5 or not all(map(best_first, histories())):  # a late result beats none
            return False
        needed = _UNAVOIDABLE * sum(map(self.reserve, histories())) / self.costs.forecasts.threads()
        return self.spent() + needed + CLOSING_SECONDS > _OVERDUE * self.seconds

    def too_small(self) -> HarjaxError:
        """Give the error for a budget that allowed no trial."""
        forecasts = self.costs.forecasts
        least = self.spent() + CLOSING_SECONDS + self._least_needed * forecasts.folds / forecasts.threads()
        return HarjaxError(
            f"sweep.budget: not even one trial fits in {self.seconds:g} s. A trial of one epoch needs "
            f"{'about' if self._least_needed else 'more than'} {least:.0f} s, with start-up and the report. "
            "Raise sweep.budget, or choose a smaller model."
        )
