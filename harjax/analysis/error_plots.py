"""Figures about where the model fails. They show the nested test predictions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harjax.analysis import comparison, pairing, tables
from harjax.analysis.canvas import BLUE, GREY, NothingToPlot, canvas, narrow, text
from harjax.runs.stored import StoredRun

FEW_CLASSES = 8  # whose matrix fits a phone's screen
_MOST_WITH_NUMBERS = 32


def _require_test(run: StoredRun) -> None:
    if not run.result:
        raise NothingToPlot("it needs the test at the end of the sweep")


def occurring(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the classes that occur, and the columns of those and of the ones that were predicted."""
    table = table[table.any(axis=1)]
    return table.loc[:, table.any(axis=0).to_numpy() | table.columns.isin(table.index)]


def matrix(table: pd.DataFrame) -> Figure:
    """Draw a table of counts, whose rows are the true classes, as percentages of each."""
    table = occurring(table)
    counts = table.to_numpy()
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)
    rows, columns = shares.shape
    size = min(9, 300 / columns)
    figure, ax = canvas(1.8 + min(0.25 * rows, 8))
    ax.pcolormesh(np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5, shares, cmap="Blues", vmin=0, vmax=100)
    if columns <= _MOST_WITH_NUMBERS:
        for row, column in np.argwhere(shares >= 0.5):
            share = shares[row, column]
            ax.text(column, row, f"{share:.0f}", ha="center", va="center", size=size, c="w" if share > 55 else "k")

    limit = 13 if narrow() else 24
    names = [text(name, limit) for name in table.columns]
    ax.set_xticks(range(columns), names, rotation=45, ha="right", rotation_mode="anchor", size=size)
    ax.set_yticks(range(rows), [text(name, limit) for name in table.index], size=size)
    ax.set(xlabel="predicted, % of the true class", ylabel="true", ylim=(rows - 0.5, -0.5))
    return figure


def confusion(run: StoredRun) -> Figure:
    """Draw the confusion matrix."""
    _require_test(run)
    return matrix(tables.confusion(run))


def classes(run: StoredRun) -> Figure:
    """Draw each class's precision, recall and F1."""
    _require_test(run)
    names = [text(name) for name in run.info.classes]
    table = tables.per_class(run)
    figure, axes = canvas(0.9 + 0.24 * len(names), 1, 3, sharey=True)
    for ax, column in zip(axes, ("precision", "recall", "f1")):
        ax.bar_label(ax.barh(range(len(names)), table[column], color=BLUE), fmt="{:.2f}", padding=2, size=8)
        ax.set(xlim=(0, 1.18), xticks=[0, 0.5, 1], xlabel=column.replace("f1", "F1"))
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def subjects(run: StoredRun) -> Figure:
    """Draw each test subject's score, in order."""
    _require_test(run)
    metric = run.summary["metric"]
    table = tables.per_subject(run).sort_values(metric)
    figure, ax = canvas(0.9 + 0.2 * len(table))
    ax.bar_label(ax.barh(range(len(table)), table[metric], color=BLUE), fmt="{:.3f}", padding=3, size=8)
    ax.set_yticks(range(len(table)), [text(name) for name in table.subject])
    ax.set(xlim=(0, 1.07), ylim=(-0.6, len(table) - 0.4), xlabel=f"test {metric}", ylabel="subject")
    return figure


def runs_side_by_side(runs: Sequence[StoredRun], names: Sequence[str]) -> Figure:
    """Draw the test scores of several runs, fold by fold."""
    metric = comparison.shared_metric(runs)
    figure, ax = canvas(1.3 + 0.35 * len(runs))
    for row, run in enumerate(runs):
        folds = pairing.of_headline(run, replace(run.info.scoring, metric=metric)).lanes.groupby(level=0).mean()
        ax.plot(list(folds), [row] * len(folds), "o", color=GREY, markersize=4, label=None if row else "fold")
        ax.plot(folds.mean(), row, "D", color=BLUE, label=None if row else "mean")
    ax.set_yticks(range(len(runs)), [text(name, 16 if narrow() else 28) for name in names])
    ax.set(xlabel=f"nested test {metric}", ylim=(len(runs) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return figure
