"""A sweep over takes as a scikit-learn estimator, of classes or of a number."""

import json
import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import (
    Tags,
    assert_all_finite,
    check_array,
    check_consistent_length,
    check_random_state,
    column_or_1d,
)
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from harjax.after.fine_tuning import check_output
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError
from harjax.runs.files import write_atomically
from harjax.runs.model_files import read_model
from harjax.sweep.experiment import prepare
from harjax.sweep.job import run_experiment, stopwatch
from harjax.text import caseless, tidy
from harjax.units.labeller import Labeller

log = logging.getLogger("harjax")

_NO_GROUPS = (
    "fit got no groups, so the search cannot choose what suits new people. "
    "In cross_val_score, groups= reaches only the splitter: also give params={'groups': groups}."
)
_MOST_FOLDS = 5
_TARGET = "the number to predict"  # as the name of a column
_SMOOTHER = 0.7  # steps along one axis that are under this share of those along the other show that it is time


def _takes(X: Any) -> list[np.ndarray]:
    """Check an array of takes or a list of them, and give each with two axes. An array [take, time] has one channel."""
    if isinstance(X, list | tuple) or (getattr(X, "dtype", None) == np.dtype(object) and np.ndim(X) == 1):
        takes = [check_array(take, dtype=np.float32, ensure_2d=False) for take in X]
    else:
        takes = list(check_array(X, dtype=np.float32, allow_nd=True))
    return [take[:, None] if take.ndim == 1 else take for take in takes]


def _channels_come_first(takes: list[np.ndarray], channels: int | None) -> bool:
    """Say whether takes are [channel, time], as in aeon and sktime. `channels` is their number, if that is known.

    Where the shapes allow both, the longer axis is time, unless the signal is much smoother along the shorter one.
    """
    if not takes or any(take.ndim != 2 for take in takes):
        return False
    heights = {take.shape[0] for take in takes}
    widths = {take.shape[1] for take in takes}
    if channels:
        return heights == {channels} and widths != {channels}
    if len(heights) > 1 or min(widths) <= max(heights):
        return False
    if len(widths) > 1 or max(heights) == 1:
        return True
    down, across = (np.mean([np.abs(np.diff(take, axis=axis)).mean() for take in takes]) for axis in (0, 1))
    return bool(down > _SMOOTHER * across)


def _in_shape(takes: list[np.ndarray], channels: int | None, channels_first: bool) -> list[np.ndarray]:
    """Give the takes as [time, channel], or raise if they do not all have the same channels."""
    if channels_first:
        takes = [take.T for take in takes]
    widths = {take.shape[1] if take.ndim == 2 and len(take) else None for take in takes}
    if len(widths) != 1 or None in widths or (channels and widths != {channels}):
        found = sorted({take.shape for take in takes})[:3]
        raise ValueError(f"Each take should be [time, {channels or 'channel'}], with the same channels; got {found}.")
    return takes


def _distinct_names(values: np.ndarray, what: str) -> list[str]:
    names = [tidy(value) for value in values.tolist()]
    if len({caseless(name) for name in names} - {""}) < len(names):
        raise ValueError(f"The {what} must differ by more than their case or spaces, and none may be empty.")
    return names


