"""Spending `sweep.budget`: cheap families first, short runs to screen the others, then the leaders in full.

All the while it keeps back the time that retraining, the refit and the report would need if the search ended now.
"""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from harjax.config.schema import Config
from harjax.errors import HarjaxError
from harjax.runs.records import Choice, TrialRecord
from harjax.runs.selection import ranked
from harjax.search.plan import CLOSING_SECONDS, Plan, Proposal, Running
from harjax.search.space import Point, Space, stored

_CHEAP_SHARE, _SCREENING_SHARE = 0.2, 0.4  # of the budget, by when each stage ends
_SCREENING_EPOCHS = 0.25  # of a full run's
_REPEATS = 10  # a family whose latest suggestions were all tried before has nothing left


class Budget(Plan):
    prunes = False  # a one-cycle run that is cut short ranks badly, so a screening run has a short cycle of its own

    def __init__(
        self,
        config: Config,
        spaces: Mapping[str, Space],
        records: Sequence[TrialRecord],
        began: float,
        choose: Callable[[Sequence[TrialRecord]], Choice],
        growth: float,
    ) -> None:
        """`began` is when the budget's clock read 0. `growth` is how much more data there is than a train part."""
        super().__init__(config, spaces, records)
        self.trials = self.trials if config.sweep.trials else np.inf
        self.seconds, self.began, self.choose, self.growth = config.sweep.budget or 0.0, began, choose, growth
        self.cheap = [name for name, space in spaces.items() if space.cheap]
        self.main = next(iter(spaces))
        self.no_time: set[str] = set()  # the families whose last trial did not fit
        self.reserves: dict[tuple[int, str | None], float] = {}

    def describe(self) -> str:
        return f"a budget of {self.seconds:g} s"

    def spent(self) -> float:
        return time.monotonic() - self.began

    def seconds_left(self, running: Sequence[Running], workers: int) -> float:
        left = max(self.seconds - self.spent(), CLOSING_SECONDS)
        return left if self.trials == np.inf else min(left, super().seconds_left(running, workers))

    def _of(self, family: str) -> list[TrialRecord]:
        return [record for record in self.records if record.params.get("family", self.main) == family]

    def _setup(self, family: str) -> float:
        """The first trial also starts the worker, so it says little."""
        return float(np.mean(self.setups[family][1:] or [min(self.setups[family] or [4.0]) / 2]))

    def _growth(self, family: str) -> float:
        return 1.0 if self.spaces[family].config.train.epoch_steps else self.growth

    def _reserve(self, replaced: str | None = None) -> float:
        """The seconds of the conclusion, were the search to end now. A full trial replaces its family's screening."""
        if (key := (len(self.records), replaced)) not in self.reserves:
            gone = [record.number for record in self._of(replaced) if record.screening] if replaced else []
            known = {record.number: record for record in self.records if record.number not in gone}
            seconds = 0.0
            if ranked(list(known.values())):
                choice = self.choose(list(known.values()))
                again = choice.folds * (self.config.split.retrain or choice.is_ensemble)
                for members, share in [
                    *((m, 1) for m in again),
                    (choice.model, self.config.refit / self.config.train.seeds),
                ]:
                    for record in (known[number] for number, _ in members):
                        growth = self._growth(record.params.get("family", self.main))
                        seconds += share * (record.seconds * growth / len(choice.folds) + 0.1)
            self.reserves[key] = seconds / self.config.sweep.workers
        return self.reserves[key]

    def _again(self, family: str) -> float:
        """How many times over a trial is paid for again if every fold and the model take it."""
        folds = self.config.split.folds if self.config.split.kind not in ("fixed", "official") else 1
        retrained = self.config.split.retrain or self.config.sweep.ensemble > 1
        return self._growth(family) * (retrained + 1.5 * self.config.refit / folds) / self.config.sweep.workers

    def _affordable(self, proposal: Proposal, an_epoch: float, setup: float, running: Sequence[Running]) -> int:
        """The most epochs that leave time for the conclusion."""
        left = self.seconds - self.spent() - CLOSING_SECONDS - setup
        left -= sum(self._again(r.proposal.family) * r.epochs * r.seconds_an_epoch for r in running)
        reserve, an_epoch = self._reserve(None if proposal.screening else proposal.family), max(an_epoch, 1e-3)
        again = self._again(proposal.family)
        added = (left - reserve) / (an_epoch * (1 + again))
        instead = min((left - reserve) / an_epoch, left / (an_epoch * (1 + again)))  # one winner replaces another
        return int(max(instead if self.config.sweep.ensemble == 1 else added, 0))

    def _full(self, family: str) -> int:
        config = self.spaces[family].config
        return 1 if config.model.kind == "estimator" else config.train.epochs

    def _short(self, family: str) -> int | None:
        """The epochs of a screening run, or None for a family that is not screened."""
        space = self.spaces[family]
        unscreened = family in self.cheap or space.size == 1 or "train.epochs" in space.entries
        if unscreened or self.config.split.validation == "none" or self._full(family) < 2:
            return None
        return max(1, round(_SCREENING_EPOCHS * self._full(family)))

    def _next_neighbour(self, family: str, asked: Mapping[int, Proposal]) -> Point | None:
        """Each choice of each listed key is tried once, around the family's best point so far.

        The augmentation that suits the data is learnt from the cheap families, and the others start from it.
        """
        space, own = self.spaces[family], [r for r in self._of(family) if r.state == "complete"]
        teachers = [] if family in self.cheap else ranked([r for name in self.cheap for r in self._of(name)])
        learnt = {
            k: v for best in teachers[:1] for k, v in space.encoded(best.params).items() if k.startswith("augment.")
        }
        if not self.tried(asked, family):
            return space.fixed(0) | learnt
        if not own:
            return None
        centre = space.encoded(max(own, key=lambda record: record.value or 0).params)
        seen = {(key, stored(v)) for record in self._of(family) for key, v in record.params.items()}
        seen |= {item for each in asked.values() if each.family == family for item in each.point.items()}
        return next((point for point in space.neighbours(centre, learnt) if set(point.items()) - seen), None)

    def _explore(self, family: str, asked: Mapping[int, Proposal], running: Sequence[Running]) -> Proposal | None:
        space, count, records = self.spaces[family], self.tried(asked, family), self._of(family)
        stale = [r.same_as is not None or r.state == "failed" for r in records[-_REPEATS:]]
        if count >= (space.size or np.inf) or family in self.no_time or sum(stale) == _REPEATS:
            return None
        point = self._next_neighbour(family, asked) if space.sweep.sampler == "tpe" else None
        proposal = Proposal(family, point or space.fixed(count), self._short(family), self._short(family) is not None)
        if timed := [r.seconds / r.epochs for r in records if r.seconds and r.epochs]:
            wanted = proposal.epochs or self._full(family)
            if self._affordable(proposal, float(np.mean(timed)), self._setup(family), running) < wanted:
                return None
        elif ranked(self.records) and not self._affordable(proposal, 0.5, self._setup(family), running):
            return None
        return proposal

    def _promote(self, asked: Mapping[int, Proposal], running: Sequence[Running]) -> Proposal | None:
        """The best screened point that has not had its turn, of the family that has had the fewest."""
        taken = [each for each in asked.values() if each.promotes is not None]
        screened = [r for r in self.records if r.screening and r.state == "complete" and r.same_as is None]
        waiting = [(r, asked[r.number].family) for r in screened if r.number not in [each.promotes for each in taken]]
        for record, family in sorted(waiting, key=lambda w: (sum(t.family == w[1] for t in taken), -(w[0].value or 0))):
            proposal = Proposal(family, self.spaces[family].encoded(record.params), promotes=record.number)
            epochs = self._affordable(proposal, record.seconds / record.epochs, 0.5, running)
            if epochs >= min(2 * record.epochs, self._full(family)):
                return proposal._replace(epochs=epochs if epochs < self._full(family) else None)
        return None

    def propose(self, asked: Mapping[int, Proposal], running: Sequence[Running]) -> Proposal | None:
        share = self.spent() / self.seconds
        by_time = sorted(self.spaces, key=lambda name: sum(r.seconds for r in self._of(name)) + self.tried(asked, name))
        cheap, costly = ([name for name in by_time if (name in self.cheap) == wanted] for wanted in (True, False))
        first = [
            n for n in cheap if not self.tried(asked, n) or (share < _CHEAP_SHARE and self._next_neighbour(n, asked))
        ]
        first += [name for name in costly if not self.tried(asked, name) or share < _SCREENING_SHARE]
        for family in first:
            if proposal := self._explore(family, asked, running):
                return proposal
        if proposal := self._promote(asked, running):
            return proposal
        if any(each.proposal.screening for each in running):
            return None
        # A screening run is worth its time only if a full one could follow, so what is left goes to the others.
        rest = [name for name in by_time if self._short(name) is None or share < 1 - _SCREENING_SHARE]
        return next(filter(None, (self._explore(family, asked, running) for family in rest)), None)

    def refine(self, trial: Running, others: Sequence[Running]) -> Proposal | None:
        proposal = trial.proposal
        if proposal.promotes is not None:  # its screening run is a better forecast than a few steps are
            return proposal
        epochs = self._affordable(proposal, trial.seconds_an_epoch, 0.0, others)
        if epochs >= trial.epochs:
            return proposal
        if epochs:
            return proposal._replace(epochs=epochs)
        self.no_time.add(proposal.family)
        if not ranked(self.records) and not others and self.no_time == set(self.spaces):
            raise self.too_small(trial.seconds_an_epoch * (1 + self._again(proposal.family)))
        return None

    def overdue(self) -> bool:
        """Whether a trial has run so far past its forecast that it must be given up."""
        return self.spent() + self._reserve() + CLOSING_SECONDS > 1.08 * self.seconds

    def too_small(self, needed: float | None = None) -> HarjaxError:
        least = self.spent() + CLOSING_SECONDS + (needed or 0)
        return HarjaxError(
            f"sweep.budget: not even one trial fits in {self.seconds:g} s. A trial of one epoch needs "
            f"{'about' if needed else 'more than'} {least:.0f} s, with start-up and the report. "
            "Raise sweep.budget, or choose a smaller model."
        )
