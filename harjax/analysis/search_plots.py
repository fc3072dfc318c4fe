"""Figures about the search. They show validation scores, or test scores in a study that chooses nothing."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from harjax.analysis import tables
from harjax.analysis.canvas import BLUE, GREY, ORANGE, NothingToPlot, canvas, text
from harjax.analysis.formats import cell
from harjax.runs.stored import StoredRun

_FEW_VALUES = 6


def _label(run: StoredRun, metric: str | None = None) -> str:
    return f"{_part(run)} {metric or run.summary['metric']}"


def _part(run: StoredRun) -> str:
    return "test" if run.info.settings["split.validation"] == "none" else "validation"


def _fold_scores(run: StoredRun) -> pd.DataFrame:
    folds = tables.folds(run)
    return folds[folds.part == _part(run)]


def _complete(run: StoredRun, least: int) -> pd.DataFrame:
    trials = tables.trials(run)
    trials = trials[(trials.state == "complete") & trials.same_as.isna()]
    trials = trials[trials.number.isin(_fold_scores(run).trial)]
    if len(trials) < least:
        raise NothingToPlot(f"it needs {least} complete trials")
    return trials


def _of_family(trials: pd.DataFrame) -> str:
    return f" of {text(trials.family.iloc[0])}" if "family" in trials else ""


def _alike(run: StoredRun, least: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The largest set of complete trials of one family and stage, and its space."""
    trials = _complete(run, least)
    family = trials["family"] if "family" in trials else pd.Series(next(iter(run.info.spaces)), trials.index)
    (name, _), alike = max(trials.groupby([family, "screening"]), key=lambda group: len(group[1]))
    if len(alike) < least:
        raise NothingToPlot(f"it needs {least} complete trials of one family")
    return alike, run.info.spaces[name]


def history(run: StoredRun) -> Figure:
    trials, _ = tables.trials(run), _complete(run, 1)
    if len(trials) < 2:
        raise NothingToPlot("it needs 2 trials")
    figure, ax = canvas(3)
    for state, colour, marker in (("complete", BLUE, "o"), ("screened", GREY, "s"), ("pruned", ORANGE, "v")):
        if len(some := trials[trials.state.mask(trials.screening & (trials.state == "complete"), "screened") == state]):
            ax.plot(some.number, some.value, marker, color=colour, label=state, markersize=5)
    if len(failed := trials[trials.state == "failed"]):
        ax.plot(failed.number, np.full(len(failed), 0.03), "kx", label="failed", transform=ax.get_xaxis_transform())
    best = trials.value.where(trials.state == "complete").cummax().ffill()
    ax.step(trials.number, best, where="post", color=BLUE, linewidth=1, label="best so far")
    ax.set(xlabel="trial", ylabel=_label(run).replace("test", "train"))  # the value of a trial with no validation
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=5)
    return figure


