"""What loading, thinning and splitting must keep together. Each unit has one of these."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from harjax.config.sections import SplitConfig
from harjax.data import episodes, numbers, takes, thinning, validation
from harjax.data.dataset import Dataset, Notes, Recording
from harjax.data.target import Scale
from harjax.data.validation import Parts
from harjax.errors import HarjaxError


class Strata(ABC):
    """The rules by which a unit's examples are kept whole."""

    def joined(self, recordings: Iterable[Recording]) -> Iterable[Recording]:
        """Let pieces continue one another if they are one example, although gaps in the clock have cut it."""
        return recordings

    def thinned(self, recordings: list[Recording], most: int, rate: float, notes: Notes) -> list[Recording]:
        """Give weighted recordings of about `most` samples, that stand for all of these."""
        return recordings

    def with_bins(self, data: Dataset, name: str, scale: Scale | None) -> Dataset:
        """Give data whose target is a number, with its labels. `scale` is that of a stored model."""
        return numbers.with_bins(data, name, False, scale)

    def labelled(self, data: Dataset) -> Dataset:
        """Give the data with the labels that its examples are trained and scored on."""
        return data

    def check(self, split: SplitConfig) -> None:  # noqa: B027
        """Raise if this kind of split would cut an example."""

    @abstractmethod
    def from_within(self, data: Dataset, spans: np.ndarray, window: int, rng: np.random.Generator) -> Parts:
        """Divide spans into a train and a validation part that both have each class, as far as they can.

        `window` is the length of a model's window, in samples.
        """


@dataclass(frozen=True)
class WholeEvents(Strata):
    """A recording may be cut anywhere between its events."""

    needs_whole_windows: bool = True  # a piece that is shorter than a window is of no use

    def thinned(self, recordings: list[Recording], most: int, rate: float, notes: Notes) -> list[Recording]:
        return thinning.thinned(recordings, most, rate, notes)

    def from_within(self, data: Dataset, spans: np.ndarray, window: int, rng: np.random.Generator) -> Parts:
        if episodes.holds_events(data, spans):
            train, held = validation.latest_episodes(data, spans)
            if validation.has_activity(data, held):
                return train, held
        return validation.ends_of_activities(data, spans, window, self.needs_whole_windows)


class WholeTakes(Strata):
    """A recording has one label, and is never cut or left out."""

    def joined(self, recordings: Iterable[Recording]) -> Iterable[Recording]:
        return takes.whole_takes(recordings)

    def labelled(self, data: Dataset) -> Dataset:
        return takes.with_one_label_each(data)

    def with_bins(self, data: Dataset, name: str, scale: Scale | None) -> Dataset:
        return numbers.with_bins(data, name, True, scale)

    def check(self, split: SplitConfig) -> None:
        if split.kind in ("time", "blocks", "windows"):
            raise HarjaxError(
                f"unit: take needs whole takes, and a split by {split.kind} cuts them. "
                "Record each class at least twice, and split by subjects or recordings."
            )

    def from_within(self, data: Dataset, spans: np.ndarray, window: int, rng: np.random.Generator) -> Parts:
        return validation.some_takes(data, spans, rng)


WHOLE_EVENTS = WholeEvents()
