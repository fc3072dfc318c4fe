"""Figures of how the trials' scores go with their settings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREY, NothingToPlot, canvas, text
from harjax.analysis.effects import Effect, effects_of
from harjax.analysis.sentences import measure_of
from harjax.runs.stored import StoredRun

_LEAST_FOR_IMPORTANCE = 4


def _first_set(run: StoredRun) -> list[Effect]:
    """Give the keys of the largest set of like trials, in the winner's family if any varied there."""
    found = effects_of(run)
    if not found:
        raise NothingToPlot("it needs 2 complete trials of one family and length, with different settings")
    return [effect for effect in found if effect.scores is found[0].scores]


def _score_label(run: StoredRun, effect: Effect) -> str:
    return measure_of(run).heading(f"{run.compared_on} {run.summary['metric']} of {text(effect.family)}")


def _draw(ax: Any, effect: Effect, factor: int) -> None:
    names = list(effect.levels.cat.categories)
    ax.plot(factor * effect.scores, effect.levels.cat.codes, "o", color=GREY, markersize=4, alpha=0.7, label="a trial")
    ax.plot(factor * effect.means[names], range(len(names)), "D", color=BLUE, label="their mean")
    ax.set_yticks(range(len(names)), [text(name, 18) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_title(text(effect.key), size=9)


def one_effect(run: StoredRun, effect: Effect) -> Figure:
    """Draw the trials' scores at each value of one key."""
    figure, ax = canvas(1.3 + 0.25 * len(effect.means))
    _draw(ax, effect, measure_of(run).factor)
    ax.set_xlabel(_score_label(run, effect))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def effects(run: StoredRun) -> Figure:
    """Draw the trials' scores for each key that varied, and say of each whether the trials support an effect."""
    found = _first_set(run)
    columns = min(3, len(found))
    rows = -(-len(found) // columns)
    figure, axes = canvas(0.4 + 1.8 * rows, rows, columns, sharex=True, squeeze=False)
    for ax, effect in zip(axes.flat, found):
        _draw(ax, effect, measure_of(run).factor)
        verdict = "no effect" if effect.is_ruled_out else "cannot tell"
        if effect.supported:
            verdict = "has an effect"
        ax.set_title(f"{text(effect.key)}: {verdict}", size=9)
    for ax in axes.flat[len(found) :]:
        ax.set_visible(False)
    figure.supxlabel(_score_label(run, found[0]), fontsize=9)
    return figure


def importance(run: StoredRun) -> Figure:
    """Draw the permutation importance of each key in a random forest that predicts the trials' scores."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.inspection import permutation_importance

    found = _first_set(run)
    scores = found[0].scores
    if len(found) < 2 or len(scores) < _LEAST_FOR_IMPORTANCE or scores.nunique() < 2:
        raise NothingToPlot(f"it needs 2 searched keys and {_LEAST_FOR_IMPORTANCE} like trials whose scores differ")
    codes = np.column_stack([effect.levels.cat.codes for effect in found])
    forest = RandomForestRegressor(40, random_state=0).fit(codes, scores)
    drops = permutation_importance(forest, codes, scores, n_repeats=4, random_state=0).importances_mean.clip(0)
    shares = pd.Series(drops / max(drops.sum(), 1e-12), [effect.key for effect in found]).sort_values()

    figure, ax = canvas(0.9 + 0.28 * len(found))
    ax.bar_label(ax.barh([text(key) for key in shares.index], shares, color=BLUE), fmt="{:.0%}", padding=3)
    ax.set_xlim(0, 1.1 * max(shares.max(), 0.1))
    ax.set_xlabel(f"share of importance, from {len(scores)} trials of {text(found[0].family)}; a rough guide")
    return figure
