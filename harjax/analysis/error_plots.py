"""Figures about where the model fails. They show the nested test predictions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from harjax.analysis import comparison, pairing, tables
from harjax.analysis.canvas import BLUE, GREEN, GREY, ORANGE, NothingToPlot, canvas, text
from harjax.labelling.novelty import label_names
from harjax.runs.stored import StoredRun


def _classes(run: StoredRun) -> list[str]:
    if not run.result:
        raise NothingToPlot("it needs the test at the end of the sweep")
    return [text(name) for name in run.info.classes]


def confusion(run: StoredRun) -> Figure:
    names = _classes(run)
    table = tables.confusion(run)
    counts = table.to_numpy()
    shares, n = 100 * counts / np.maximum(counts.sum(1, keepdims=True), 1), len(counts)
    figure, ax = canvas(min(3.2 + 0.25 * n, 9))
    figure.colorbar(
        ax.pcolormesh(np.arange(shares.shape[1]), np.arange(n), shares, cmap="Blues", vmin=0, vmax=100),
        label="% of the true class",
    )
    for i, j in np.argwhere(shares >= 0.5) if n <= 30 else []:
        ax.text(
            j,
            i,
            f"{shares[i, j]:.0f}",
            ha="center",
            va="center",
            size=8,
            color="white" if shares[i, j] > 55 else "black",
        )
    ax.set_xticks(
        range(shares.shape[1]),
        list(map(text, table.columns)),
        rotation=45,
        ha="right",
        rotation_mode="anchor",
        size=min(9, 300 / n),
    )
    ax.set_yticks(range(n), names, size=min(9, 300 / n))
    ax.set(xlabel="predicted", ylabel="true", ylim=(n - 0.5, -0.5))
    return figure


def classes(run: StoredRun) -> Figure:
    names, table = _classes(run), tables.per_class(run)
    figure, axes = canvas(0.9 + 0.24 * len(names), 1, 3, sharey=True)
    for ax, column in zip(axes, ("precision", "recall", "f1")):
        ax.bar_label(ax.barh(range(len(names)), table[column], color=BLUE), fmt="{:.2f}", padding=2, size=8)
        ax.set(xlim=(0, 1.18), xticks=[0, 0.5, 1], xlabel=column.replace("f1", "F1"))
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def subjects(run: StoredRun) -> Figure:
    _classes(run)
    metric = run.summary["metric"]
    table = tables.per_subject(run).sort_values(metric)
    figure, ax = canvas(0.9 + 0.2 * len(table))
    ax.bar_label(ax.barh(range(len(table)), table[metric], color=BLUE), fmt="{:.3f}", padding=3, size=8)
    ax.set_yticks(range(len(table)), [text(name) for name in table.subject])
    ax.set(xlim=(0, 1.07), ylim=(-0.6, len(table) - 0.4), xlabel=f"test {metric}", ylabel="subject")
    return figure


def timeline(run: StoredRun) -> Figure:
    names = label_names(_classes(run))
    rate = run.info.rate
    arrays = run.arrays
    signal, true, at, predicted = (arrays[f"timeline_{name}"] for name in ("signal", "true", "at", "predicted"))
    shown, seconds = np.union1d(true[true >= 0], predicted), np.arange(len(true)) / rate
    height = 0.6 + 0.2 * len(shown)
    figure, (top, bottom) = canvas(2.6 + height, 2, sharex=True, height_ratios=[1.8, height])
    lines = [
        top.plot(seconds, column, color=colour, linewidth=0.7)[0]
        for column, colour in zip(signal.T, (BLUE, ORANGE, GREEN))
    ]
    top.legend(lines, [text(name) for name in run.info.channels[:3]], loc="upper left", bbox_to_anchor=(1, 1))
    top.set_title(text(arrays["timeline_recording"], 80), size=9)
    rows = np.where(true >= 0, np.searchsorted(shown, true), np.nan)
    rows[1:][np.diff(true) != 0] = np.nan
    bottom.plot(seconds, rows, color="#CCCCCC", linewidth=11, solid_capstyle="butt", label="true")
    sparse = np.diff(at // max(1, len(true) // 600), prepend=-1) > 0  # more marks than pixels only add bytes
    for which, colour, marker, label in (
        (predicted == true[at], BLUE, "|", "right"),
        (predicted != true[at], ORANGE, "x", "wrong"),
    ):
        marks = at[which & sparse] / rate, np.searchsorted(shown, predicted[which & sparse])
        bottom.plot(*marks, marker, color=colour, markersize=5, label=f"predicted, {label}")
    bottom.set_yticks(range(len(shown)), [names[i] for i in shown])
    bottom.set(xlabel="seconds", ylim=(len(shown) - 0.4, -0.6))
    bottom.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def runs_side_by_side(runs: Sequence[StoredRun], names: Sequence[str]) -> Figure:
    metric = comparison.shared_metric(runs)
    figure, ax = canvas(1.3 + 0.35 * len(runs))
    for row, run in enumerate(runs):
        folds = pairing.of_headline(run, replace(run.info.scoring, metric=metric)).lanes.groupby(level=0).mean()
        score = {"folds": list(folds), "mean": folds.mean()}
        ax.plot(
            score["folds"], [row] * len(score["folds"]), "o", color=GREY, markersize=4, label=None if row else "fold"
        )
        ax.plot(score["mean"], row, "D", color=BLUE, label=None if row else "mean")
    ax.set_yticks(range(len(runs)), [text(name) for name in names])
    ax.set(xlabel=f"nested test {metric}", ylim=(len(runs) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return figure
