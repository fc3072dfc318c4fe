"""What a sweep tells each of its trackers. `curves` is [lane, epoch, (loss, *METRICS)]."""

from typing import Protocol

import numpy as np

from harjax.config.schema import Config
from harjax.runs.records import TrialRecord


class Tracker(Protocol):
    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        """A trial has finished an epoch."""

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        """A trial is complete, pruned or failed."""
