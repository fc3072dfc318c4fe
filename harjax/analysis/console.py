"""Results as they are printed."""

from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harjax.analysis import comparison, sentences, tables
from harjax.analysis.formats import cell
from harjax.runs.stored import StoredRun
from harjax.text import counted


def _print_table(frame: pd.DataFrame) -> None:
    table, console = Table(box=box.SIMPLE_HEAD, pad_edge=False), Console()
    for name in frame.columns:
        table.add_column(Text(name), overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell(value)) for value in row))
    Console(width=console.width if console.is_terminal else 200).print(table)


def print_result(run: StoredRun) -> None:
    summary, metric, table = run.summary, run.summary["metric"], comparison.for_reading([run])
    validated = run.info.settings["split.validation"] != "none"
    if len(summary["families"]) > 1:
        _print_table(tables.families(run))
    if len(table) > 1 and len(run.info.spaces) == 1:
        table = table.drop(columns=["p", "verdict"]).head(5 if validated else None)
        _print_table(table.rename(columns=lambda name: name.rpartition(".")[2]))
    best = summary["best"]
    settings = " ".join(
        f"{key}={f'{value:.4g}' if isinstance(value, float) else value}" for key, value in best["params"].items()
    )
    lines = [
        (
            "Winner" if validated else "Scored",
            f"trial {best['number']}, {summary['parameters']:,} parameters  {settings}",
        )
    ]
    if ensemble := summary["ensemble"]:
        lines += [
            ("Ensemble", sentences.members_in_words(ensemble["members"])),
            ("", sentences.size_in_words(ensemble)),
        ]
    for name, scores in ({"test": summary["test"]} | summary["other_tests"]).items():
        lines.append(
            (name.capitalize(), ", ".join(f"{key} {sentences.spread(score)}" for key, score in scores.items()))
        )
    lines.append(("", f"by {summary['unit']}; {metric}: {sentences.interval(run)}"))
    if ensemble:
        scores = ", ".join(f"{key} {sentences.spread(score)}" for key, score in summary["single"]["test"].items())
        lines += [("Single", scores), ("", f"the best trial alone: {sentences.size_in_words(summary['single'])}")]
    if summary["forest"]:
        scores = ", ".join(f"{key} {sentences.spread(score)}" for key, score in summary["forest"].items())
        lines += [("Forest", scores), ("", sentences.against_forest(run))]
    files = [path.name for path in (run.folder.report, run.folder.model) if path.exists()]
    lines += [
        ("Split", sentences.split_in_words(run)),
        ("Files", f"{run.folder.path}: {', '.join(files)}, trials.csv, summary.json"),
    ]
    for name, words in lines:
        print(f"{name:<10}{words}".rstrip())
    if run.model_warning:
        print(f"Warning   {run.model_warning}")


def print_overview(found: dict[str, Any]) -> None:
    total = max(sum(found["classes"].values()), 1)
    print(
        f"{counted(found['recordings'], 'recording')} of {counted(found['subjects'], 'subject')}: "
        f"{found['samples']:,} samples at {found['rate']:g} Hz, {found['seconds'] / 60:.1f} minutes"
    )
    print(f"Subjects: {', '.join(found['labelled_by_subject'])}")
    print(
        f"Long gaps: {found['gaps']:,}; filled samples: "
        f"{found['filled_samples']:,}; skipped rows: {found['skipped_rows']:,}"
    )
    channels = [
        (each["name"], each["kind"] or "", each["unit"] or "", f"{each['mean']:.3g}", f"{each['std']:.3g}")
        for each in found["channel_details"]
    ]
    _print_table(pd.DataFrame(channels, columns=["channel", "kind", "unit", "mean", "std"]))
    if rows := [(name, f"{count:,}", f"{count / total:.1%}") for name, count in found["classes"].items()]:
        _print_table(pd.DataFrame(rows, columns=["class", "samples", "share"]))
    for warning in found["warnings"]:
        print(f"warning: {warning}")
