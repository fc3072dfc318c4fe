"""Which settings mattered. An effect is claimed only where trials of one family and length support it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from harjax.analysis import statistics, tables
from harjax.analysis.formats import cell
from harjax.runs.stored import StoredRun

_MOST_LEVELS = 5  # a key with more numbers than this is tested by thirds of its range
_LEAST_FREEDOM = 4


@dataclass(frozen=True)
class Effect:
    family: str
    screening: bool
    key: str
    levels: pd.Series  # of each trial, as ordered categories
    scores: pd.Series  # of each trial, corrected for how easy its folds are
    p: float  # NaN if there are too few trials to tell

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


def _unexplained(columns: list[np.ndarray], response: np.ndarray) -> tuple[float, int]:
    """The residual sum of squares of a linear model with a constant, and its rank."""
    design = np.column_stack([np.ones(len(response)), *columns])
    solution, _, rank, _ = np.linalg.lstsq(design, response)
    return float(np.square(response - design @ solution).sum()), int(rank)


def p_values(levels: pd.DataFrame, scores: pd.Series, lost_freedom: int = 0) -> dict[str, float]:
    """Give for each key the F-test of what it explains beyond all the others.

    It is made on the scores' ranks, so that one trial that diverged decides nothing.
    """
    response = special.ndtri((scores.rank().to_numpy() - 0.5) / len(scores))
    columns = {key: pd.get_dummies(levels[key], dtype=float).to_numpy() for key in levels}
    left, rank = _unexplained(list(columns.values()), response)
    freedom = len(scores) - rank - lost_freedom
    found = dict.fromkeys(columns, np.nan)
    for key in columns if freedom >= _LEAST_FREEDOM else ():
        without, lower = _unexplained([own for other, own in columns.items() if other != key], response)
        if lower < rank:
            ratio = max(without - left, 0) / (rank - lower) / (left / freedom + 1e-9)
            found[key] = float(special.fdtrc(rank - lower, freedom, ratio))
    return found


def _of_alike(family: str, trials: pd.DataFrame, folds: pd.DataFrame, keys: list[str]) -> list[Effect]:
    """`folds` has the score of each of these trials on each fold."""
    usual = folds.groupby("fold").score.transform("mean")
    scores = (folds.score - usual + folds.score.mean()).groupby(folds.trial).mean()[trials.index]
    levels = pd.DataFrame({key: _levels(trials[key]) for key in keys if trials[key].nunique(dropna=False) > 1})
    shared = len(folds) == len(trials) * folds.fold.nunique()
    found = p_values(levels, scores, 0 if shared else folds.fold.nunique() - 1) if len(levels) else {}
    return [Effect(family, bool(trials.screening.iloc[0]), key, levels[key], scores, p) for key, p in found.items()]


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
        found += _of_alike(family, alike, folds[folds.trial.isin(alike.index)], list(run.info.spaces[family]))
    found = [replace(own, p=p) for own, p in zip(found, statistics.holm([own.p for own in found]))]
    winning = run.summary["best"]["params"].get("family")
    return sorted(found, key=lambda own: (own.family != winning, own.family, -len(own.scores)))
