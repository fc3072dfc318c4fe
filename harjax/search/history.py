"""One fold's view of the trials. A plan, a sampler or a pruner is given this, and so can see no other fold's score."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from harjax.config.merging import FAMILY
from harjax.data.crossing import View
from harjax.runs.records import Crossing, Outcome, Planned, TrialRecord


class Proposal(NamedTuple):
    """What a fold wants to train next."""

    family: str
    point: dict[str, Any]
    epochs: int | None = None  # where they are not the config's
    screening: bool = False
    crossing: Crossing = "none"

    @property
    def setting(self) -> tuple[str, dict[str, Any]]:
        """What it trains, however long and on whichever lanes."""
        return self.family, self.point


class Tried(NamedTuple):
    """One trial as a fold sees it."""

    number: int
    proposal: Proposal
    outcome: Outcome | None  # None while it runs
    repeats: bool = False  # it reused an earlier result
    values: Mapping[View, float] = {}  # its scores on the fold's views

    @property
    def value(self) -> float | None:
        """Its validation score, if it is complete."""
        return self.outcome.value if self.outcome and self.outcome.state == "complete" else None

    def lead_over(self, other: "Tried") -> float | None:
        """Give how much better it scored than another trial on the people whom both have, if both are complete."""
        if self.value is None or other.value is None:
            return None
        leads = [value - other.values[view] for view, value in self.values.items() if view in other.values]
        return fmean(leads or [self.value - other.value])


History = Sequence[Tried]


def proposal_of(trial: Planned, main: str) -> Proposal:
    """Give what a trial was planned from. `main` is the family of a trial that names none."""
    point = {key: value for key, value in trial.params.items() if key != FAMILY}
    return Proposal(trial.params.get(FAMILY, main), point, trial.planned_epochs, trial.screening, trial.crossing)


def history_of(trials: Iterable[Planned], fold: int, main: str, views: Sequence[View]) -> list[Tried]:
    """Give a fold's trials in order, whether they have ended or not. `views` are those that it may choose on."""
    history = []
    for trial in sorted(trials, key=lambda trial: trial.number):
        if fold in trial.folds:
            outcome = trial.on(fold) if isinstance(trial, TrialRecord) else None
            values = trial.values_on(views) if isinstance(trial, TrialRecord) else {}
            history.append(Tried(trial.number, proposal_of(trial, main), outcome, trial.same_as is not None, values))
    return history


def of_family(history: History, family: str) -> list[Tried]:
    """Give the trials of one family."""
    return [tried for tried in history if tried.proposal.family == family]


def best_first(history: History) -> list[Tried]:
    """Give the complete trials, by their validation scores."""
    return sorted((tried for tried in history if tried.value is not None), key=lambda tried: -(tried.value or 0.0))


def settings_tried(history: History) -> list[Tried]:
    """Leave out the trials that give more epochs to a setting that was screened."""
    found = []
    screened = []
    for tried in history:
        if tried.repeats or tried.proposal.setting not in screened:
            found.append(tried)
        if tried.proposal.screening:
            screened.append(tried.proposal.setting)
    return found
