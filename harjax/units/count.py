"""`unit: count`: single moments are found, such as steps. They are labelled by sample, and most steps are Null."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.dataset import Dataset
from harjax.labelling.decoder import Decoded
from harjax.units.base import Layout
from harjax.units.framing import Steps
from harjax.units.sample import SampleLayout, Samples


class Counts(Samples):
    """The unit whose answers are single moments."""

    name = "count"
    defaults: ClassVar = {"data.marks": True}
    step_seconds = 1 / 15

    def layout(self, recipe: Recipe, rate: float) -> Layout:
        by_sample = super().layout(recipe, rate)
        return CountLayout(by_sample.length, by_sample.hop, by_sample.after)

    def advice(self, data: Dataset) -> str | None:
        return None


COUNTS = Counts()


@dataclass(frozen=True)
class CountLayout(SampleLayout):
    """The layout of a model by sample, whose steps that are not Null are its moments."""

    unit = COUNTS

    def answers(self, steps: Steps, null: int | None) -> Steps:
        """Keep the steps that are answers: those that are not Null, each at its middle."""
        is_moment = (steps.decoded.labels != null) & (steps.first % self.hop == 0)
        middles = np.minimum(steps.first + self.hop // 2, steps.last)[is_moment]
        return Steps(middles, middles, Decoded(*(column[is_moment] for column in steps.decoded)))
