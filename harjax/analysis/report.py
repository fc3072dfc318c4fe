"""The report of one run, or of several, and the figures that it is made of."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from harjax.analysis import (
    ablation,
    amount_plots,
    comparison,
    effect_plots,
    effects,
    error_plots,
    grid,
    search_plots,
    sentences,
    tables,
    timeline_plot,
)
from harjax.analysis import trust_plots as trust
from harjax.analysis.canvas import NothingToPlot, style
from harjax.analysis.pages import picture, write_page
from harjax.errors import HarjaxError, suggest
from harjax.runs.stored import StoredRun

_SUSPECTS = 10
_FIGURES: dict[str, Callable[[StoredRun], Figure]] = {
    "history": search_plots.history,
    "importance": effect_plots.importance,
    "effects": effect_plots.effects,
    "curves": search_plots.curves,
    "pareto": search_plots.pareto,
    "confusion": error_plots.confusion,
    "classes": error_plots.classes,
    "subjects": error_plots.subjects,
    "timeline": timeline_plot.worst,
    "typical": timeline_plot.typical,
    "reliability": trust.reliability,
    "alarms": trust.alarms,
    "scatter": partial(amount_plots.of_run, amount_plots.scatter),
    "bland_altman": partial(amount_plots.of_run, amount_plots.bland_altman),
    **{f"ablation_{question}": partial(ablation.figure, question=question) for question in ablation.QUESTIONS},
}


def figure(run: StoredRun, name: str) -> Figure:
    """Draw one of a run's figures by its name."""
    if name not in _FIGURES:
        raise HarjaxError(f"Unknown plot '{name}'. {suggest(name, _FIGURES)}")
    try:
        with style():
            return _FIGURES[name](run)
    except NothingToPlot as reason:
        raise HarjaxError(f"{run.name} has no {name} plot: {reason}.") from None


def _one_run(run: StoredRun, path: Path, own: bool) -> Path:
    names = (
        "history",
        "curves",
        "pareto",
        "reliability",
        "alarms",
        "scatter",
        "bland_altman",
        *(f"ablation_{each}" for each in ablation.QUESTIONS),
    )
    pictures = {name: picture(partial(_FIGURES[name], run)) for name in names}
    pictures |= {name: picture(partial(_FIGURES[name], run), wide=True) for name in ("typical", "timeline")}
    found = effects.effects_of(run)
    shown = [(effect, picture(partial(effect_plots.one_effect, run, effect))) for effect in found if effect.supported]
    trials = tables.trials(run)
    suspects = tables.suspects(run).query("true != label") if "reliability" in run.arrays else None
    context: dict[str, Any] = {
        "run": run,
        "summary": run.summary,
        "pictures": pictures,
        "ablation": ablation,
        "ablated": run.folder.ablation(),
        "effects": found,
        "shown_effects": shown,
        "measure": sentences.measure_of(run),
        "per_subject": tables.per_subject(run),
        "suspects": None if suspects is None else suspects.head(_SUSPECTS),
        "trials": comparison.compare_trials(run),
        "failures": trials[trials.state == "failed"].groupby("reason").number.agg(list).to_dict(),
    }
    if run.info.target.is_classes:
        context["confusion"] = tables.confusion(run)
        context["per_class"] = tables.with_commonest_mistakes(tables.per_class(run), context["confusion"])
    return write_page(path, "run.html", own=own, **context)


def write_report(runs: Sequence[StoredRun], output: str | os.PathLike[str] | None = None) -> Path:
    """Write the page of one run, or one that compares several, and give its path."""
    if len(runs) == 1:
        return _one_run(runs[0], Path(output or runs[0].folder.report), own=not output)
    path = Path(output or "comparison.html")
    if grid.is_grid(runs):
        return write_page(path, "grid.html", runs=runs, table=grid.grid_table(runs), legend=grid.legend(runs))
    table = comparison.for_reading(runs)
    drawn = picture(partial(error_plots.runs_side_by_side, runs, list(table["run"])), wide=True)
    return write_page(path, "runs.html", runs=runs, table=table, drawn=drawn)
