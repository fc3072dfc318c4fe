"""Which settings mattered. An effect is claimed only where trials of one family and length support it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from harjax.analysis import statistics, tables
from harjax.analysis.formats import cell
from harjax.runs.stored import StoredRun

_MOST_LEVELS = 5  # a key with more numbers than this is tested by thirds of its range
_LEAST_FREEDOM = 4  # degrees, below which a test could show nothing
_NEGLIGIBLE = 0.01  # of the best level's score: an effect that is surely smaller counts as none


class Size(NamedTuple):
    """By how much one level of a key scores higher than another, with the 95% interval of that."""

    higher: str
    lower: str
    difference: float
    low: float
    high: float


@dataclass(frozen=True)
class Effect:
    """How the score of one family's trials depends on one searched key."""

    family: str
    screening: bool
    key: str
    levels: pd.Series  # of each trial, as ordered categories
    scores: pd.Series  # of each trial, corrected for how easy its folds are
    p: float  # NaN if there are too few trials to tell
    size: Size | None  # between the levels that differ most

    @property
    def is_ruled_out(self) -> bool:
        """Whether the trials show that any effect is negligible."""
        return self.size is not None and not self.supported and self.size.high <= _NEGLIGIBLE * abs(self.means.iloc[0])

    @property
    def supported(self) -> bool:
        return self.p < statistics.ALPHA

    @property
    def means(self) -> pd.Series:
        """The mean score at each level, the best first."""
        return self.scores.groupby(self.levels, observed=True).mean().sort_values(ascending=False)


def _levels(values: pd.Series) -> pd.Series:
    if values.nunique() > _MOST_LEVELS and pd.api.types.is_numeric_dtype(values) and values.notna().all():
        thirds = values.groupby(pd.qcut(values, 3, duplicates="drop"), observed=True)
        names = thirds.transform("min").map(cell) + "–" + thirds.transform("max").map(cell)
    else:
        names = values.map(lambda value: cell(value) or "null")
    order = values.sort_values().index if pd.api.types.is_numeric_dtype(values) else values.index
    return names.astype(pd.CategoricalDtype(names[order].unique(), ordered=True))


