"""What the coordinator and a worker say to each other. Each request gets one reply."""

from typing import Any, NamedTuple

import numpy as np

from harjax.runs.model_files import StoredModel
from harjax.training.results import Epoch, Result


class Start(NamedTuple):
    """Drop whatever is running, and train this config for one epoch."""

    config: dict[str, Any]
    checkpoint: bytes | None


class Continue(NamedTuple):
    """One more epoch, or the result if none is left."""


class Conclude(NamedTuple):
    """Fit the reference forest, refit the winner unless `epochs` is None, and retrain each fold's choice."""

    config: dict[str, Any]
    trial: int
    epochs: int | None
    choices: list[tuple[dict[str, Any], int]]  # a config and its epochs for each fold, or none


class Trained(NamedTuple):
    epoch: Epoch
    curves: np.ndarray
    parameters: int
    checkpoint: bytes | None
    notes: list[str]


class Finished(NamedTuple):
    result: Result
    curves: np.ndarray
    steps: int


class Concluded(NamedTuple):
    forest: list[dict[str, float]] | None
    model: StoredModel | None
    retrained: Result | None


class Failed(NamedTuple):
    reason: str
    users_mistake: bool = False


class Lost(NamedTuple):
    """The worker died or vanished before it answered."""

    reason: str


Request = Start | Continue | Conclude
Reply = Trained | Finished | Concluded | Failed | Lost
