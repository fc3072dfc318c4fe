"""Results as they are printed."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harjax.analysis import ablation, comparison, sentences, tables
from harjax.analysis.formats import Measure, cell, percent
from harjax.metrics import METRICS
from harjax.runs.stored import StoredRun
from harjax.shell import command_line
from harjax.text import counted

_SHOWN_TRIALS = 5


def _print_table(frame: pd.DataFrame) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    console = Console()
    for name in frame.columns:
        table.add_column(Text(name), overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell(value)) for value in row))
    Console(width=console.width if console.is_terminal else 200).print(table)


def _with_estimates(table: pd.DataFrame, run: StoredRun) -> pd.DataFrame:
    """Where trials ran on different folds, show the score by which they are ranked, in place of their own folds'."""
    measure = sentences.measure_of(run)
    values = {record.number: run.info.score_of(record.value) for record in run.records}
    heading = measure.heading(f"estimated validation {measure.metric}")
    return table.loc[:, :"folds"].assign(**{heading: table.trial.map(values).map(measure.shown)})


def _print_ranking(run: StoredRun) -> None:
    if len(run.summary["families"]) > 1:
        _print_table(tables.families(run))
    elif len(run.info.spaces) == 1:
        table = comparison.for_reading([run]).drop(columns=["p", "verdict"])
        if len(table) > 1:
            shown = table.head(_SHOWN_TRIALS if run.info.validated else None)
            if "folds" in shown and run.info.validated:
                shown = _with_estimates(shown, run)
            _print_table(shown.rename(columns=lambda name: name.rpartition(".")[2]))


def _model_lines(run: StoredRun) -> list[tuple[str, str]]:
    """Give the lines about the winner and the ensemble, each with its heading."""
    best = run.summary["best"]
    settings = sentences.settings_in_words(run, best["number"])
    title = "Winner" if run.info.validated else "Scored"
    lines = [(title, f"trial {best['number']}, {run.summary['parameters']:,} parameters  {settings}")]
    ensemble = run.summary["ensemble"]
    if run.summary["device"]:
        lines.append(("Device", sentences.device_in_words(run.summary["device"])))
    if ensemble:
        lines.append(("Ensemble", sentences.members_in_words(ensemble["members"])))
        lines.append(("", sentences.size_in_words(ensemble)))
    return lines


def _event_lines(events: dict[str, Any] | None) -> list[tuple[str, str]]:
    if not events:
        return []
    by_class = events["classes"] if len(events["classes"]) > 1 else {}
    lines = [("", f"{name}: {sentences.events_in_words(scores)}") for name, scores in by_class.items()]
    return [("Events", sentences.events_in_words(events)), *lines]


def _score_lines(run: StoredRun) -> list[tuple[str, str]]:
    """Give the lines of test scores, cautions and baselines, each with its heading."""
    summary = run.summary
    tests = {"test": summary["test"]} | summary["other_tests"]
    lines = [(name.capitalize(), sentences.scores_in_words(run, scores)) for name, scores in tests.items()]
    lines.insert(1, ("", f"by {summary['unit']}; {summary['metric']}: {sentences.interval(run)}"))
    lines += [("Caution", caution) for caution in sentences.cautions(run)]
    if run.info.counted_from:
        lines.append(("", sentences.miscount_in_words(run.info.counted_from)))
    elif summary["pooled"]:
        lines.append(("Agreement", sentences.agreement_in_words(summary["pooled"])))
    lines += _event_lines(sentences.events_of(run))
    if summary["alarms"]:
        lines += zip(["Alarms", "", ""], sentences.alarms_in_words(summary["alarms"]))
    if summary["calibration"]:
        lines.append(("Trust", sentences.trust_in_words(run)))
    if summary["background"]:
        lines += zip(["Everyday", ""], sentences.background_in_words(summary["background"]))
    if summary["turned"]:
        lines.append(("Turned", sentences.turned_in_words(summary["turned"])))
    if summary["ensemble"]:
        lines.append(("Single", sentences.scores_in_words(run, summary["single"]["test"])))
        lines.append(("", f"the best trial alone: {sentences.size_in_words(summary['single'])}"))
    if len(run.records) > 1 or run.info.searched:
        lines.append(("Gain", sentences.gain_in_words(run)))
    if summary["training_mean"]:
        lines.append(("Mean", f"the mean in training: {sentences.scores_in_words(run, summary['training_mean'])}"))
    _, baseline = sentences.baseline_of(run)
    if baseline:
        lines.append(("Peaks" if run.info.counted_from else "Forest", sentences.scores_in_words(run, baseline)))
        lines.append(("", sentences.against_forest(run)))
    return lines


