"""Logging to W&B. All of it happens in the background."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from harjax.config.merging import FAMILIES, FAMILY, SPACE, flatten, nest
from harjax.config.schema import Config, resolved
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord, by_fold
from harjax.tracking.background import Background
from harjax.tracking.wandb_agent import agents_run
from harjax.tracking.wandb_session import UPLOAD_SECONDS, WAIT_SECONDS, WandbSession

log = logging.getLogger("harjax")

_THREADS = 8  # for the trials' runs, each of which spends about a second waiting for a distant server
_LATE_SECONDS = 3  # that a sweep with a budget waits for them, before it logs the rest offline
_PATIENCE_SECONDS = UPLOAD_SECONDS + 4 * WAIT_SECONDS  # longer than any one job takes

_FACTS = (
    "number",
    "state",
    "value",
    "reason",
    "parameters",
    "inference_us",
    "steps",
    "train_seconds",
    "same_as",
    "folds",
)


def _numbers(tree: dict[str, Any], prefix: str) -> dict[str, float]:
    """Give the mean and the deviation of each metric under W&B's flat names."""
    numbers = {}
    for metric, scores in tree.items():
        numbers[f"{prefix}/{metric}"] = scores["mean"]
        numbers[f"{prefix}/{metric}_std"] = scores["std"]
    return numbers


def _name_of(trial: int | None) -> str:
    if agents_run():
        return "agent"
    return "summary" if trial is None else f"{trial:04}"


