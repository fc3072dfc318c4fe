"""Figures of how far a model can be trusted: its confidence, and its alarms. They show the nested test."""

import numpy as np
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREY, ORANGE, NothingToPlot, canvas
from harjax.runs.stored import StoredRun


def reliability(run: StoredRun) -> Figure:
    """Draw how often labels of each confidence were right. A mark's area is its share of the labels."""
    if "reliability" not in run.arrays:
        raise NothingToPlot("it needs the test predictions of a finished sweep")
    bins = run.arrays["reliability"]
    count, confidence, right = bins[bins[:, 0] > 0].T
    figure, ax = canvas(3)
    ax.plot([0, 100], [0, 100], "--", color=GREY, linewidth=1, label="perfect")
    ax.scatter(100 * confidence / count, 100 * right / count, 8 + 300 * count / count.sum(), BLUE, clip_on=False)
    ax.set(xlabel="confidence, %", ylabel="right in the test, %", xlim=(-3, 104), ylim=(-3, 106))
    ax.legend(loc="upper left")
    return figure


def alarms(run: StoredRun) -> Figure:
    """Draw the events found against the false alarms, as the threshold moves."""
    found = run.summary["alarms"]
    if not found:
        raise NothingToPlot("it needs sweep.false_alarms")
    events = max(found["events"], 1)
    rates, shares = np.array([[point["an_hour"], 100 * point["found"] / events] for point in found["curve"]]).T
    figure, ax = canvas(3)
    ax.plot(rates, shares, "o-", color=BLUE, markersize=3, linewidth=1, label="other thresholds")
    ax.plot(found["an_hour"], 100 * found["found"] / events, "*", color=ORANGE, ms=13, mec="black", label="chosen")
    ax.axvline(found["wanted_an_hour"], color=GREY, linestyle="--", linewidth=1, label="asked for")
    ax.set_xscale("symlog", linthresh=max(found["wanted_an_hour"], 1 / found["hours"]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(left=-0.1 * max(found["wanted_an_hour"], 1 / found["hours"]))
    ax.set(xlabel="false alarms an hour in the test", ylabel="events found, %")
    ax.legend(loc="lower right")
    return figure
