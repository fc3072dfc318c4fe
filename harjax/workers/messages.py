"""What the coordinator and a worker say to each other. Each request gets one reply."""

from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.splits import Fold
from harjax.metrics import Scoring
from harjax.runs.model_files import StoredModel
from harjax.training.results import Epoch, Predictions, Result


class Task(NamedTuple):
    """A recipe, the folds to train it on, and the epoch to stop at if that is not its last."""

    recipe: Recipe
    folds: list[Fold]
    epochs: int | None = None


class Start(NamedTuple):
    """Drop whatever is running, and get ready to train this task."""

    task: Task
    scoring: Scoring
    checkpoint_seconds: float = 10.0
    checkpoint: bytes | None = None
    outputs: bool = False  # keep validation probabilities, for an ensemble


class Continue(NamedTuple):
    """One more epoch, or the result if none is left."""


class Fit(NamedTuple):
    """Train each task to its end. One with a test part gives its predictions, and one without gives its model."""

    tasks: list[Task]
    scoring: Scoring


class Hello(NamedTuple):
    """Any reply shows that the worker has started, and has loaded the data and the user's code."""


class Ready(NamedTuple):
    seconds_an_epoch: float  # a forecast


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


class Fits(NamedTuple):
    results: list[StoredModel | list[dict[str, Predictions]]]  # the predictions are by seed and test set


class Failed(NamedTuple):
    reason: str
    users_mistake: bool = False
    resources: bool = False  # memory, a disk or a library was lacking, which another machine may have


class Lost(NamedTuple):
    """The worker died or vanished before it answered."""

    reason: str
    machines_fault: bool = False  # so it is not held against the trial


Request = Start | Continue | Fit | Hello
Reply = Ready | Trained | Finished | Fits | Failed | Lost