def _design(levels: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Give [trial, column]: a constant, and a column for each level of these keys."""
    return np.column_stack([np.ones(len(levels)), *(pd.get_dummies(levels[key], dtype=float) for key in keys)])


def _unexplained(design: np.ndarray, response: np.ndarray) -> tuple[float, int]:
    """Give the residual sum of squares of a linear model, and its rank."""
    solution, _, rank, _ = np.linalg.lstsq(design, response)
    return float(np.square(response - design @ solution).sum()), int(rank)


class _Tests:
    """F-tests of keys on the ranks of the scores, so that one trial that diverged decides nothing."""

    def __init__(self, levels: pd.DataFrame, scores: pd.Series, lost_freedom: int) -> None:
        self._columns = {key: _design(levels, [key]) for key in levels}
        self._response = special.ndtri((scores.rank().to_numpy() - 0.5) / len(scores))
        self._freedom = len(scores) - lost_freedom

    def _fitted(self, keys: list[str]) -> tuple[float, int]:
        design = np.column_stack([np.ones(len(self._response)), *(self._columns[key] for key in keys)])
        return _unexplained(design, self._response)

    def p(self, key: str, given: list[str]) -> float:
        """Test what a key explains beyond some others. It is NaN if there are too few trials to tell."""
        left, rank = self._fitted([key, *given])
        without, lower = self._fitted(given)
        freedom = self._freedom - rank
        if freedom < _LEAST_FREEDOM or lower == rank:
            return np.nan
        ratio = max(without - left, 0) / (rank - lower) / (left / freedom + 1e-9)
        return float(special.fdtrc(rank - lower, freedom, ratio))

    def influential(self) -> list[str]:
        """Choose keys one by one, for as long as the next explains more than chance would."""
        chosen: list[str] = []
        while True:
            found = pd.Series({key: self.p(key, chosen) for key in self._columns if key not in chosen}, dtype=float)
            if not found.min() < statistics.ALPHA / 2:
                return chosen
            chosen.append(found.idxmin())


def p_values(levels: pd.DataFrame, scores: pd.Series, lost_freedom: int = 0) -> dict[str, float]:
    """Test what each key explains beyond the keys that matter.

    Allowing for all keys at once would use up the few trials of a search, and hide even a large effect. A sampler
    makes keys go together, so a key must also hold its own against the one that could best stand in for it.
    """
    tests = _Tests(levels, scores, lost_freedom)
    influential = tests.influential()
    found = {}
    for key in levels:
        given = [other for other in influential if other != key]
        found[key] = tests.p(key, given)
        rivals = [other for other in levels if other not in (key, *given)]
        stand_ins = [other for other in rivals if tests.p(other, given) < statistics.ALPHA]
        found[key] = float(np.max([found[key], *(tests.p(key, [*given, other]) for other in stand_ins)]))
    return found


def _size(levels: pd.DataFrame, scores: pd.Series, key: str, given: list[str]) -> Size | None:
    """Compare the two levels that differ most, allowing for some keys. The interval allows for that choice of two."""
    names = list(levels[key].cat.categories)
    design = _design(levels, [key, *given])
    left, rank = _unexplained(design, scores.to_numpy())
    freedom = len(scores) - rank
    _, rank_without = _unexplained(_design(levels, given), scores.to_numpy())
    is_confounded = rank < rank_without + len(names) - 1
    if freedom < _LEAST_FREEDOM or is_confounded:
        return None
    weights = np.linalg.pinv(design)[1 : 1 + len(names)]  # of each trial's score in each level's mean
    means = weights @ scores.to_numpy()
    contrast = weights[means.argmax()] - weights[means.argmin()]
    pairs = len(names) * (len(names) - 1) / 2
    standard_error = np.sqrt(left / freedom * (contrast @ contrast))
    margin = special.stdtrit(freedom, 1 - statistics.ALPHA / 2 / pairs) * standard_error  # with Bonferroni's correction
    difference = float(np.ptp(means))
    return Size(names[means.argmax()], names[means.argmin()], difference, difference - margin, difference + margin)


def of_like_trials(family: str, trials: pd.DataFrame, folds: pd.DataFrame, keys: list[str]) -> list[Effect]:
    """Test each key among trials of one family and length. `folds` has the score of each on each of its folds."""
    usual = folds.groupby("fold").score.transform("mean")
    scores = (folds.score - usual + folds.score.mean()).groupby(folds.trial).mean()[trials.index]
    levels = pd.DataFrame({key: _levels(trials[key]) for key in keys if trials[key].nunique(dropna=False) > 1})
    shared = len(folds) == len(trials) * folds.fold.nunique()
    found = p_values(levels, scores, 0 if shared else folds.fold.nunique() - 1) if len(levels) else {}
    effects = []
    for key, p in found.items():
        given = [other for other in found if other != key and found[other] < statistics.ALPHA]
        size = None if np.isnan(p) else _size(levels, scores, key, given)
        effects.append(Effect(family, bool(trials.screening.iloc[0]), key, levels[key], scores, p, size))
    return effects


def effects_of(run: StoredRun) -> list[Effect]:
    """Give each key that varied, in each set of trials that can be compared. The winner's family comes first."""
    if not run.summary["best"]:
        return []
    folds = tables.choosing_scores(run).groupby(["trial", "fold"])[run.summary["metric"]].mean()
    folds = folds.rename("score").reset_index()
    trials = tables.trials(run).set_index("number")
    trials = trials[trials.same_as.isna() & trials.index.isin(folds.trial)]
    if "family" not in trials:
        trials["family"] = next(iter(run.info.spaces))
    lengths = {record.number: record.planned_epochs or 0 for record in run.records}

    found = []
    for (family, _, _), alike in trials.groupby(["family", "screening", trials.index.map(lengths)]):
        found += of_like_trials(family, alike, folds[folds.trial.isin(alike.index)], list(run.info.spaces[family]))
    found = [replace(effect, p=p) for effect, p in zip(found, statistics.holm([effect.p for effect in found]))]
    winning = run.summary["best"]["params"].get("family")
    return sorted(found, key=lambda effect: (effect.family != winning, effect.family, -len(effect.scores)))