def importance(run: StoredRun) -> Figure:
    """The permutation importance of each key in a random forest that predicts the trials' values."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.inspection import permutation_importance

    trials, space = _alike(run, 4)
    keys = [key for key in space if trials[key].nunique(dropna=False) > 1]
    if len(keys) < 2 or trials.value.nunique() < 2:
        raise NothingToPlot("it needs 2 searched keys and scores that differ")
    ranks = np.column_stack([pd.factorize(trials[key], sort=True)[0] for key in keys])
    forest = RandomForestRegressor(40, random_state=0).fit(ranks, trials.value)
    drops = np.maximum(
        permutation_importance(forest, ranks, trials.value, n_repeats=4, random_state=0).importances_mean, 0
    )
    shares = pd.Series(drops / max(drops.sum(), 1e-12), keys).sort_values()
    figure, ax = canvas(0.9 + 0.28 * len(keys))
    ax.bar_label(ax.barh([text(key) for key in shares.index], shares, color=BLUE), fmt="{:.0%}", padding=3)
    ax.set(
        xlabel=f"share of importance, from {len(trials)} complete trials{_of_family(trials)}",
        xlim=(0, 1.1 * max(shares.max(), 0.1)),
    )
    return figure


def _plain_log_axis(axis: Any) -> None:
    low, high = axis.get_view_interval()
    ticks = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)) if high > 6 * low else MaxNLocator(4)
    axis.set(major_locator=ticks, major_formatter=StrMethodFormatter("{x:,.7g}"), minor_formatter=NullFormatter())


def effects(run: StoredRun) -> Figure:
    (trials, space), metric = _alike(run, 2), run.summary["metric"]
    columns = min(3, len(space))
    rows = -(-len(space) // columns)
    figure, axes = canvas(2.4 * rows, rows, columns, sharey=True, squeeze=False)
    scores = _fold_scores(run).merge(trials, left_on="trial", right_on="number")
    for ax, (key, entry) in zip(axes.flat, space.items()):
        used, first = scores, trials.iloc[0]
        if run.info.settings["sweep.sampler"] == "one_at_a_time":  # only the trials that vary this key
            used = scores[
                np.all(
                    [scores[k].map(cell) == cell(first[k]) for k in space if k != key] or [scores.trial >= 0], axis=0
                )
            ]
        grouped = used.groupby([key, "fold" if len(run.info.folds) > 1 else "seed"], dropna=False)[metric].mean()
        means = grouped.groupby(level=0, dropna=False).agg(["mean", "sem"]).fillna({"sem": 0})
        if isinstance(entry, list) or ("step" in entry and len(means) <= _FEW_VALUES):
            names = [text(cell(value) or "null", 18) for value in means.index]
            slanted = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > 70 // columns else {}
            ax.set_xticks(x := np.arange(len(means)), names, **slanted)
            ax.set_xlim(-0.5, len(means) - 0.5)
        else:
            x = means.index.to_numpy()
        ax.errorbar(
            x, means["mean"], means["sem"], fmt="o", color=BLUE, ecolor=GREY, markersize=4, capsize=2, linewidth=0.8
        )
        if isinstance(entry, dict) and entry.get("log"):
            ax.set_xscale("log")
            _plain_log_axis(ax.xaxis)
        ax.set_xlabel(text(key))
    for ax in axes.flat[len(space) :]:
        ax.set_visible(False)
    figure.supylabel(_label(run) + _of_family(trials), fontsize=9)
    return figure


def curves(run: StoredRun) -> Figure:
    table = tables.curves(run)
    if not len(table) or table.epoch.max() < 2:
        raise NothingToPlot("it needs 2 epochs")
    metric, best = run.summary["metric"], (run.summary["best"] or {}).get("number")
    panels = {"loss": "training loss"} | ({metric: _label(run)} if _part(run) == "validation" else {})
    figure, axes = canvas(3, 1, len(panels), squeeze=False)
    for ax, (column, label) in zip(axes.flat, panels.items()):
        means = table.pivot_table(column, "epoch", "trial")
        ax.plot(means, color=GREY, linewidth=0.6, alpha=0.6)
        if best in means:
            band = table[table.trial == best].groupby("epoch")[column].agg(["min", "max"])
            ax.fill_between(band.index, band["min"], band["max"], color=BLUE, alpha=0.15, linewidth=0)
            ax.plot(means[best], color=BLUE, linewidth=2)
        ax.set(xlabel="epoch", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def pareto_front(cost: pd.Series, score: pd.Series) -> pd.Index:
    """The rows that no cheaper row matches, cheapest first."""
    ordered = pd.DataFrame({"cost": cost, "score": score}).sort_values(["cost", "score"], ascending=[True, False]).score
    return ordered.index[ordered > ordered.cummax().shift(fill_value=-np.inf)]


def pareto(run: StoredRun) -> Figure:
    trials = _complete(run, 2).set_index("number")
    accuracy = _fold_scores(run).groupby("trial").accuracy.mean()[trials.index]
    figure, axes = canvas(3, 1, 2, sharey=True)
    for ax, column, label in zip(
        axes, ("parameters", "inference_us"), ("parameters", "microseconds a prediction, in batches")
    ):
        cost = trials[column].astype(float)
        front = pareto_front(cost, accuracy)
        ax.plot(cost, accuracy, "o", color=GREY, markersize=4, label="trial")
        ax.step(cost[front], accuracy[front], "D-", where="post", color=BLUE, markersize=5, label="Pareto front")
        best = run.summary["best"]["number"]
        ax.plot(
            cost[best], accuracy[best], "*", color=ORANGE, markersize=13, markeredgecolor="black", label=f"trial {best}"
        )
        ax.set(xlabel=label, xscale="log")
        _plain_log_axis(ax.xaxis)
    axes[0].set_ylabel(_label(run, "accuracy"))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
