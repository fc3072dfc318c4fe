"""A table as Markdown, CSV or LaTeX, with users' text kept as text."""

import logging
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from harjax.errors import HarjaxError, suggest
from harjax.metrics import OF_NUMBERS
from harjax.text import spreadsheet_text

log = logging.getLogger("harjax")

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "−": "$-$",
} | {character: "\\" + character for character in "&%$#_{}"}


def cell(value: Any) -> str:
    """Write one value of a table as text."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.3g}"
    return " ".join(str(value).split())


def percent(mean: float, std: float = float("nan")) -> str:
    """Write a share as a percentage, with its standard deviation if there is one."""
    return "" if pd.isna(mean) else f"{100 * mean:.1f}" + ("" if pd.isna(std) else f" ± {100 * std:.1f}")


class Measure(NamedTuple):
    """How the scores of a metric are shown: shares in percent, and the errors of a number in that number's unit."""

    metric: str

    @property
    def factor(self) -> int:
        """What a score is multiplied by."""
        return 1 if self.metric in (*OF_NUMBERS, "bias") else 100

    @property
    def sign(self) -> str:
        """What follows a score."""
        return "%" if self.factor == 100 else ""

    @property
    def points(self) -> str:
        """What follows a difference of two scores."""
        return " points" if self.factor == 100 else ""

    def heading(self, words: str) -> str:
        """Give the heading of a column or an axis of scores."""
        return f"{words}, %" if self.sign else words

    def shown(self, mean: float, std: float = float("nan")) -> str:
        """Give a score, with its standard deviation if it has one."""
        if self.sign or pd.isna(mean):
            return percent(mean, std)
        decimals = max(2 - math.floor(math.log10(abs(mean) or 1)), 0)  # for three digits
        return f"{mean:.{decimals}f}" + ("" if pd.isna(std) else f" ± {std:.{decimals}f}")

    def signed(self, difference: float) -> str:
        """Give a difference of two scores, with its sign."""
        return "" if pd.isna(difference) else ("−" if difference < 0 else "+") + self.shown(abs(difference))


def p_value(p: float) -> str:
    """Write a p-value to three decimals."""
    return "< 0.001" if p < 0.001 else cell(round(p, 3))


def readable(comparison: pd.DataFrame, part: str, measure: Measure) -> pd.DataFrame:
    """Give a comparison with its scores as text, in a column that is named for their part and metric."""
    table = comparison.assign(mean=[measure.shown(*pair) for pair in zip(comparison["mean"], comparison["std"])])
    table["p"] = list(map(p_value, table["p"]))
    table["difference"] = list(map(measure.signed, table["difference"]))
    headings = {"mean": measure.heading(f"{part} {measure.metric}"), "difference": "difference on shared folds"}
    return table.drop(columns=["std"] if "folds" in table else ["std", "difference"]).rename(columns=headings)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_|<>$&\[\]~])", r"\\\1", text)


def _latex_text(text: str) -> str:
    """Escape text for LaTeX. pandas' own escaping leaves `<`, `|` and a row's first `[`, which LaTeX misreads."""
    return text.translate(str.maketrans(_LATEX))


def render(table: pd.DataFrame, format: str, legend: str = "") -> str:
    """Give a table as the text of `markdown`, `csv` or `latex`. A CSV has no place for a legend, so that is logged."""

    def as_text(escape: Callable[[str], str]) -> pd.DataFrame:
        cells = table.astype(object).map(lambda value: escape(cell(value)))
        return cells.rename(columns=lambda name: escape(cell(name)))

    if format == "csv":
        if legend:
            log.info("%s", legend)
        return as_text(spreadsheet_text).to_csv(index=False, lineterminator="\n")
    if format == "markdown":
        return as_text(_markdown_text).to_markdown(index=False, disable_numparse=True) + f"\n\n{legend}".rstrip() + "\n"
    if format == "latex":
        return as_text(_latex_text).to_latex(index=False) + (f"\n{_latex_text(legend)}\n" if legend else "")
    raise HarjaxError(f"Unknown table format '{format}'. {suggest(format, ['markdown', 'csv', 'latex'])}")
