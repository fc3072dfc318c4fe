"""Live progress on standard error: a bar on a terminal, and plain lines in a log."""

import logging
import time
from collections.abc import Callable
from datetime import timedelta

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from harjax.config.schema import Config
from harjax.runs.records import RunInfo, TrialRecord

log = logging.getLogger("harjax")

_LINE_SECONDS = 5.0


def brief(params: dict[str, object]) -> str:
    """Write a trial's parameters on one line."""
    return ", ".join(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}" for key, value in params.items()
    )


class ConsoleTracker:
    """Shows a sweep's progress and its best score so far."""

    def __init__(self, info: RunInfo, folds: int, seconds_left: Callable[[], float]) -> None:
        self.metric = info.scoring.metric
        self._score_of = info.score_of
        self.folds = folds
        self.seconds_left = seconds_left
        self.began = time.monotonic()
        self.printed = 0.0
        console = Console(stderr=True)
        columns = (BarColumn(), TextColumn("{task.description}", markup=False))
        self.bar = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal or console.is_jupyter
        )
        self._best: TrialRecord | None = None
        self.task = self.bar.add_task("compiling", total=1)

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        epoch = curves.shape[1]
        epochs = config.train.epochs if config.model.has_epochs else 1
        left = self.seconds_left()
        spent = time.monotonic() - self.began
        score = "" if value is None else f", validation {self.metric} {self._score_of(value):.3f}"
        status = f"trial {number}, epoch {epoch}/{epochs}{score}, about {timedelta(seconds=round(left))} left"
        best = f"best validation {self.metric} so far {self._score_of(self._best.value):.3f}, " if self._best else ""
        on_the_bar = f"trial {number}, {best}about {timedelta(seconds=round(left))} left"
        self.bar.update(self.task, description=on_the_bar, completed=spent / (spent + left))
        if self.bar.disable and time.monotonic() - self.printed > _LINE_SECONDS:
            self.printed = time.monotonic()
            log.info("%s", status)

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        """Log how a trial ended. On a terminal, only a failure gets a line, and the bar shows the best score."""
        is_scored = record.state == "complete" and record.value is not None and config.split.validation != "none"
        if is_scored and (self._best is None or (record.value or 0.0) > (self._best.value or 0.0)):
            self._best = record
        if not self.bar.disable and record.state != "failed":
            return
        part = " on its training data" if config.split.validation == "none" else ""
        outcome = record.reason if record.value is None else f"{self.metric} {self._score_of(record.value):.4f}{part}"
        reused = "" if record.same_as is None else f" (as trial {record.same_as})"
        settings = f" [{brief(record.params)}]" if record.params else ""
        state = "screened" if record.screening and record.state == "complete" else record.state
        folds = [str(outcome.fold) for outcome in record.outcomes if outcome.state == record.state]
        noun = "folds" if len(folds) > 1 else "fold"
        where = f" on {noun} {', '.join(folds)}" if len(folds) < self.folds else ""
        log.info("trial %d %s%s%s: %s%s", record.number, state, where, reused, outcome, settings)
