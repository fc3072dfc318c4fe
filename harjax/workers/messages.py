"""What the coordinator and a worker say to each other. Each request gets one reply."""

from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.splits import Fold
from harjax.metrics import Scoring
from harjax.runs.model_files import StoredModel
from harjax.training.results import Epoch, Result


class Task(NamedTuple):
    """A recipe, the folds to train it on, and the epoch to stop at if that is not its last."""

    recipe: Recipe
    folds: list[Fold]
    epochs: int | None = None


class Start(NamedTuple):
    """Drop whatever is running, and train this task for one epoch."""

    task: Task
    scoring: Scoring
    checkpoint_seconds: float
    checkpoint: bytes | None


class Continue(NamedTuple):
    """One more epoch, or the result if none is left."""


class Conclude(NamedTuple):
    """Fit the reference forest, refit the winner, and retrain each fold's choice."""

    scoring: Scoring
    forest: Task
    refit: Task | None
    retrain: list[Task]  # one a fold, or none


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
    forest: Result | None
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