def print_result(run: StoredRun) -> None:
    """Print what a sweep found: the answer in a sentence, the details, and what to run next."""
    print(sentences.answer_in_words(run))
    _print_ranking(run)
    files = [path.name for path in (run.folder.report, run.folder.model) if path.exists()]
    lines = [*_model_lines(run), *_score_lines(run), ("Split", sentences.split_in_words(run))]
    lines.append(("Files", f"{run.folder.path}: {', '.join(files)}, trials.csv, summary.json"))
    if run.model_warning:
        lines.append(("Warning", run.model_warning))
    has_model = run.folder.model.exists()
    following = (
        ("predict", run.folder.path, "NEW.csv") if has_model else ("report", run.folder.path, "--table", "markdown")
    )
    lines.append(("Next", command_line("harjax", *following)))
    for name, words in lines:
        print(f"{name:<10}{words}".rstrip())


def print_evaluation(scores: dict[str, Any], per_subject: pd.DataFrame, per_class: pd.DataFrame, page: Path) -> None:
    """Print a stored model's scores on new data."""
    for table in (per_subject, per_class):
        shares = {name: table[name].map(percent) for name in table.select_dtypes(float)}
        _print_table(table.assign(**shares))
    lines = [("Scores", ", ".join(f"{name} {percent(scores[name])}%" for name in METRICS))]
    lines.append(("", f"on {counted(scores['support'], scores['unit'])}, {scores['unknown']:.1%} labelled unknown"))
    if scores["on_taught_classes"]:
        lines.append(("", f"accuracy {percent(scores['on_taught_classes']['accuracy'])}% on the taught classes alone"))
    if scores["expected"]:
        lines.append(("Expected", sentences.expectation_in_words(scores)))
    lines += _event_lines(scores["events"] and sentences.with_intervals(scores["events"]))
    for name, words in [*lines, ("Report", str(page))]:
        print(f"{name:<10}{words}")


def print_amounts(scores: dict[str, Any], per_subject: pd.DataFrame, page: Path) -> None:
    """Print a stored model's scores on new data, for a count or a number."""
    names = [name for name in per_subject if name in scores]
    shown = {name: per_subject[name].map(Measure(name).shown) for name in names}
    _print_table(per_subject.assign(**shown).rename(columns={name: Measure(name).heading(name) for name in names}))
    words = ", ".join(f"{name} {Measure(name).shown(scores[name])}{Measure(name).sign}" for name in names)
    lines = [("Scores", words), ("Agreement", sentences.agreement_in_words(scores))]
    if scores["expected"]:
        lines.append(("Expected", sentences.expectation_in_words(scores)))
    for name, line in [*lines, ("Report", str(page))]:
        print(f"{name:<10}{line}")


def print_ablation(found: dict[str, Any]) -> None:
    """Print what `harjax ablate` found."""
    for question, title in ablation.QUESTIONS.items():
        table = ablation.for_reading(found, question)
        if len(table):
            print(f"{title}:")
            _print_table(table)
    print("\n".join(ablation.in_words(found)))


def print_overview(found: dict[str, Any]) -> None:
    """Print what `harjax data` found."""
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
    if found["amounts"]:
        print(found["amounts"])
    elif rows := [
        (name, f"{count:,}", f"{count / found['rate']:,.1f}", f"{count / total:.1%}")
        for name, count in found["classes"].items()
    ]:
        _print_table(pd.DataFrame(rows, columns=["class", "samples", "seconds", "share"]))
    for warning in found["warnings"]:
        print(f"warning: {warning}")
