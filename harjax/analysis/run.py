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
        self._stored = stored
        self.path = stored.folder.path
        self.name = stored.name
        self.summary: dict[str, Any] = stored.summary

    def __repr__(self) -> str:
        return f"<Run {self.name!r}: {len(self._stored.records)} trials>"

    def _beside(self, others: tuple["Run", ...]) -> list[StoredRun]:
        return [run._stored for run in (self, *others)]

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each trial, with its settings and its validation score."""
        return tables.trials(self._stored)

    @cached_property
    def folds(self) -> pd.DataFrame:
        """A row for each trial, fold, seed and part, with its scores."""
        return tables.folds(self._stored)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each trial, fold, seed and epoch, with the training loss and the validation scores."""
        return tables.curves(self._stored)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each sample, take or window of the nested test, with its true and predicted labels."""
        return tables.predictions(self._stored)

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The stretches where the model and the labels disagree, the worst first."""
        return tables.suspects(self._stored)

    @cached_property
    def mistakes(self) -> pd.DataFrame:
        """A row for each missed event and each false alarm, with its file and its time."""
        return tables.mistakes(self._stored)

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each class, with the events found and the false alarms. It is empty if there are no events."""
        return tables.events(self._stored)

    @cached_property
    def confusion(self) -> pd.DataFrame:
        """The counts of the nested test, with the true classes as rows."""
        return tables.confusion(self._stored)

    @cached_property
    def per_class(self) -> pd.DataFrame:
        """The precision, recall, F1 and support of each class."""
        return tables.per_class(self._stored)

    @cached_property
    def per_subject(self) -> pd.DataFrame:
        """Each person's scores in the nested test."""
        return tables.per_subject(self._stored)

    def compare(self, *others: "Run") -> pd.DataFrame:
        """Test each trial against the winner, or each of several runs against the best of them.

        Args:
            *others: Further runs. Without any, this run's trials are compared.

        Returns:
            A row for each, with its `mean`, its `difference`, the p-value of a paired t-test, and a `verdict` in words.

        Raises:
            HarjaxError: If one of several runs has no test score yet.
        """
        return comparison.compare(self._beside(others))

    def table(self, *others: "Run", format: str = "markdown") -> str:
        """Give the comparison as a table for a paper.

        Args:
            *others: Further runs. Those on several datasets give a table of models by datasets.
            format: `markdown`, `csv` or `latex`.

        Returns:
            The text of the table. One run's trials also get their test scores.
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
        """Draw a figure.

        Args:
            name: Such as `confusion`, `history` or `timeline`. The error for an unknown name lists them all.
            recording: For a `timeline`, the name of a recording or of its file, as `suspects` has it.
            subject: Whose recording it is, where several people have one of that name.
            start: The first second to draw, on the recording's clock.
            end: The last.

        Returns:
            A figure of Matplotlib.

        Raises:
            HarjaxError: If the run lacks what the figure needs, or the stretch is not in the data.

        Example:
            ```python
            run.plot("timeline", recording="ann.csv", start=120, end=150).savefig("stretch.png")
            ```
        """
        return report.figure(self._stored, name, recording=recording, subject=subject, start=start, end=end)

    def report(self, *others: "Run", output: str | os.PathLike[str] | None = None) -> Path:
        """Write one HTML page about this run, or one that compares it with others.

        Args:
            *others: Further runs.
            output: Where to write. The default is the run's `report.html`, or `comparison.html` for several.

        Returns:
            The page's path.

        Raises:
            HarjaxError: If that would replace a file which harjax did not write.
        """
        return report.write_report(self._beside(others), output)
