"""A paper's page in Markdown."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reproduce.manifest import Cell, Claim, Paper
from reproduce.outcome import Outcome, Row
from reproduce.plot import plot
from reproduce.sections import Column, Section, label, sections_of
from reproduce.verdicts import judge


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _score(column: Column, setting: str) -> str:
    if not (row := column.row(setting)):
        return "not run"
    scores = row.repeats(column.part)
    value = column.published(setting)
    spread = f" ± {scores.std(ddof=1):.1f}" if len(scores) > 1 else ""
    return f"{scores.mean():.1f}{spread}" + ("" if value is None else f" *({value:g})*")


def _costs(rows: list[Row]) -> list[str]:
    """Of studies that stand side by side, the most epochs, the largest fall and the sum of the minutes."""
    fall = max((row.late_fall for row in rows if row.late_fall is not None), default=None)
    return [
        str(max(row.epochs for row in rows) or ""),
        "" if fall is None else f"{round(100 * fall)}%".replace("-", "−"),
        f"{sum(row.seconds for row in rows) / 60:.1f}",
    ]


def _scores(section: Section) -> str:
    lines = []
    for setting in section.settings:
        rows = [row for outcome in section.outcomes for row in outcome.rows if row.setting == setting]
        lines.append([label(setting), *(_score(column, setting) for column in section.columns), *_costs(rows)])
    return _table(["Setting", *(column.heading for column in section.columns), "Epochs", "Late fall", "Minutes"], lines)


def _measure(outcome: Outcome) -> str:
    folds, seeds = np.shape(outcome.rows[0].scores["test"])
    repeats = f"{folds} folds" if folds > 1 else f"{seeds} seeds" if seeds > 1 else "one run"
    data = f"`{outcome.data}`" + (", a stand-in" if outcome.stand_in else "")
    return f"{outcome.metric.replace('_', ' ')} over {repeats} on {data}"


def _text(section: Section) -> str:
    outcomes = section.outcomes
    about = f"The score is {', and then '.join(dict.fromkeys(map(_measure, outcomes)))}."
    machines = sorted({row.machine for outcome in outcomes for row in outcome.rows})
    unlike = ", so its minutes cannot be compared" if len(machines) > 1 else ""
    about += f" It ran on {' and on '.join(machines)}{unlike}."
    if len(outcomes) > 1:
        about += " The minutes are those of a whole row, and the late fall is its largest."
    settings = sum(outcome.settings for outcome in outcomes)
    if left := settings - sum(len(outcome.rows) for outcome in outcomes):
        about += f" **{left} of its {settings} settings {'have' if left > 1 else 'has'} not been run.**"
    return f"{section.study.note.strip()} {about}".strip()


def _links(claim: Claim, paper: Paper, outcomes: dict[str, Outcome]) -> str:
    """To the sections with the claim's command, table and plot."""
    studies = [cell.study for cell in (claim.score, claim.minus) if isinstance(cell, Cell) and cell.study in outcomes]
    homes = dict.fromkeys(paper.studies[study].beside or study for study in studies)
    anchors = {home: re.sub(r"[^\w -]", "", paper.studies[home].title.lower()).replace(" ", "-") for home in homes}
    return ", ".join(f"[{home}](#{anchor})" for home, anchor in anchors.items())


def write_page(name: str, paper: Paper, outcomes: dict[str, Outcome], folder: Path) -> Path:
    verdicts = [(claim, judge(claim, outcomes)) for claim in paper.claims]
    blocks = [
        f"# {paper.title}",
        f"`python -m reproduce {name} FOLDER` wrote this page. {paper.note.strip()}",
        _table(
            ["Claim", "Verdict", "Scores, and their difference with its 95% interval", "Study"],
            [
                [claim.text, f"**{verdict.word}**", verdict.evidence, _links(claim, paper, outcomes)]
                for claim, verdict in verdicts
            ],
        ),
        "Scores are in percent, ± is the standard deviation, and the paper's value is in brackets. *Late fall* is the "
        "share of the training loss's whole fall that came in the last fifth of the epochs. Near 0, it is level.",
    ]
    for section in sections_of(paper, outcomes):
        commands = "\n".join(f"    {outcome.command}" for outcome in section.outcomes)
        blocks += [f"## {section.study.title}", _text(section), commands, _scores(section)]
        if len(section.settings) > 1:
            (folder / f"{section.name}.svg").write_bytes(plot(section))
            blocks.append(f"![{section.study.title}]({section.name}.svg)")
    if missing := {f"`{key}`": study for key, study in paper.studies.items() if key not in outcomes}:
        own_data = ", ".join(key for key, study in missing.items() if study.stand_in is False)
        why = f" The paper's own data is needed for {own_data}." if own_data else ""
        blocks += ["## Not run", f"This page has no scores for {', '.join(missing)}.{why}"]
    (page := folder / "README.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return page
