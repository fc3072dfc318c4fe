"""A piece of a test recording: its signal, its true segments and the predicted ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREEN, ORANGE, NothingToPlot, canvas, narrow, text
from harjax.data.channels import split_unit
from harjax.runs.stored import StoredRun

_MOST_POINTS = 1500


def _segments(labels: np.ndarray, label: int, seconds: np.ndarray) -> list[tuple[float, float]]:
    """The start and the length of each run of a label. `seconds` has one more entry than `labels`."""
    edges = seconds[np.flatnonzero(np.diff(np.r_[False, labels == label, False]))]
    return list(zip(edges[::2], edges[1::2] - edges[::2]))


def _draw_signal(ax: Any, run: StoredRun, signal: np.ndarray, seconds: np.ndarray) -> None:
    every = -(-len(signal) // _MOST_POINTS)
    for column, name, colour in zip(signal.T, run.info.channels, (BLUE, ORANGE, GREEN)):
        ax.plot(
            seconds[:-1:every],
            column[::every],
            color=colour,
            linewidth=0.6,
            label=text(split_unit(name)[0], 10 if narrow() else 28),
        )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1, columnspacing=1, borderpad=0)


def _timeline(run: StoredRun, prefix: str) -> Figure:
    if f"{prefix}_signal" not in run.arrays:
        raise NothingToPlot("it needs the test at the end of the sweep")
    signal, true, at, found = (run.arrays[f"{prefix}_{name}"] for name in ("signal", "true", "at", "predicted"))
    seconds = run.arrays.get(f"{prefix}_start", 0.0) + np.arange(len(true) + 1) / run.info.rate
    predicted = np.full(len(true), -1)
    if run.info.scored_by.has_moments:
        predicted[at] = found
    else:  # a window's or a take's label is drawn back to the one before
        predicted[: at[-1] + 1] = found[np.searchsorted(at, np.arange(at[-1] + 1))]

    shown = np.union1d(true[true >= 0], found)
    height = 0.3 + 0.28 * len(shown)
    figure, (top, bottom) = canvas(2.5 + height, 2, sharex=True, height_ratios=[1.3, height])
    _draw_signal(top, run, signal, seconds)
    for row, label in enumerate(shown):
        bottom.broken_barh(_segments(true, label, seconds), (row - 0.36, 0.34), color="#555555", linewidth=0.3)
        bottom.broken_barh(_segments(predicted, label, seconds), (row + 0.02, 0.34), color="#56B4E9", linewidth=0.3)
    names = run.info.target.label_names
    bottom.set_yticks(range(len(shown)), [text(names[label], 13 if narrow() else 28) for label in shown])
    bottom.set(xlabel="seconds into the recording", xlim=seconds[[0, -1]], ylim=(len(shown) - 0.5, -0.5))
    figure.suptitle(text(run.arrays[f"{prefix}_recording"], 46 if narrow() else 100), size=9)
    figure.legend(bottom.collections[:2], ["true, above", "predicted, below"], loc="outside lower center", ncols=2)
    return figure


def worst(run: StoredRun) -> Figure:
    """Draw the piece with the most mistakes."""
    return _timeline(run, "timeline")


def typical(run: StoredRun) -> Figure:
    """Draw the piece with the median share of mistakes."""
    return _timeline(run, "typical")
