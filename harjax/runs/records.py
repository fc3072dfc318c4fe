"""What is stored about a run, about each of its trials, and about its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from harjax.config.sections import UnitName
from harjax.data.crossing import View
from harjax.data.target import Classes, Counted, read_scale
from harjax.labelling.amounts import scoring_of
from harjax.labelling.decision import Decision
from harjax.labelling.scoring import Scoring
from harjax.metrics import metric_name
from harjax.runs.files import FORMAT
from harjax.units import unit_named
from harjax.units.base import Unit

State = Literal["complete", "pruned", "failed"]
# Whether each lane serves only its fold, or also the fold that tests its validation part, or has further lanes too.
Crossing = Literal["none", "folds", "pairs"]
Lanes = list[dict[str, Any]]  # for each fold and seed: those two numbers, and the scores of each part by its name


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
    unit: UnitName  # what every trial is scored by
    seeds: int = 1
    null: int | None = None  # the class that is no event
    everyday: int | None = None  # the class that `data.background` added
    scale: dict[str, Any] | None = None  # the bins of a number
    counted_from: Counted | None = None
    background_hash: str | None = None
    has_events: bool = False  # labels change inside the test parts, and every moment is labelled
    snippets: bool = False  # the test's labels are short stretches amid unlabelled time, which show no rate
    code: dict[str, str] = field(default_factory=dict)  # a fingerprint of the user's code, by the key that names it
    corrected: str | None = None  # how much `data.corrections` changed, in words
    tested_labels: dict[str, dict[str, float]] = field(default_factory=dict)  # by which runs are found comparable
    format: int = FORMAT
    count_predicted: bool = False  # its macro F1 counts a zero for each class that is only predicted
    has_predictions: bool = True  # its result stores the test's predictions

    @property
    def scored_by(self) -> Unit:
        """The unit itself, of which `unit` is the name."""
        return unit_named(self.unit)

    @property
    def target(self) -> Classes:
        """What its models predict."""
        return Classes(
            tuple(self.classes), self.null, self.unscored, self.everyday, read_scale(self.scale), self.counted_from
        )

    @property
    def spaces(self) -> dict[str, dict[str, Any]]:
        """Each family's search space, by its name."""
        others = {name: family["sweep.space"] for name, family in self.settings.get("sweep.families", {}).items()}
        return {self.settings["model.name"].rpartition(":")[2]: self.settings["sweep.space"]} | others

    @property
    def searched(self) -> list[str]:
        """The keys in which trials differ."""
        keys = list(dict.fromkeys(key for space in self.spaces.values() for key in space))
        return ["family", *keys] if len(self.spaces) > 1 else keys

    @property
    def validated(self) -> bool:
        """Whether the folds have a validation part to choose by."""
        return self.settings["split.validation"] != "none"

    def model_of(self, params: dict[str, Any]) -> str:
        """Give the name under which a trial is ranked among the families."""
        return (params.get("model.name") or params.get("family") or next(iter(self.spaces))).rpartition(":")[2]

    def score_of(self, value: float | None) -> float | None:
        """Give the metric that a trial's stored value stands for. An error is stored negated."""
        return None if value is None else self.scoring.sign * value

    @cached_property
    def scoring(self) -> Scoring:
        """How this run's labels or amounts are scored."""
        source = self.settings["sweep.metric"]
        return scoring_of(
            self.target,
            self.rate,
            self.settings["window.length"] if self.scale and self.unit == "window" else 1,
            metric=metric_name(source),
            by_sample=self.scored_by.has_moments,
            count_predicted=self.count_predicted,
            source=source,
        )


@dataclass(frozen=True)
class Planned:
    """A trial that has its number: one setting, on the folds that asked for it."""

    number: int
    params: dict[str, Any]
    folds: list[int]
    planned_epochs: int | None = None  # where they are not the config's
    screening: bool = False  # a short run, to see whether the setting deserves a full one
    same_as: int | None = None  # the earlier trial whose result this one reuses
    crossing: Crossing = "none"


