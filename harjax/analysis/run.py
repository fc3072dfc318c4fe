"""A run as users hold it: a thin face over the functions of this package."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from harjax.analysis import comparison, formats, grid, report, tables
from harjax.runs.stored import StoredRun


class Run:
    """The results of one sweep. `confusion`, `per_class` and `per_subject` are of the nested test predictions."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored, self.path, self.name = stored, stored.folder.path, stored.name
        self.summary: dict[str, Any] = stored.summary

    def __repr__(self) -> str:
        return f"<Run {self.name!r}: {len(self._stored.records)} trials>"

    def _beside(self, others: tuple["Run", ...]) -> list[StoredRun]:
        return [run._stored for run in (self, *others)]

    @cached_property
    def trials(self) -> pd.DataFrame:
        return tables.trials(self._stored)

    @cached_property
    def folds(self) -> pd.DataFrame:
        return tables.folds(self._stored)

    @cached_property
    def curves(self) -> pd.DataFrame:
        return tables.curves(self._stored)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        return tables.predictions(self._stored)

    @cached_property
    def suspects(self) -> pd.DataFrame:
        return tables.suspects(self._stored)

    @cached_property
    def mistakes(self) -> pd.DataFrame:
        return tables.mistakes(self._stored)

    @cached_property
    def events(self) -> pd.DataFrame:
        return tables.events(self._stored)

    @cached_property
    def confusion(self) -> pd.DataFrame:
        return tables.confusion(self._stored)

    @cached_property
    def per_class(self) -> pd.DataFrame:
        return tables.per_class(self._stored)

    @cached_property
    def per_subject(self) -> pd.DataFrame:
        return tables.per_subject(self._stored)

    def compare(self, *others: "Run") -> pd.DataFrame:
        """Paired tests of each trial against the winner, or of each of these runs against the best of them."""
        return comparison.compare(self._beside(others))

    def table(self, *others: "Run", format: str = "markdown") -> str:
        """The comparison for a paper, as `markdown`, `csv` or `latex`.

        Trials also get their test scores. Runs on several datasets give a table of models by datasets.
        """
        runs = self._beside(others)
        if grid.is_grid(runs):
            return formats.render(grid.grid_table(runs), format, grid.legend(runs))
        return formats.render(comparison.for_paper(runs), format, comparison.legend(runs) if others else "")

    def plot(
        self,
        name: str,
        *,
        recording: str | None = None,
        subject: str | None = None,
        start: float | None = None,
        end: float | None = None,
    ) -> Figure:
        """Draw a figure by its name. docs/evaluation.md lists the names, and so does the error for any other.

        The other arguments choose the stretch of a `timeline`, with names and times as `suspects` has them.

            run.plot("timeline", recording="ann.csv", start=120, end=150)
        """
        return report.figure(self._stored, name, recording=recording, subject=subject, start=start, end=end)

    def report(self, *others: "Run", output: str | os.PathLike[str] | None = None) -> Path:
        """Write one HTML page about this run, or comparing it with others, and give its path."""
        return report.write_report(self._beside(others), output)
