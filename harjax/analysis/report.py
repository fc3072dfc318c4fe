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
    breakdown,
    comparison,
    effect_plots,
    effects,
    error_plots,
    grid,
    mistakes,
    naming,
    search_plots,
    sentences,
    tables,
    timeline_plot,
    trust_plots,
)
from harjax.analysis.canvas import NothingToPlot, style
from harjax.analysis.inspection import inspection_of
from harjax.analysis.pages import picture, timeline_pictures, write_page
from harjax.errors import HarjaxError, suggest
from harjax.runs.stored import StoredRun

_IN_THE_REPORT: dict[str, Callable[..., Figure]] = {
    "history": search_plots.history,
    "curves": search_plots.curves,
    "pareto": search_plots.pareto,
    "reliability": trust_plots.reliability,
    "alarms": trust_plots.alarms,
    "scatter": partial(amount_plots.of_run, amount_plots.scatter),
    "bland_altman": partial(amount_plots.of_run, amount_plots.bland_altman),
    **{f"ablation_{question}": partial(ablation.figure, question=question) for question in ablation.QUESTIONS},
}
_FIGURES: dict[str, Callable[..., Figure]] = {
    "importance": effect_plots.importance,
    "effects": effect_plots.effects,
    "confusion": error_plots.confusion,
    "classes": error_plots.classes,
    "subjects": error_plots.subjects,
    "timeline": partial(timeline_plot.of_run, "timeline"),
    "typical": partial(timeline_plot.of_run, "typical"),
    **_IN_THE_REPORT,
}


def figure(run: StoredRun, name: str, **stretch: Any) -> Figure:
    """Draw one of a run's figures by its name. A `timeline` may be of a chosen stretch."""
    stretch = {key: value for key, value in stretch.items() if value is not None}
    if name not in _FIGURES:
        raise HarjaxError(f"Unknown plot '{name}'. {suggest(name, _FIGURES)}")
    if stretch and name != "timeline":
        raise HarjaxError(f"Only the plot 'timeline' takes a {next(iter(stretch))}.")
    try:
        with style():
            return _FIGURES[name](run, **stretch)
    except NothingToPlot as reason:
        raise HarjaxError(f"{run.name} has no {name} plot: {reason}.") from None


def _about_the_test(run: StoredRun) -> dict[str, Any]:
    """Give what the page says of the nested test: its people, its classes, its timelines and its mistakes."""
    info = run.info
    inspection = inspection_of(run) if info.has_predictions else None
    scores = tables.per_subject(run)[["subject", run.summary["metric"]]].set_axis(["subject", "score"], axis=1)
    events = sentences.events_of(run)
    context = {
        "events": events,
        "timelines": timeline_pictures(timeline_plot.pieces_of(run, inspection)),
        "listings": mistakes.listings_of(inspection, bool(events)) if inspection else {},
    }
    if inspection and not info.target.is_classes:
        people = breakdown.people_of_amounts(scores, inspection.rows, inspection.recordings.subject, info.rate)
        return context | {"people": people}
    found = breakdown.breakdown_of(tables.subject_counts(run) / info.seeds, scores, info.target, info.unit, info.rate)
    return context | found._asdict()


def _one_run(run: StoredRun, path: Path, replaces: bool) -> Path:
    """Write the report of a single run."""
    found = effects.effects_of(run)
    shown = [(effect, picture(partial(effect_plots.one_effect, run, effect))) for effect in found if effect.supported]
    trials = tables.trials(run)
    context: dict[str, Any] = {
        "run": run,
        "title": naming.title_of(run),
        "summary": run.summary,
        "target": run.info.target,
        "pictures": {name: picture(partial(draw, run)) for name, draw in _IN_THE_REPORT.items()},
        "ablation": ablation,
        "ablated": run.folder.ablation(),
        "effects": found,
        "shown_effects": shown,
        "measure": sentences.measure_of(run),
        "trials": comparison.compare_trials(run),
        "failures": trials[trials.state == "failed"].groupby("reason").number.agg(list).to_dict(),
    }
    if run.summary["test"]:
        context |= _about_the_test(run)
    return write_page(path, "run.html", replaces=replaces, **context)


def write_report(runs: Sequence[StoredRun], output: str | os.PathLike[str] | None = None) -> Path:
    """Write the page of one run, or one that compares several, and give its path."""
    if len(runs) == 1:
        return _one_run(runs[0], Path(output or runs[0].folder.report), replaces=not output)
    path = Path(output or "comparison.html")
    names = naming.run_names(runs)
    if grid.is_grid(runs):
        table = grid.grid_table(runs)
        return write_page(path, "grid.html", runs=dict(zip(names, runs)), table=table, legend=grid.legend(runs))
    drawn = picture(partial(error_plots.runs_side_by_side, runs, names), wide=True)
    context = {"runs": dict(zip(names, runs)), "table": comparison.for_reading(runs), "drawn": drawn}
    return write_page(path, "runs.html", legend=comparison.legend(runs), **context)
