"""A paper's page in Markdown, and a plot for each study."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harjax.analysis import canvas
from reproduce.manifest import Paper, Study, matches
from reproduce.outcome import Outcome, Row
from reproduce.verdicts import judge


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _published(study: Study, row: Row, part: str) -> float | None:
    return next((own[part] for key, own in study.paper.items() if matches(key, row.setting) and part in own), None)


def _parts(paper: Paper, outcome: Outcome) -> list[str]:
    return [part for part in paper.parts if part in outcome.rows[0].scores]


def _label(row: Row) -> str:
    return ", ".join(pair.partition(".")[2].replace("=", " = ") for pair in row.setting.split()) or "as written"


def _plot(paper: Paper, study: Study, outcome: Outcome) -> bytes:
    parts, rows = _parts(paper, outcome), outcome.rows
    with canvas.style():
        figure, panels = canvas.canvas(1.3 + 0.28 * len(rows), 1, len(parts), sharex=True, sharey=True, squeeze=False)
        for axes, part in zip(panels[0], parts):
            for y, row in enumerate(rows):
                scores = row.repeats(part)
                axes.plot(scores, [y] * len(scores), "o", color=canvas.BLUE, alpha=0.45, label="a fold or seed")
                axes.plot(scores.mean(), y, "|", color="black", markersize=13, label="their mean")
                if (value := _published(study, row, part)) is not None:
                    label = "the paper, on its own data" if outcome.stand_in else "the paper"
                    axes.plot(value, y, "D", color=canvas.ORANGE, fillstyle="none", label=label)
            axes.set_title(paper.parts[part], fontsize=9)
            axes.set_xlabel(f"{outcome.metric.replace('_', ' ')}, %")
        panels[0, 0].set_yticks(range(len(rows)), [canvas.text(_label(row), 48) for row in rows])
        panels[0, 0].set_ylim(len(rows) - 0.5, -0.5)
        marks = {line.get_label(): line for axes in panels[0] for line in axes.lines}
        figure.legend(list(marks.values()), list(marks), loc="outside lower center", ncols=3)
    return canvas.saved(figure, "svg", metadata={"Date": None, "Creator": None})


def _scores(paper: Paper, study: Study, outcome: Outcome) -> str:
    def score(row: Row, part: str) -> str:
        scores, value = row.repeats(part), _published(study, row, part)
        spread = f" ± {scores.std(ddof=1):.1f}" if len(scores) > 1 else ""
        return f"{scores.mean():.1f}{spread}" + ("" if value is None else f" *({value:g})*")

    parts, rows = _parts(paper, outcome), []
    for row in outcome.rows:
        fall = "" if row.late_fall is None else f"{row.late_fall:.0%}".replace("-", "−")
        costs = [str(row.epochs or ""), fall, f"{row.seconds / 60:.1f}"]
        rows.append([_label(row), *(score(row, part) for part in parts), *costs])
    return _table(["Setting", *(paper.parts[part] for part in parts), "Epochs", "Late fall", "Minutes"], rows)


def _section(name: str, paper: Paper, outcome: Outcome) -> list[str]:
    study, (folds, seeds) = paper.studies[name], np.shape(outcome.rows[0].scores["test"])
    repeats = f"{folds} folds" if folds > 1 else f"{seeds} seeds" if seeds > 1 else "one run"
    data = f"`{outcome.data}`" + (", a stand-in" if outcome.stand_in else "")
    about = f"The score is {outcome.metric.replace('_', ' ')} over {repeats} on {data}."
    machines = sorted({row.machine for row in outcome.rows})
    unlike = ", so its minutes cannot be compared" * (len(machines) > 1)
    about += f" It ran on {' and on '.join(machines)}{unlike}."
    if left := outcome.settings - len(outcome.rows):
        about += f" **{left} of its {outcome.settings} settings {'have' if left > 1 else 'has'} not been run.**"
    plot = [f"![{study.title}]({name}.svg)"] * (len(outcome.rows) > 1)
    text = f"{study.note.strip()} {about}".strip()
    return [f"## {study.title}", text, f"    {outcome.command}", _scores(paper, study, outcome), *plot]


def write_page(name: str, paper: Paper, outcomes: dict[str, Outcome], folder: Path) -> Path:
    verdicts = [(claim.text, judge(claim, outcomes)) for claim in paper.claims]
    blocks = [
        f"# {paper.title}",
        f"`python -m reproduce {name} FOLDER` wrote this page. {paper.note.strip()}",
        _table(
            ["Claim", "Verdict", "Scores, and their difference with its 95% interval"],
            [[text, f"**{own.word}**", own.evidence] for text, own in verdicts],
        ),
        "Scores are in percent, ± is the standard deviation, and the paper's value is in brackets. *Late fall* is the "
        "share of the training loss's whole fall that came in the last fifth of the epochs. Near 0, it is level.",
    ]
    for study in (study for study in paper.studies if study in outcomes):
        blocks += _section(study, paper, outcomes[study])
        if len(outcomes[study].rows) > 1:
            (folder / f"{study}.svg").write_bytes(_plot(paper, paper.studies[study], outcomes[study]))
    if missing := [f"`{study}`" for study in paper.studies if study not in outcomes]:
        blocks += ["## Not run", f"This page has no scores for {', '.join(missing)}."]
    (page := folder / "README.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return page
