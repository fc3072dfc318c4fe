"""Figures of a number or a count against the truth."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREY, ORANGE, NothingToPlot, canvas, text
from harjax.data.target import Classes
from harjax.runs.stored import StoredRun


class Compared(NamedTuple):
    """What the figures show."""

    pairs: np.ndarray  # [pair, (true, predicted)]
    pooled: Mapping[str, float]  # the bias and its limits
    target: Classes

    @property
    def name(self) -> str:
        """What the amounts are."""
        return text(self.target.scale.name) if self.target.scale else "count"


def _dots(compared: Compared) -> dict:
    return {"s": 10, "color": BLUE, "alpha": float(np.clip(200 / len(compared.pairs), 0.2, 0.8)), "linewidths": 0}


def scatter(compared: Compared) -> Figure:
    """Draw the predicted amounts against the true ones."""
    figure, axes = canvas(3.2)
    ends = compared.pairs.min(), compared.pairs.max()
    axes.plot(ends, ends, "--", color=GREY, linewidth=1, label="perfect")
    axes.scatter(*compared.pairs.T, rasterized=True, **_dots(compared))
    axes.set(xlabel=f"true {compared.name}", ylabel="predicted")
    axes.legend(loc="upper left")
    return figure


def bland_altman(compared: Compared) -> Figure:
    """Draw each error against the mean of its two amounts, with the bias and the limits of agreement."""
    figure, axes = canvas(3.2)
    true, predicted = compared.pairs.T
    axes.scatter((true + predicted) / 2, predicted - true, rasterized=True, **_dots(compared))
    axes.axhline(compared.pooled["bias"], color=ORANGE, label="bias")
    for limit, label in (("lower_limit", "95% limits"), ("upper_limit", None)):
        axes.axhline(compared.pooled[limit], color=GREY, linestyle="--", linewidth=1, label=label)
    axes.set(xlabel=f"mean of true and predicted {compared.name}", ylabel="predicted less true")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def of_run(draw: Callable[[Compared], Figure], run: StoredRun) -> Figure:
    """Draw one of these figures for a run's nested test."""
    if "pairs" not in run.arrays:
        raise NothingToPlot("it needs a finished sweep of a number or a count")
    return draw(Compared(run.arrays["pairs"], run.summary["pooled"], run.info.target))
