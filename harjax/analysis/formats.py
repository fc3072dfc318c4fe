"""A table as Markdown, CSV or LaTeX, with users' text kept as text."""

import re
from typing import Any

import pandas as pd

from harjax.errors import HarjaxError, suggest
from harjax.text import spreadsheet_text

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
} | {character: "\\" + character for character in "&%$#_{}"}


def cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.3g}"
    return " ".join(str(value).split())


def percent(mean: float, std: float = float("nan")) -> str:
    return "" if pd.isna(mean) else f"{100 * mean:.1f}" + ("" if pd.isna(std) else f" ± {100 * std:.1f}")


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else cell(round(p, 3))


def readable(comparison: pd.DataFrame, score: str) -> pd.DataFrame:
    """A comparison with its scores as percentages, in a column of that name."""
    table = comparison.assign(mean=[percent(*pair) for pair in zip(comparison["mean"], comparison["std"])])
    table["p"] = list(map(p_value, table["p"]))
    return table.drop(columns=["std", "difference"]).rename(columns={"mean": f"{score}, %"})


def render(table: pd.DataFrame, format: str) -> str:
    rows = [[cell(value) for value in row] for row in [table.columns, *table.itertuples(index=False)]]
    if format == "csv":
        return pd.DataFrame(rows).map(spreadsheet_text).to_csv(index=False, header=False, lineterminator="\n")
    if format == "markdown":
        lines = [
            "| " + " | ".join(re.sub(r"([\\`*_|<>$&\[\]~])", r"\\\1", text) for text in row) + " |" for row in rows
        ]
        return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"
    if format == "latex":
        lines = [" & ".join(text.translate(str.maketrans(_LATEX)) for text in row) + r" \\" for row in rows]
        body = [r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"]
        return "\n".join([rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}", *body, r"\end{tabular}"]) + "\n"
    raise HarjaxError(f"Unknown table format '{format}'. {suggest(format, ['markdown', 'csv', 'latex'])}")