@dataclass(frozen=True)
class Outcome:
    """How a trial went on one fold. It is all that this fold's search may know of the trial."""

    fold: int
    state: State
    value: float | None = None  # its validation score, averaged over the seeds
    progress: list[float] = field(default_factory=list)  # the best value so far, after each epoch
    seconds: float = 0.0  # for which training and scoring kept a core or a device busy
    setup_seconds: float = 0.0  # the same for compiling, and for working out features
    reason: str = ""
    test_seconds: float = 0.0  # a forecast for predicting the test part, from its size and the pace of validation
    crossing_seconds: float = 0.0  # its share of the trial's further lanes and outputs


@dataclass(frozen=True, kw_only=True)
class TrialRecord(Planned):
    """A trial that has ended. It is complete if it is so on any fold."""

    state: State
    outcomes: list[Outcome]
    value: float | None = None  # comparable between trials, whichever folds they ran on
    reason: str = ""
    lanes: Lanes = field(default_factory=list)  # of the folds on which it is complete
    unit: str = ""  # what is scored: a sample, a take, or a window of some length
    epochs: int = 0
    parameters: int | None = None
    inference_us: float | None = None
    flash: int | None = None  # this and the next are known under a limit of size
    ram: int | None = None
    steps: int = 0
    compile_seconds: float = 0.0
    train_seconds: float = 0.0  # on the clock
    seconds: float = 0.0  # of training and scoring, on the clock
    crossed_values: dict[str, float] = field(default_factory=dict)  # by view, beyond the folds' own validation parts

    def on(self, fold: int) -> Outcome | None:
        """Give its outcome on a fold, if it ran there."""
        return next((outcome for outcome in self.outcomes if outcome.fold == fold), None)

    def values_on(self, views: Sequence[View]) -> dict[View, float]:
        """Give its scores on those of the views on which it is complete."""
        complete = [outcome for outcome in self.outcomes if outcome.state == "complete"]
        values = {View(outcome.fold).name: outcome.value or 0.0 for outcome in complete} | self.crossed_values
        return {view: values[view.name] for view in views if view.name in values}


@dataclass(frozen=True)
class Result:
    """What was chosen, and how the folds' choices did on their test parts."""

    trials: list[int]  # that there were to choose from
    rules: dict[str, Any]  # the keys that steer the choosing and no trial
    folds: list[Decision]
    model: Decision
    lanes: Lanes
    single: Lanes  # of each fold's best trial alone
    retrained: bool
    finished: bool  # the search came to its end
    device: dict[str, Any] | None = None  # the size of `model/` as C, under a limit
    starting_points: list[int] = field(default_factory=list)  # the best trial that each fold had with no search
    opening: list[int] = field(default_factory=list)  # the trials of the portfolio
    gain: dict[str, Lanes] = field(default_factory=dict)  # of the `chosen` and of those `own` ones, with no retraining
    refit_budget: float | None = None  # the budget that cut the refit short, if one did
    members_left_out: int = 0  # of `model/`, for lack of time
    baseline: Lanes = field(default_factory=list)  # for a number, the scores of the mean in training
    turned: dict[str, dict[str, str]] = field(default_factory=dict)  # the test's axes, by person or file and by place
    background: dict[str, Any] | None = None  # what `data.background` gave, and how the folds' choices did on it

    @property
    def is_ensemble(self) -> bool:
        return any(len(decision.members) > 1 for decision in [*self.folds, self.model])


def by_fold(lanes: Lanes, part: str, metric: str) -> np.ndarray:
    """Give the score of each fold that has lanes, averaged over its seeds."""
    fold = np.unique([lane["fold"] for lane in lanes], return_inverse=True)[1]
    return np.bincount(fold, [lane[part][metric] for lane in lanes]) / np.bincount(fold)
