"""What a sweep tells each of its trackers. `curves` is [lane, epoch, (loss, *METRICS)]."""

from typing import Protocol

import numpy as np

from harjax.config.schema import Config
from harjax.runs.records import TrialRecord


class Tracker(Protocol):
    """Anything that follows a sweep's trials."""

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        """Note that a trial has finished an epoch."""

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        """Note that a trial is complete, pruned or failed."""
