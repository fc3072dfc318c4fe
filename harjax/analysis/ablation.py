"""What `harjax ablate` found, as a table, as sentences and as figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREY, NothingToPlot, canvas, text
from harjax.analysis.formats import Measure
from harjax.analysis.sentences import metric_in_words
from harjax.errors import listing
from harjax.runs.stored import StoredRun

QUESTIONS = {
    "sensors": "Which sensors are needed",
    "rate": "How low the rate may go",
    "people": "Whether more people would help",
    "wear": "What it costs to wear it otherwise",
}
_AXES = {"rate": "samples a second", "people": "people in training"}


def _signed(change: float, measure: Measure) -> str:
    return f"{100 * change:+z.1f}" if measure.sign else f"{change:+.3g}"


def for_reading(found: dict[str, Any], question: str) -> pd.DataFrame:
    """Give the rows of one question, with each change in points and its 95% interval."""
    measure = Measure(found["metric"])
    rows = []
    for row in found["rows"]:
        if row["question"] == question:
            cells = {"variant": row["variant"]}
            if question == "sensors":
                cells["channels"] = row["amount"]
            cells[measure.heading(metric_in_words(measure.metric))] = measure.shown(row["score"])
            cells["change"] = _signed(row["change"], measure)
            ends = [_signed(end, measure) for end in (row["low"], row["high"]) if end is not None]
            cells["95% interval"] = " to ".join(ends)
            rows.append(cells)
    return pd.DataFrame(rows)


def in_words(found: dict[str, Any]) -> list[str]:
    """Say what the changes are measured from, and what the budget left out."""
    measure = Measure(found["metric"])
    lines = [
        f"These are test scores of a quick model, {found['model']}, on the run's own folds. With all "
        f"{found['channels']} channels at {found['rate']:g} Hz it has {measure.shown(found['score'])}{measure.sign} "
        f"{metric_in_words(measure.metric)}, and each change is from that."
    ]
    if found["skipped"]:
        lines.append(f"The budget left no time for: {listing(found['skipped'])}. Raise --budget for those.")
    return lines


def figure(run: StoredRun, question: str) -> Figure:
    """Draw the scores of one question with their intervals, as a curve where it is about an amount."""
    found = run.folder.ablation()
    rows = [row for row in found["rows"] if row["question"] == question] if found else []
    if not found or not rows:
        raise NothingToPlot("it needs harjax ablate")
    measure = Measure(found["metric"])
    scores = [measure.factor * row["score"] for row in rows]
    margins = [np.nan if row["low"] is None else measure.factor * (row["high"] - row["change"]) for row in rows]
    label = measure.heading(f"test {metric_in_words(measure.metric)}")

    if question in _AXES:
        drawn, axes = canvas(2.8)
        amounts = [found[question], *(row["amount"] for row in rows)]
        axes.errorbar(
            amounts, [measure.factor * found["score"], *scores], [0, *margins], fmt="o-", color=BLUE, capsize=3
        )
        axes.set(xscale="log" if question == "rate" else "linear", xlabel=_AXES[question], ylabel=label)
        axes.set_xticks(amounts, [f"{amount:.3g}" for amount in amounts])
        axes.minorticks_off()
        return drawn

    drawn, axes = canvas(0.8 + 0.22 * len(rows))
    axes.errorbar(scores, range(len(rows)), xerr=margins, fmt="o", color=BLUE, capsize=3)
    axes.axvline(measure.factor * found["score"], color=GREY, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(rows)), [text(row["variant"].removeprefix("on the other side, ")) for row in rows])
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return drawn
