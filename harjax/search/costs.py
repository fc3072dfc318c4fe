"""The one estimate of what trials cost, and of what must follow them. Times are the seconds of one core or device."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple, Protocol

from harjax.config.schema import Config
from harjax.search.history import History, Proposal, Tried, of_family
from harjax.search.space import Space

CLOSING_SECONDS = 3.0  # on the clock, for the report and W&B's last run
FINE_TUNING = 0.35  # of a trial's epochs, to go on from its weights with the validation part added
OVERHEAD = 0.25  # to plan, store and log a fold's trial
_REFIT = 1.2  # of a member's epochs, since the folds' networks go on when they are retrained


class Forecast(NamedTuple):
    """The seconds that a setting is expected to take."""

    shape: str  # the same for settings that share their compiled programs
    an_epoch: float
    setup: float  # for all folds: compiling, or a table of features
    copying: float = 0.0  # the same for the augmented copies in that table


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


def retraining_share(family: Config, screened: bool) -> float:
    """Give the share of a member's training that its fold repeats before the test.

    Under a budget or after screening, a network goes on from the weights in hand. Otherwise it starts anew.
    """
    if not family.split.retrain or family.split.validation == "none":
        return 0.0
    goes_on = family.model.has_epochs and (screened or family.sweep.budget is not None)
    return FINE_TUNING if goes_on else 1.0


def closing_share(family: Config, screened: bool, folds: int) -> float:
    """Give a member's retraining and one fold's part of its refit, as a multiple of its training on that fold."""
    refit = _REFIT / folds / family.train.seeds if family.refit else 0.0
    return retraining_share(family, screened) + refit


def _augmentation(proposal: Proposal) -> dict[str, object]:
    return {key: value for key, value in proposal.point.items() if key.startswith("augment.")}


class Costs:
    """Costs on one fold. A trial that has ended costs what it took, and any other what is forecast."""

    def __init__(self, spaces: Mapping[str, Space], forecasts: Forecasts) -> None:
        self.forecasts = forecasts
        self._spaces = spaces

    def epochs(self, proposal: Proposal) -> int:
        """Give the epochs that a proposal trains for."""
        return proposal.epochs or self._spaces[proposal.family].full_epochs(proposal.point)

    def training(self, tried: Tried) -> float:
        """Give the cost of a trial's own lanes."""
        if tried.outcome:
            return tried.outcome.seconds
        if tried.repeats:
            return 0.0
        return self.forecasts.of(tried.proposal).an_epoch * self.epochs(tried.proposal)

    def an_epoch(self, proposal: Proposal, history: History) -> float:
        """Forecast an epoch of a setting, from the trials of its shape if there are any."""
        timed = [tried for tried in of_family(history, proposal.family) if tried.value is not None]
        timed = [tried for tried in timed if not tried.repeats]
        forecast = self.forecasts.of(proposal)
        alike = [tried for tried in timed if self.forecasts.of(tried.proposal).shape == forecast.shape]
        return fmean([self.training(tried) / self.epochs(tried.proposal) for tried in alike] or [forecast.an_epoch])

    def setup(self, proposal: Proposal, history: History) -> float:
        """Forecast what a setting needs before it trains: a table of features, or programs of a new shape."""
        earlier = of_family(history, proposal.family)
        forecast = self.forecasts.of(proposal)
        if not self._spaces[proposal.family].cheap:
            is_compiled = any(self.forecasts.of(tried.proposal).shape == forecast.shape for tried in earlier)
            return 0.0 if is_compiled else forecast.setup / self.forecasts.folds

        table = 0.0 if earlier else forecast.setup / self.forecasts.folds
        if any(_augmentation(tried.proposal) == _augmentation(proposal) for tried in earlier):
            return table
        sharers = self.forecasts.folds if proposal.crossing != "none" or not earlier else 1
        return table + forecast.copying / sharers

    def of_trials(self, history: History, first: int) -> float:
        """Give all that the trials from this position on have cost, or will."""
        total = 0.0
        for position, tried in enumerate(history[first:], first):
            total += self.training(tried) + OVERHEAD
            if tried.outcome:
                total += tried.outcome.setup_seconds + tried.outcome.crossing_seconds
            is_cheap = self._spaces[tried.proposal.family].cheap
            if not (tried.outcome and is_cheap):  # a network was compiled for its forecast, before its trial began
                total += self.setup(tried.proposal, history[:position])
        return total

    def retraining(self, tried: Tried) -> float:
        """Give the cost of retraining a member before its fold's test."""
        share = retraining_share(self._spaces[tried.proposal.family].config, True)
        return self.training(tried) * share * self.forecasts.growth(tried.proposal)

    def closing(self, proposal: Proposal) -> float:
        """Give what a member costs after the search, as a multiple of its training."""
        share = closing_share(self._spaces[proposal.family].config, True, self.forecasts.folds)
        return share * self.forecasts.growth(proposal)

    @staticmethod
    def test(tried: Tried, history: History) -> float:
        """Give the cost of predicting the test part once. A running trial costs as its family's latest did."""
        alike = [tried] if tried.outcome or tried.repeats else of_family(history, tried.proposal.family)
        return next((other.outcome.test_seconds for other in reversed(alike) if other.outcome), 0.0)

    def tests(self, history: History) -> float:
        """Give the cost of each trial's own test score, at the end."""
        return sum(self.test(tried, history) for tried in history)

    def member_tests(self, tried: Tried, history: History) -> float:
        """Give the cost of testing a member, before and after it is retrained."""
        retrains = self._spaces[tried.proposal.family].config.split.retrain
        return (2 if retrains else 1) * self.test(tried, history)

    def table_again(self, tried: Tried) -> float:
        """Give the cost of a member's features, which a long search pushes out of the workers' memory."""
        return tried.outcome.setup_seconds if tried.outcome and self._spaces[tried.proposal.family].cheap else 0.0

    def member(self, tried: Tried, history: History) -> float:
        """Give all that a trial will cost after the search, if it is chosen."""
        return self.training(tried) * self.closing(tried.proposal) + self.member_tests(tried, history)
