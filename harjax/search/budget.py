"""Spending `sweep.budget` by the clock. Nothing here looks at a score.

The opening tries the cheap families on all folds at once. Then the time that is left is shared out, and each fold
spends its own allowance, so that what one fold wants cannot cost another.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from harjax.config.schema import Config
from harjax.errors import HarjaxError
from harjax.search.allowance import Allowance, Forecasts
from harjax.search.history import History, Proposal, best_first, of_family
from harjax.search.plan import CLOSING_SECONDS, Plan
from harjax.search.space import Space

_OPENING_SHARE = 0.25  # of the budget, by when the opening ends
_USABLE = 0.95  # of the cores' time; they also wait for the last lane of each round


class Budget(Plan):
    in_step = False

    def __init__(
        self, config: Config, spaces: Mapping[str, Space], spent: Callable[[], float], forecasts: Forecasts
    ) -> None:
        """`spent` reads the budget's clock."""
        super().__init__(config, spaces)
        self.prunes = False  # a one-cycle run that is cut short ranks badly, so screening has a short cycle of its own
        if not config.sweep.trials:
            self.trials = math.inf
        self.seconds = config.sweep.budget or 0.0
        self.spent = spent
        self.forecasts = forecasts
        self._allowances: list[Allowance] = []

    def describe(self) -> str:
        return f"a budget of {self.seconds:g} s"

    def seconds_left(self, done: float, seconds_a_trial: float) -> float:
        left = max(self.seconds - self.spent(), CLOSING_SECONDS)
        return left if math.isinf(self.trials) else min(left, super().seconds_left(done, seconds_a_trial))

    def core_seconds(self) -> float:
        """Give the work that fits before the report must begin."""
        return (self.seconds - self.spent() - CLOSING_SECONDS) * self.forecasts.threads() * _USABLE

    def _opening(self, history: History) -> Proposal | None:
        """Each cheap family's own setting, and then each listed augmentation once."""
        cheap = {name: space for name, space in self.spaces.items() if space.cheap}
        late = self.spent() > _OPENING_SHARE * self.seconds
        costly = len(self.spaces) - len(cheap)
        if history and len(history) + costly >= self.trials:
            return None
        for name, space in cheap.items():
            if not of_family(history, name) and not (history and self.spent() > 2 * _OPENING_SHARE * self.seconds):
                return Proposal(name, space.point(0))

        for name, space in cheap.items():
            others = [key for key in space.entries if not key.startswith("augment.")]
            for point in space.neighbours(space.point(0), others) if space.sweep.sampler == "tpe" else ():
                if not late and all(tried.proposal != Proposal(name, point) for tried in history):
                    return Proposal(name, point)
        return None

    def propose(self, fold: int, history: History) -> Proposal | None:
        if len(history) >= self.trials:
            return None
        return self._allowances[fold].propose([name for name in self.spaces if self.has_more(name, history)], history)

    def next_round(self, histories: Sequence[History], free: Sequence[int]) -> dict[int, Proposal]:
        if not self._allowances:
            if len(free) < len(histories):
                return {}
            proposal = self._opening(histories[0]) if len(histories[0]) < self.trials else None
            if proposal:
                return dict.fromkeys(range(len(histories)), proposal)
            if any(tried.outcome is None for history in histories for tried in history):
                return {}
            self.forecasts.finish_side_work()
            each = self.core_seconds() / len(histories)
            self._allowances = [
                Allowance(self.config, self.spaces, self.forecasts, fold, each, len(history))
                for fold, history in enumerate(histories)
            ]
        return super().next_round(histories, free)

    def overdue(self, histories: Callable[[], Sequence[History]]) -> bool:
        if self.spent() < self.seconds / 2 or not all(map(best_first, histories())):  # a late result beats none
            return False
        needed = sum(own.reserve(history) for own, history in zip(self._allowances, histories()))
        return self.spent() + 0.7 * needed / self.forecasts.threads() + CLOSING_SECONDS > 1.06 * self.seconds

    def too_small(self) -> HarjaxError:
        """Give the error for a budget that allowed no trial."""
        needed = max((own.least_needed for own in self._allowances), default=0.0)
        least = self.spent() + CLOSING_SECONDS + needed * len(self._allowances) / self.forecasts.threads()
        return HarjaxError(
            f"sweep.budget: not even one trial fits in {self.seconds:g} s. A trial of one epoch needs "
            f"{'about' if needed else 'more than'} {least:.0f} s, with start-up and the report. "
            "Raise sweep.budget, or choose a smaller model."
        )