class _SweepEstimator(BaseEstimator):
    """What the classifier and the regressor share."""

    # With scikit-learn's metadata routing on, `fit` gets the groups without being asked to request them.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        rate: float = 50.0,
        budget: float | None = 60.0,
        *,
        channels: Sequence[str] | None = None,
        config: str = "best",
        overrides: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.rate = rate
        self.budget = budget
        self.channels = channels
        self.config = config
        self.overrides = overrides
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.non_deterministic = self.budget is not None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_runtime"}

    def _keys(self, channels: int, folds: int | None) -> dict[str, Any]:
        """Give the config's keys for the estimator's arguments."""
        numbered = [f"channel_{number + 1}" for number in range(channels)]
        keys = {
            "unit": "take",
            "unknown": False,  # an estimator's labels are all among its classes
            "data.axes": "as_written",  # and each take's label depends on that take alone
            "seed": int(check_random_state(self.random_state).randint(2**31)),
            "data.rate": self.rate,
            "data.channels": list(map(str, numbered if self.channels is None else self.channels)),
            "sweep.budget": self.budget,
            "wandb.mode": "disabled",
        }
        if folds:
            keys |= {"split.kind": "recordings", "split.folds": int(np.clip(folds, 2, _MOST_FOLDS))}
        return keys

    def _checked(self, X: Any, y: Any, groups: Any) -> tuple[list[np.ndarray], np.ndarray]:
        """Give the takes as [time, channel], and `y` with one axis."""
        takes = _takes(X)
        named = None if self.channels is None else len(self.channels)
        channels_first = _channels_come_first(takes, named)
        takes = _in_shape(takes, named, channels_first)
        if channels_first and not named:
            words = "The takes are read as [channel, time], with %d channels. If they are not, name the `channels`."
            log.warning(words, takes[0].shape[1])
        y = column_or_1d(y, warn=True)
        assert_all_finite(y, input_name="y")
        check_consistent_length(takes, y, groups)
        return takes, y

    def _sweep(self, takes: list[np.ndarray], answers: dict[str, Any], groups: Any, fewest: int, clock: Any) -> None:
        """Run the search. `answers` has a column's name and its value for each take. `fewest` bounds the folds."""
        if groups is None:
            log.warning("%s", _NO_GROUPS)
        people, person = np.unique(np.full(len(takes), "unknown") if groups is None else groups, return_inverse=True)
        subjects = _distinct_names(people, "groups")
        keys = self._keys(takes[0].shape[1], fewest if len(people) < 2 else None)
        if _TARGET in answers:
            keys["data.columns.target"] = _TARGET
        data = []
        for number, take in enumerate(takes):
            columns = {name: values[number] for name, values in answers.items()} | {"subject": subjects[person[number]]}
            data.append(pd.DataFrame(take, columns=keys["data.channels"]).assign(**columns))

        with tempfile.TemporaryDirectory(prefix="harjax-") as scratch:
            overrides = (keys, dict(self.overrides or {}), {"output": scratch, "refit": True})
            try:
                folder = run_experiment(prepare(self.config, overrides, data, None), clock)
            except HarjaxError as error:
                raise ValueError(str(error)) from error
            files = [path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]
            self._files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
            self._members = read_model(folder)
        self.summary_ = json.loads(self._files["summary.json"])
        self._runtime: Runtime | None = None

    def _probabilities(self, X: Any) -> np.ndarray:
        """Give [take, output] of the stored model."""
        check_is_fitted(self)
        runtime = getattr(self, "_runtime", None) or Runtime(self._members)
        self._runtime = runtime
        found = []
        takes = _takes(X)
        channels = len(runtime.stored.channels)
        for take in _in_shape(takes, channels, _channels_come_first(takes, channels)):
            labeller = Labeller(runtime)
            labeller.push(take)
            found.append(labeller.flush().decoded.probabilities[0].astype(float))
        return np.array(found) / np.sum(found, axis=1, keepdims=True)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the run into a new folder, for `load_run`, `load_model` and the commands. Give its path."""
        check_is_fitted(self)
        folder = Path(path).expanduser()
        check_output(folder)
        for name, content in self._files.items():
            write_atomically(folder / name, content)
        return folder


class Classifier(ClassifierMixin, _SweepEstimator):
    """Searches for the model that names whole takes best, as `harjax sweep best unit=take` does.

    Args:
        rate: the samples a second.
        budget: the seconds that `fit` may take. With None, set `sweep.trials` in the overrides.
        channels: their names, such as `acc_x`. These tell which belong to one sensor, which helps.
        config: a shipped config or a path.
        overrides: further keys of the config, by their dotted names.
        random_state: seeds the folds and the training. A budget still makes the result depend on the clock.

    After `fit`, `summary_` has the contents of the run's `summary.json`, with its nested score.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> "Classifier":
        """Run the search.

        Args:
            X: The takes, as an array [take, time, channel] or as a list of arrays [time, channel].
            y: The class of each take.
            groups: The person of each take, so that the search chooses what suits new people.

        Returns:
            This estimator.

        Raises:
            ValueError: If the takes differ in their channels, there is only one class, or no trial fits the budget.

        Example:
            ```python
            labels = harjax.Classifier(rate=50, budget=60).fit(takes, names, groups=people).predict(new_takes)
            ```
        """
        clock = stopwatch()
        takes, y = self._checked(X, y, groups)
        check_classification_targets(y)
        classes, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(classes) < 2:
            raise ValueError("The takes are all of one class, and at least two classes are needed.")
        names = _distinct_names(classes, "classes")
        self._sweep(takes, {"label": [names[label] for label in labels]}, groups, counts.min(), clock)
        self.classes_ = classes
        self._order = [self._members[0].classes.index(name) for name in names]
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give [take, class], in the order of `classes_`."""
        return self._probabilities(X)[:, self._order]

    def predict(self, X: Any) -> np.ndarray:
        """Give the class of each take."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class Regressor(RegressorMixin, _SweepEstimator):
    """Searches for the model that predicts a number of whole takes best, as `data.columns.target` does.

    Args:
        rate: the samples a second.
        budget: the seconds that `fit` may take. With None, set `sweep.trials` in the overrides.
        channels: their names, such as `acc_x`. These tell which belong to one sensor, which helps.
        config: a shipped config or a path.
        overrides: further keys of the config, by their dotted names.
        random_state: seeds the folds and the training. A budget still makes the result depend on the clock.

    After `fit`, `summary_` has the contents of the run's `summary.json`, with its nested score.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> "Regressor":
        """Run the search.

        Args:
            X: The takes, as an array [take, time, channel] or as a list of arrays [time, channel].
            y: The number of each take.
            groups: The person of each take, so that the search chooses what suits new people.

        Returns:
            This estimator.

        Raises:
            ValueError: If the takes differ in their channels, the number never varies, or no trial fits the budget.

        Example:
            ```python
            values = harjax.Regressor(rate=50, budget=60).fit(takes, speeds, groups=people).predict(new_takes)
            ```
        """
        clock = stopwatch()
        takes, y = self._checked(X, y, groups)
        self._sweep(takes, {_TARGET: y.astype(float)}, groups, len(takes), clock)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give the value of each take."""
        probabilities = self._probabilities(X)
        assert self._members[0].scale is not None
        return self._members[0].scale.values(probabilities)

    def predict_interval(self, X: Any) -> np.ndarray:
        """Give [take, (low, high)]: the 90% interval of each value, which was fitted on takes that were held out."""
        values = self.predict(X)
        assert self._members[0].scale is not None
        return np.column_stack(self._members[0].scale.interval(values, self._members[0].decoder.spread))
