"""What a section of a paper's page shows: one study, and those that stand beside it, as columns of scores."""

from typing import NamedTuple

from reproduce.manifest import Paper, Study, matches
from reproduce.outcome import Outcome, Row


class Column(NamedTuple):
    heading: str
    study: Study
    outcome: Outcome
    part: str

    def row(self, setting: str) -> Row | None:
        return next((row for row in self.outcome.rows if row.setting == setting), None)

    def published(self, setting: str) -> float | None:
        values = (published.get(self.part) for key, published in self.study.paper.items() if matches(key, setting))
        return next((value for value in values if value is not None), None)


class Section(NamedTuple):
    name: str
    study: Study
    outcomes: list[Outcome]
    columns: list[Column]

    @property
    def settings(self) -> list[str]:
        fullest_first = sorted(self.outcomes, key=lambda outcome: -len(outcome.rows))
        return list(dict.fromkeys(row.setting for outcome in fullest_first for row in outcome.rows))


def label(setting: str) -> str:
    return ", ".join(pair.partition(".")[2].replace("=", " = ") for pair in setting.split()) or "as written"


def sections_of(paper: Paper, outcomes: dict[str, Outcome]) -> list[Section]:
    sections: dict[str, Section] = {}
    for name, study in paper.studies.items():
        if outcome := outcomes.get(name):
            home, headings = (study.beside, {"test": study.title}) if study.beside else (name, paper.parts)
            section = sections.setdefault(home, Section(home, paper.studies[home], [], []))
            section.outcomes.append(outcome)
            scored = [part for part in headings if part in outcome.rows[0].scores]
            section.columns.extend(Column(headings[part], study, outcome, part) for part in scored)
    return list(sections.values())
