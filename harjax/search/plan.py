"""What each fold trains next, in a sweep of so many trials."""

import math
from collections.abc import Callable, Mapping, Sequence

from harjax.config.schema import Config
from harjax.search.history import History, Proposal, of_family, settings_tried
from harjax.search.sampling import next_point
from harjax.search.space import DEFAULT_TRIALS, Space
from harjax.text import counted

CLOSING_SECONDS = 6.0  # the report, and W&B's last run


class Plan:
    """The families take turns, and every trial trains in full unless it is pruned."""

    in_step = True  # the folds wait for each other, so that the trials' numbers do not depend on the clock

    def __init__(self, config: Config, spaces: Mapping[str, Space]) -> None:
        self.config = config
        self.spaces = spaces
        self.prunes = config.sweep.pruner != "none" and config.split.validation != "none"
        sizes = [space.size for space in spaces.values()]
        wanted = config.sweep.trials or sum(size or DEFAULT_TRIALS for size in sizes)
        self.trials: float = min(wanted, sum(size or wanted for size in sizes))  # for each fold

    def has_more(self, family: str, history: History) -> bool:
        """Say whether a family has settings that the fold has not tried."""
        return len(settings_tried(of_family(history, family))) < (self.spaces[family].size or math.inf)

    def propose(self, fold: int, history: History) -> Proposal | None:
        """Give a fold's next trial from its own history, or None if it has had all."""
        families = [name for name in self.spaces if self.has_more(name, history)]
        if not families or len(history) >= self.trials:
            return None
        family = min(families, key=lambda name: len(of_family(history, name)))
        return Proposal(family, next_point(self.spaces[family], of_family(history, family), fold))

    def next_round(self, histories: Sequence[History], free: Sequence[int]) -> dict[int, Proposal]:
        """Give the proposals of those `free` folds that have had the fewest trials, among those that want another."""
        for count in sorted({len(histories[fold]) for fold in free}):
            folds = [fold for fold in free if len(histories[fold]) == count]
            proposals = {fold: self.propose(fold, histories[fold]) for fold in folds}
            if any(proposals.values()):
                return {fold: proposal for fold, proposal in proposals.items() if proposal}
        return {}

    def overdue(self, histories: Callable[[], Sequence[History]]) -> bool:
        """Say whether the trials that are running must be given up."""
        return False

    def describe(self) -> str:
        """Give the size of the search, in words."""
        return counted(int(self.trials), "trial")

    def seconds_left(self, done: float, seconds_a_trial: float) -> float:
        """Forecast the rest of the command, once each fold has had `done` trials at that pace."""
        again = 1.3 * self.config.split.retrain + 0.5 * self.config.refit
        members = min(self.config.sweep.ensemble, self.trials)
        return (max(self.trials - done, 0) + again * members) * seconds_a_trial + CLOSING_SECONDS
