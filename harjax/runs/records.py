"""What is stored about a run and about each finished trial."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from harjax.metrics import Scoring, metric_name

RETRAINED = -1  # the number of the record that holds the retrained folds
ENSEMBLE = -2  # and of the one that holds the folds' ensembles


@dataclass(frozen=True)
class RunInfo:
    """Fixed when a run begins."""

    id: str
    settings: dict[str, Any]  # the keys that may not change on a resume
    data_hash: str
    classes: list[str]
    unscored: int | None
    subjects: list[str]
    channels: list[str]
    rate: float
    folds: list[dict[str, list[str]]]
    folds_hash: str
    subject_independent: bool
    test_sets: list[str]
    test_to_train: float  # the ratio of their sizes, for the corrected t-test
    versions: dict[str, str]
    format: int = 1  # a run keeps the format, and so the scoring, that it began with
    by_sample: bool = False  # the trials' windows differ, so each is scored on every sample
    code: dict[str, str] = field(default_factory=dict)  # a fingerprint of the user's code, by the key that names it

    @property
    def spaces(self) -> dict[str, dict[str, Any]]:
        """Each family's search space, by its name."""
        others = {name: own["sweep.space"] for name, own in self.settings.get("sweep.families", {}).items()}
        return {self.settings["model.name"].rpartition(":")[2]: self.settings["sweep.space"]} | others

    @property
    def searched(self) -> list[str]:
        keys = dict.fromkeys(key for space in self.spaces.values() for key in space)
        return ["family"] * (len(self.spaces) > 1) + list(keys)

    def model_of(self, params: dict[str, Any]) -> str:
        """The name under which a trial is ranked among the families."""
        return (params.get("model.name") or params.get("family") or next(iter(self.spaces))).rpartition(":")[2]

    @property
    def scoring(self) -> Scoring:
        source = self.settings["sweep.metric"]
        return Scoring(metric_name(source), self.unscored, self.by_sample, self.format == 1, source)


@dataclass(frozen=True)
class TrialRecord:
    number: int
    state: Literal["complete", "pruned", "failed"]
    params: dict[str, Any]
    value: float | None = None
    reason: str = ""
    lanes: list[dict[str, Any]] = field(default_factory=list)  # one a fold and seed
    unit: str = ""  # what is scored: a sample, or a window of some length
    epochs: int = 0
    parameters: int | None = None
    inference_us: float | None = None
    steps: int = 0
    compile_seconds: float = 0.0
    train_seconds: float = 0.0
    same_as: int | None = None  # the earlier trial whose result this one reuses
    scored: str = ""  # a hash of the test samples and their true labels
    screening: bool = False  # a short run, to see whether the point deserves a full one
    planned_epochs: int | None = None  # where a budget set them
    seconds: float = 0.0  # of training and scoring, on the clock

    def by_fold(self, part: str, metric: str) -> np.ndarray:
        """Each fold's score, averaged over its seeds."""
        folds = [lane["fold"] for lane in self.lanes]
        return np.bincount(folds, [lane[part][metric] for lane in self.lanes]) / np.bincount(folds)


Members = list[tuple[int, float]]  # trials and their weights, the best single one first


@dataclass(frozen=True)
class Choice:
    """What each fold tests, and what goes into `model/`."""

    folds: list[Members]
    model: Members

    @property
    def is_ensemble(self) -> bool:
        return any(len(members) > 1 for members in [*self.folds, self.model])
