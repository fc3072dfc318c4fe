"""Figures about the search. They show validation scores, or test scores in a study that chooses nothing."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from harjax.analysis import tables
from harjax.analysis.canvas import BLUE, GREY, ORANGE, NothingToPlot, canvas, narrow
from harjax.analysis.sentences import measure_of, metric_in_words
from harjax.runs.stored import StoredRun

_STATES = (("complete", BLUE, "o"), ("screened", GREY, "s"), ("pruned", ORANGE, "v"))


def _label(run: StoredRun) -> str:
    return measure_of(run).heading(f"{run.compared_on} {metric_in_words(run.summary['metric'])}")


def history(run: StoredRun) -> Figure:
    """Draw each trial's value in the order of the search."""
    trials = tables.trials(run)
    if len(trials) < 2 or not run.summary["best"]:
        raise NothingToPlot("it needs 2 trials, of which one is complete")
    states = trials.state.mask(trials.screening & (trials.state == "complete"), "screened")
    figure, ax = canvas(3)
    for state, colour, marker in _STATES:
        in_state = trials[states == state]
        if len(in_state):
            scores = measure_of(run).factor * in_state.value
            ax.plot(in_state.number, scores, marker, color=colour, label=state, markersize=4)
    failed = trials[states == "failed"]
    if len(failed):
        ax.plot(failed.number, np.full(len(failed), 0.03), "kx", label="failed", transform=ax.get_xaxis_transform())
    sign = run.info.scoring.sign
    best = sign * (sign * trials.value).where(states == "complete").cummax().ffill()
    ax.step(trials.number, measure_of(run).factor * best, where="post", color=BLUE, linewidth=1, label="best so far")
    ax.set(xlabel="trial", ylabel=_label(run).replace("test", "train"))  # the value of a trial with no validation
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(loc="outside upper center", ncols=3 if narrow() else 5, columnspacing=1)
    return figure


def curves(run: StoredRun) -> Figure:
    """Draw the learning curves. A narrow figure leaves out the loss, unless there is nothing else."""
    table = tables.curves(run)
    if not len(table) or table.epoch.max() < 2:
        raise NothingToPlot("it needs 2 epochs")
    metric = run.summary["metric"]
    table[metric] *= measure_of(run).factor
    best = (run.summary["best"] or {}).get("number")
    panels = [("loss", "training loss")]
    if run.info.validated:
        panels.append((metric, _label(run)))
    if narrow():
        panels = panels[-1:]
    figure, axes = canvas(3, 1, len(panels), squeeze=False)
    for ax, (column, label) in zip(axes.flat, panels):
        means = table.pivot_table(column, "epoch", "trial")
        ax.plot(means, color=GREY, linewidth=0.6, alpha=0.6)
        if best in means:
            band = table[table.trial == best].groupby("epoch")[column].agg(["min", "max"])
            ax.fill_between(band.index, band["min"], band["max"], color=BLUE, alpha=0.15, linewidth=0)
            ax.plot(means[best], color=BLUE, linewidth=2)
        ax.set(xlabel="epoch", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def pareto_front(cost: pd.Series, score: pd.Series) -> pd.Index:
    """Give the rows that no cheaper row matches, cheapest first."""
    ordered = pd.DataFrame({"cost": cost, "score": score}).sort_values(["cost", "score"], ascending=[True, False]).score
    return ordered.index[ordered > ordered.cummax().shift(fill_value=-np.inf)]


def _plain_log_axis(axis: Any) -> None:
    low, high = axis.get_view_interval()
    ticks = LogLocator(subs=(1,) if high > 40 * low else (1, 2, 5)) if high > 6 * low else MaxNLocator(4)
    axis.set(major_locator=ticks, major_formatter=EngFormatter(sep=""), minor_formatter=NullFormatter())


def pareto(run: StoredRun) -> Figure:
    """Draw the score of each full trial against its size, and in a wide figure also against its time."""
    trials = tables.trials(run).set_index("number")
    trials = trials[(trials.state == "complete") & trials.same_as.isna() & ~trials.screening.astype(bool)]
    tested = tables.choosing_scores(run).groupby("trial")[run.summary["metric"]].mean()
    scores = measure_of(run).factor * (trials.value if run.info.validated else tested.reindex(trials.index)).dropna()
    if len(scores) < 2:
        raise NothingToPlot("it needs 2 complete trials")

    costs = {"parameters": "parameters", "inference_us": "microseconds a prediction, in batches"}
    if "flash" in trials and trials.flash[scores.index].notna().all():
        costs = {"flash": "bytes of flash", "ram": "bytes of RAM"}
    best = run.summary["best"]["number"]
    figure, axes = canvas(3, 1, 1 if narrow() else 2, sharey=True, squeeze=False)
    for ax, (column, label) in zip(axes.flat, costs.items()):
        cost = trials[column][scores.index].astype(float)
        front = pareto_front(cost, run.info.scoring.sign * scores)
        ax.plot(cost, scores, "o", color=GREY, markersize=4, label="trial")
        ax.step(cost[front], scores[front], "D-", where="post", color=BLUE, markersize=5, label="front")
        if best in scores:
            ax.plot(cost[best], scores[best], "*", color=ORANGE, markersize=13, mec="black", label=f"trial {best}")
        ax.set(xlabel=label, xscale="log")
        _plain_log_axis(ax.xaxis)
    axes[0, 0].set_ylabel(_label(run))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
