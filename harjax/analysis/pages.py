"""Writing an HTML page: one file, with no script and nothing to fetch."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from harjax.analysis import canvas, error_plots, sentences, sketch, timeline_plot
from harjax.analysis.formats import Measure, cell, percent
from harjax.analysis.inspection import Stretch
from harjax.metrics import ERRORS
from harjax.runs.files import refuse_to_replace, write_atomically


class Picture(NamedTuple):
    """A figure as data URLs, for a phone's screen and for a wide one. It may lack either."""

    narrow: str | None
    wide: str | None


def picture(draw: Callable[[], Figure], narrow: bool = True, wide: bool = False) -> Picture | None:
    """Draw a figure at the widths that are asked for, or give None if it has nothing to show."""

    def drawn(width: float) -> str:
        with canvas.style(width):
            return canvas.data_url(draw())

    try:
        return Picture(drawn(canvas.NARROW) if narrow else None, drawn(canvas.WIDE) if wide else None)
    except canvas.NothingToPlot:
        return None


def confusion_picture(table: Any) -> Picture | None:
    """Draw the confusion matrix.

    A matrix of many classes cannot be read on a phone, where the table of classes names the commonest mistakes.
    """
    table = error_plots.occurring(table)
    small = len(table.columns) <= error_plots.FEW_CLASSES
    return picture(lambda: error_plots.matrix(table), narrow=small, wide=not small)


def timeline_pictures(pieces: Mapping[str, Stretch]) -> dict[str, Picture | None]:
    """Draw stretches at both widths."""
    return {name: picture(partial(timeline_plot.draw, stretch), wide=True) for name, stretch in pieces.items()}


def write_page(path: Path, template: str, *, replaces: bool = False, **context: Any) -> Path:
    """Fill in a template. Unless it `replaces`, no file is replaced that harjax did not write."""
    if not replaces:
        refuse_to_replace(path, b"<title>harjax: ", "--output")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("harjax.analysis"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"cell": cell, "percent": percent}
    templates.globals |= {
        "sentences": sentences,
        "sketch": sketch,
        "errors": ERRORS,
        "Measure": Measure,
        "confusion_picture": confusion_picture,
    }
    write_atomically(path, templates.get_template(template).render(**context))
    return path
