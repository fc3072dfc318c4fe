"""A run folder as tidy tables."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harjax.analysis import comparison, formats
from harjax.runs.folder import RunFolder
from harjax.runs.selection import nested, ranked
from harjax.runs.summary import trial_columns, trial_row
from harjax.training import metrics
from harjax.training.metrics import METRICS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The results of one sweep. `confusion`, `per_class` and `per_subject` are of the nested test predictions."""

    def __init__(self, folder: RunFolder, finished: bool | None = None) -> None:
        self._folder, self._info, self._records = folder, folder.info(), folder.records()
        chosen = nested(self._records, self._info.settings["sweep.metric"])
        self._chosen = [folder.retrained(chosen) or record for record in chosen]  # whose predictions each fold shows
        self.path, self.name = folder.path, folder.path.resolve().name
        finished = folder.finished() if finished is None else finished
        self.summary: dict[str, Any] = folder.summary(self._info, self._records, finished)

    def __repr__(self) -> str:
        return f"<Run {self.name!r}: {len(self._records)} trials>"

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row a trial, as in trials.csv."""
        return pd.DataFrame(map(trial_row, self._records), columns=trial_columns(self._info)).astype({"value": float})

    @cached_property
    def folds(self) -> pd.DataFrame:
        """A row for each complete trial, fold, seed and part."""
        rows = [
            {"trial": record.number, "part": part} | lane | lane[part]
            for record in self._records
            for lane in record.lanes
            for part in ("train", "validation", *self._info.test_sets)
            if part in lane
        ]
        return pd.DataFrame(rows, columns=["trial", "fold", "seed", "best_epoch", "part", *METRICS])

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each trial, fold, seed and epoch: the training loss and the validation scores."""
        rows = [np.zeros((0, 5 + len(METRICS)))]
        for record in self._records:
            if (curves := self._folder.arrays(record).get("curves")) is not None:
                lane, epoch = np.nonzero(np.isfinite(curves).any(axis=2))
                fold, seed = np.divmod(lane, len(curves) // len(self._info.folds))
                rows.append(
                    np.column_stack([np.full(len(lane), record.number), fold, seed, epoch + 1, curves[lane, epoch]])
                )
        keys = ["trial", "fold", "seed", "epoch"]
        return pd.DataFrame(np.concatenate(rows), columns=[*keys, "loss", *METRICS]).astype(dict.fromkeys(keys, int))

    @cached_property
    def _counts(self) -> np.ndarray:
        """[subject, true, predicted], summed over folds and seeds."""
        counts = np.zeros((len(self._info.subjects), *[len(self._info.classes)] * 2), int)
        for fold, record in enumerate(self._chosen):
            rows = self._folder.arrays(record)["counts"]
            rows = rows[(np.array([lane["fold"] for lane in record.lanes])[rows[:, 0]] == fold) & (rows[:, 1] == 0)]
            np.add.at(counts, tuple(rows[:, 2:5].T), rows[:, 5])
        return counts

    @cached_property
    def confusion(self) -> pd.DataFrame:
        """Counts, with the true classes as rows."""
        classes = self._info.classes
        return pd.DataFrame(self._counts.sum(0), pd.Index(classes, name="true"), pd.Index(classes, name="predicted"))

    @cached_property
    def per_class(self) -> pd.DataFrame:
        return pd.DataFrame({"class": self._info.classes} | metrics.per_class(self._counts.sum(0)))

    @cached_property
    def per_subject(self) -> pd.DataFrame:
        rows = [
            {"subject": subject, "support": matrix.sum()} | metrics.scores(matrix, self._info.unscored)
            for subject, matrix in zip(self._info.subjects, self._counts)
            if matrix.any()
        ]
        return pd.DataFrame(rows, columns=["subject", *METRICS, "support"])

    def compare(self, *others: "Run") -> pd.DataFrame:
        """Paired tests of each trial against the winner, or of other runs against this one."""
        return (
            comparison.compare_runs([self, *others]) if others else comparison.compare_trials(self._info, self._records)
        )

    def _readable(self, *others: "Run") -> pd.DataFrame:
        validated = self._info.settings["split.validation"] != "none" and not others
        return formats.readable(
            self.compare(*others), f"{'validation' if validated else 'test'} {self.summary['metric']}"
        )

    def table(self, *others: "Run", format: str = "markdown") -> str:
        """The comparison for a paper, as `markdown`, `csv` or `latex`. Trials also get their test scores."""
        table = self._readable(*others)
        if not others:
            order = [record for record in ranked(self._records) if record.same_as is None]
            for part in self._info.test_sets:
                for metric in dict.fromkeys([self.summary["metric"], "accuracy"]):
                    scores = [pd.Series(comparison.paired_scores(record, part, metric)) for record in order]
                    table[f"{part} {metric}, %"] = [formats.percent(each.mean(), each.std()) for each in scores]
        return formats.render(table, format)

    def plot(self, name: str) -> "Figure":
        """A figure: history, importance, effects, curves, confusion, classes, subjects, pareto, timeline."""
        from harjax.analysis.report import figure

        return figure(self, name)

    def report(self, *others: "Run", output: str | os.PathLike[str] | None = None) -> Path:
        """Write one HTML page about this run, or comparing it with others, and give its path."""
        from harjax.analysis.report import write_report

        return write_report([self, *others], output)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not. It needs neither the data nor W&B."""
    return Run(RunFolder(path))
