"""Which family to try next, and when to stop, in a sweep of so many trials."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harjax.config.schema import Config
from harjax.runs.records import TrialRecord
from harjax.search.space import DEFAULT_TRIALS, Point, Space
from harjax.text import counted

CLOSING_SECONDS = 6.0  # the report, and W&B's last run


class Proposal(NamedTuple):
    family: str
    point: Point  # what is settled, in Optuna's form; the sampler draws the rest
    epochs: int | None = None  # where they are not the config's
    screening: bool = False
    promotes: int | None = None  # the screening trial whose point this one trains in full


class Running(NamedTuple):
    """A trial under way."""

    proposal: Proposal
    done: int
    epochs: int
    seconds_an_epoch: float


class Plan:
    """The families take turns, and every trial trains in full unless it is pruned."""

    prunes = True

    def __init__(self, config: Config, spaces: Mapping[str, Space], records: Sequence[TrialRecord]) -> None:
        """`records` is the list that grows as trials end."""
        self.config, self.spaces, self.records = config, spaces, records
        sizes = [space.size for space in spaces.values()]
        wanted = config.sweep.trials or sum(size or DEFAULT_TRIALS for size in sizes)
        self.trials: float = min(wanted, sum(size or wanted for size in sizes))
        self.setups: dict[str, list[float]] = {name: [] for name in spaces}  # seconds until a trial's first step

    def tried(self, asked: Mapping[int, Proposal], family: str) -> int:
        return sum(each.family == family and each.promotes is None for each in asked.values())

    def propose(self, asked: Mapping[int, Proposal], running: Sequence[Running]) -> Proposal | None:
        counts = {name: self.tried(asked, name) for name in self.spaces}
        open_ = [name for name, space in self.spaces.items() if counts[name] < (space.size or np.inf)]
        if not open_:
            return None
        name = min(open_, key=counts.__getitem__)
        return Proposal(name, self.spaces[name].fixed(counts[name]))

    def refine(self, trial: Running, others: Sequence[Running]) -> Proposal | None:
        """The proposal, now that the cost of an epoch is known; None if there is no time for it."""
        return trial.proposal

    def overdue(self) -> bool:
        return False

    def describe(self) -> str:
        return counted(int(self.trials), "trial")

    def seconds_left(self, running: Sequence[Running], workers: int) -> float:
        """Start-up is left out of the pace, because it happens once."""
        timed = [record for record in self.records if record.seconds]
        forecasts = [each.epochs * each.seconds_an_epoch for each in running]
        full = float(np.mean([r.seconds for r in timed if r.state == "complete"] or forecasts or [0]))
        pruned = 0.85 if self.config.sweep.pruner != "none" else 1.0
        usual = np.mean([r.seconds + r.compile_seconds for r in timed]) if len(timed) > 3 else pruned * full + 2
        ahead = max(self.trials - len(self.records) - len(running), 0) * usual
        ahead += sum((each.epochs - each.done) * each.seconds_an_epoch for each in running)
        again = 1.3 * self.config.split.retrain + 0.5 * self.config.refit
        return float(ahead + full * again * min(self.config.sweep.ensemble, self.trials)) / workers + CLOSING_SECONDS