class WandbTracker:
    """Each trial is a run, and a closing run has the result. Under an agent they are all the agent's one run."""

    def __init__(self, config: Config, folder: RunFolder, info: RunInfo) -> None:
        self.config = config
        self.folder = folder
        self.info = info
        self.stop_requests: set[int] = set()  # the trials whose "Stop run" was pressed in the dashboard
        self.runs: dict[str, Any] = {}  # those that are open
        self.logged: dict[int, int] = {}  # each trial's epochs
        self.concluded = False
        self._off = "disabled" in (config.wandb.mode, os.environ.get("WANDB_MODE"))
        self._warned = False
        self._session: WandbSession | None = None
        self._lock = threading.Lock()
        self._background = Background(self._failed)

    def _failed(self, error: Exception) -> None:
        with self._lock:
            if not self._warned:
                log.warning("W&B failed (%s: %s). The run folder has every result.", type(error).__name__, error)
            self._warned = True

    @property
    def session(self) -> WandbSession:
        """It is made by the first job, since importing W&B takes a while."""
        with self._lock:
            self._session = self._session or WandbSession(self.config, self.folder, self.info)
            return self._session

    def _put(self, job: Callable[[], None], trial: int | None = None) -> None:
        """Queue a job behind the others of its run. The closing run has a thread to itself."""

        def unless_disabled() -> None:
            if self.session.mode != "disabled":
                job()

        if not self._off:
            self._background.put(_THREADS if trial is None or agents_run() else trial % _THREADS, unless_disabled)

    def _run(self, trial: int | None, config: Config) -> Any:
        """Give the run of a trial, or with None the closing one."""
        name = _name_of(trial)
        if name not in self.runs:
            keys = flatten(resolved(self.config if agents_run() else config))
            keys = {key: value for key, value in keys.items() if key not in ("sweep.storage", SPACE, FAMILIES)}
            keys["subject_independent"] = self.info.subject_independent

            def stop() -> None:
                if trial is not None:
                    self.stop_requests.add(trial)

            self.runs[name] = self.session.open(name, "summary" if trial is None else "trial", nest(keys), stop)
        return self.runs[name]

    def _log_curves(self, number: int, config: Config, curves: np.ndarray | None) -> Any:
        """Log the epochs of a trial that W&B does not have yet, and give its run."""
        run = self._run(number, config)
        names = self.info.scoring.names
        first = self.logged.get(number) or (run.summary.get("epoch", 0) if run.resumed and not agents_run() else 0)
        self.logged[number] = first if curves is None else max(first, curves.shape[1])
        for epoch in range(first, self.logged[number]):
            assert curves is not None
            row: dict[str, float] = {"epoch": epoch + 1}
            for name, lanes in zip(["train/loss", *(f"validation/{m}" for m in names)], curves[:, epoch].T):
                for fold, seeds in enumerate(lanes.reshape(len(self.info.folds), -1)):
                    if np.isfinite(seeds).any():
                        row[f"fold_{fold}/{name}"] = float(np.nanmean(seeds))
                if np.isfinite(lanes).any():
                    row[name] = float(np.nanmean(lanes))
            if agents_run():
                run.log(row | {"trial": number})
            else:
                run.log(row, step=epoch + 1, commit=True)
        return run

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        self._put(lambda: self._log_curves(number, config, curves), number)

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        def job() -> None:
            run = self._log_curves(record.number, config, curves)
            facts = {name: getattr(record, name) for name in _FACTS if getattr(record, name) not in (None, "")}
            if "value" in facts:
                facts["value"] = self.info.score_of(record.value)
            part = "validation" if self.info.validated else "train"
            if record.lanes:
                for metric in self.info.scoring.names:
                    facts[f"score/{part}/{metric}"] = float(by_fold(record.lanes, part, metric).mean())
            run.summary.update(facts)
            if not agents_run():
                run.config.update({FAMILY: record.params[FAMILY]} if FAMILY in record.params else {})
                self.session.finish(self.runs.pop(_name_of(record.number)), record.state)

        self._put(job, record.number)

    def conclude(self, summary: dict[str, Any], trials: Any, confusion: Any) -> None:
        """Log the closing run. `trials` and `confusion` are the run's tables. Only classes have the latter."""

        def job() -> None:
            run = self._run(None, self.config)
            wandb = self.session.wandb
            rows = trials.astype(object).where(trials.notna(), None)
            best = summary["best"]
            shown = {"trials": wandb.Table(list(rows), rows.values.tolist(), allow_mixed_types=True)}
            if confusion is not None:
                cells = confusion.stack().reset_index().values.tolist()
                counts = wandb.Table(["Actual", "Predicted", "nPredictions"], cells)
                fields = {name: name for name in counts.columns}
                shown["confusion"] = wandb.plot_table("wandb/confusion_matrix/v1", counts, fields, {"title": "Test"})
            # An agent's search reads its metric from the history.
            run.log(shown | ({"value": best["value"]} if agents_run() else {}))
            run.summary.update(_numbers(summary["test"], "test"))
            for baseline in ("forest", "peak_detector", "training_mean"):
                run.summary.update(_numbers(summary[baseline] or {}, baseline))
            run.summary.update({"best": best | {"params": nest(best["params"])}, "parameters": summary["parameters"]})
            if self.config.refit and self.folder.model.exists():
                self.session.log_model(
                    run, [self.folder.model / name for name in ("model.json", "weights.safetensors")]
                )
            self.concluded = summary["finished"]
            self.session.finish(self.runs.pop(_name_of(None)), "complete" if agents_run() else "summary")

        self._put(job)

    def _finish_interrupted(self, run: Any) -> None:
        with contextlib.suppress(Exception):
            self.session.finish(run, "failed" if run.summary.get("state") == "failed" else "interrupted")

    def close(self) -> None:
        """Wait for as long as W&B makes progress."""
        background = self._background
        with contextlib.closing(background):
            if self.config.sweep.budget and not background.wait(_LATE_SECONDS) and self._session:
                self._session.is_late = True
            is_done = background.wait_while_moving(_PATIENCE_SECONDS)
            if is_done and self._session:
                for number, run in enumerate(self.runs.values()):
                    self._put(partial(self._finish_interrupted, run), number)
                is_done = background.wait_while_moving(_PATIENCE_SECONDS)
                self._put(partial(self._session.close, self.concluded))
                is_done = is_done and background.wait_while_moving(_PATIENCE_SECONDS)
            if not is_done:
                log.warning("W&B is stuck and was left behind. The run folder has every result.")
