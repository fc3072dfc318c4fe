"""Live progress on standard error: a bar on a terminal, and plain lines in a log."""

import logging
import time
from datetime import timedelta

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from harjax.config.schema import Config
from harjax.runs.records import TrialRecord

log = logging.getLogger("harjax")

_LINE_SECONDS = 5.0


def brief(params: dict[str, object]) -> str:
    return ", ".join(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}" for key, value in params.items()
    )


class ConsoleTracker:
    def __init__(self, total: int, done: int, metric: str) -> None:
        self.total, self.before, self.done, self.metric = total, done, done, metric
        self.shares: dict[int, float] = {}
        self.began, self.printed = time.monotonic(), 0.0
        console = Console(stderr=True)
        columns = (BarColumn(), TextColumn("{task.description}", markup=False))
        self.bar = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal or console.is_jupyter
        )
        self.task = self.bar.add_task("compiling", total=total, completed=done)

    def _time_left(self) -> str:
        position = self.done + sum(self.shares.values())
        self.bar.update(self.task, completed=position)
        seconds = (time.monotonic() - self.began) * (self.total - position) / max(position - self.before, 1e-3)
        return f"about {timedelta(seconds=round(seconds))} left"

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        epoch, epochs = curves.shape[1], 1 if config.model.kind == "estimator" else config.train.epochs
        self.shares[number] = epoch / epochs
        score = "" if value is None else f", validation {self.metric} {value:.3f}"
        status = f"trial {number} ({self.done}/{self.total} done), epoch {epoch}/{epochs}{score}, {self._time_left()}"
        self.bar.update(self.task, description=status)
        if self.bar.disable and time.monotonic() - self.printed > _LINE_SECONDS:
            self.printed = time.monotonic()
            log.info("%s", status)

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        self.shares.pop(record.number, None)
        self.done += 1
        outcome = record.reason if record.value is None else f"{self.metric} {record.value:.4f}"
        reused = "" if record.same_as is None else f" (as trial {record.same_as})"
        settings = f" [{brief(record.params)}]" if record.params else ""
        log.info("trial %d %s%s: %s%s", record.number, record.state, reused, outcome, settings)
