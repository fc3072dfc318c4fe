"""The HTML report: one file, with no script and nothing to fetch."""

import os
from collections.abc import Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from harjax.analysis import comparison, error_plots, search_plots, sentences, tables
from harjax.analysis.canvas import NothingToPlot, data_url, style
from harjax.analysis.formats import cell
from harjax.errors import HarjaxError, suggest
from harjax.runs.files import refuse_to_replace, write_atomically
from harjax.runs.stored import StoredRun

_FIGURES = {
    "history": (search_plots.history, "Search history", "A pruned trial shows its best score before it was stopped."),
    "importance": (search_plots.importance, "Which keys mattered", "With few trials this is a rough guide."),
    "effects": (
        search_plots.effects,
        "The effect of each key",
        "Mean and standard error over folds of the complete trials at each value. Other keys may differ between them.",
    ),
    "curves": (
        search_plots.curves,
        "Learning curves",
        "Blue is the winner, with the range of its folds; grey, the other trials.",
    ),
    "confusion": (error_plots.confusion, "Confusion matrix", "The test predictions of all folds together."),
    "classes": (error_plots.classes, "Scores by class", ""),
    "subjects": (error_plots.subjects, "Scores by subject", ""),
    "pareto": (
        search_plots.pareto,
        "Accuracy against size and time",
        "No smaller or faster trial matches one on the front.",
    ),
    "timeline": (
        error_plots.timeline,
        "A test recording",
        "The first fold's recording with the most changes, then the most mistakes. A window's label is at its end.",
    ),
}


def figure(run: StoredRun, name: str) -> Figure:
    if name not in _FIGURES:
        raise HarjaxError(f"Unknown plot '{name}'. {suggest(name, _FIGURES)}")
    try:
        with style():
            return _FIGURES[name][0](run)
    except NothingToPlot as reason:
        raise HarjaxError(f"{run.name} has no {name} plot: {reason}.") from None


def _page(runs: Sequence[StoredRun]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("harjax.analysis"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters["cell"] = cell
    run, table = runs[0], comparison.for_reading(runs)
    if len(runs) > 1:
        picture = data_url(error_plots.runs_side_by_side(runs, list(table["run"])))
        return templates.get_template("runs.html").render(runs=runs, table=table, picture=picture)
    sections, omitted = [], []
    for draw, title, caption in _FIGURES.values():
        try:
            sections.append((title, caption, data_url(draw(run))))
        except NothingToPlot as reason:
            omitted.append(f"{title} ({reason})")
    failures = (
        tables.trials(run).query("state == 'failed'").groupby("reason").number.agg(lambda n: ", ".join(map(str, n)))
    )
    context = {
        "table": table,
        "families": tables.families(run),
        "per_class": tables.per_class(run),
        "sections": sections,
        "omitted": omitted,
        "failures": failures.to_dict(),
        "sentences": sentences,
    }
    return templates.get_template("run.html").render(
        run=run, summary=run.summary, settings=run.info.settings, **context
    )


def write_report(runs: Sequence[StoredRun], output: str | os.PathLike[str] | None = None) -> Path:
    path = Path(output) if output else runs[0].folder.report if len(runs) == 1 else Path("comparison.html")
    if output or len(runs) > 1:
        refuse_to_replace(path, b"<title>harjax: ", "--output")
    with style():
        write_atomically(path, _page(runs))
    return path
