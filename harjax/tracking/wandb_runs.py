"""Logging to W&B. All of it happens on one background thread, so that a slow or broken W&B never costs a trial."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from harjax.config.merging import FAMILIES, FAMILY, SPACE, flatten, nest
from harjax.config.schema import Config, resolved
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord, by_fold
from harjax.tracking.wandb_agent import agents_run
from harjax.tracking.wandb_session import WAIT_SECONDS, WandbSession

log = logging.getLogger("harjax")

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
    return {
        f"{prefix}/{metric}{suffix}": tree[metric][key]
        for metric in tree
        for key, suffix in (("mean", ""), ("std", "_std"))
    }


class WandbTracker:
    """Each trial is a run, and a closing run has the result. Under an agent they are all the agent's one run."""

    def __init__(self, config: Config, folder: RunFolder, info: RunInfo) -> None:
        self.config, self.folder, self.info = config, folder, info
        self.off = "disabled" in (config.wandb.mode, os.environ.get("WANDB_MODE"))
        self.runs: dict[str, Any] = {}  # those that are open
        self.logged: dict[int, int] = {}  # each trial's epochs
        self.jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self.done, self.warned, self.concluded = 0, False, False
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def _work(self) -> None:
        while job := self.jobs.get():
            try:
                if not self.off and not hasattr(self, "session"):
                    self.session = WandbSession(self.config, self.folder, self.info)
                    self.off = self.session.mode == "disabled"
                if not self.off:
                    job()
            except Exception as error:
                if not self.warned:
                    log.warning("W&B failed (%s: %s). The run folder has every result.", type(error).__name__, error)
                self.warned = True
            self.done += 1

    def _run(self, name: str, kind: str, config: Config) -> Any:
        name, config = ("agent", self.config) if agents_run() else (name, config)
        if name not in self.runs:
            keys = {k: v for k, v in flatten(resolved(config)).items() if k not in ("sweep.storage", SPACE, FAMILIES)}
            keys["subject_independent"] = self.info.subject_independent
            self.runs[name] = self.session.open(name, kind, nest(keys))
        return self.runs[name]

    def _log_curves(self, number: int, config: Config, curves: np.ndarray | None) -> Any:
        run, names = self._run(f"{number:04}", "trial", config), self.info.scoring.names
        first = self.logged.get(number) or (run.summary.get("epoch", 0) if run.resumed and not agents_run() else 0)
        self.logged[number] = first if curves is None else max(first, curves.shape[1])
        for epoch in range(first, self.logged[number]):
            assert curves is not None
            row: dict[str, float] = {"epoch": epoch + 1}
            for name, lanes in zip(["train/loss", *(f"validation/{m}" for m in names)], curves[:, epoch].T):
                for fold, seeds in enumerate(lanes.reshape(len(self.info.folds), -1)):
                    row |= {f"fold_{fold}/{name}": float(np.nanmean(seeds))} if np.isfinite(seeds).any() else {}
                row |= {name: float(np.nanmean(lanes))} if np.isfinite(lanes).any() else {}
            run.log(row | {"trial": number}) if agents_run() else run.log(row, step=epoch + 1, commit=True)
        return run

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        self.jobs.put(lambda: self._log_curves(number, config, curves))

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        def job() -> None:
            run = self._log_curves(record.number, config, curves)
            facts = {name: getattr(record, name) for name in _FACTS if getattr(record, name) not in (None, "")}
            part = "validation" if self.info.validated else "train"
            for metric in self.info.scoring.names if record.lanes else ():
                facts[f"score/{part}/{metric}"] = float(by_fold(record.lanes, part, metric).mean())
            run.summary.update(facts)
            if not agents_run():
                run.config.update({FAMILY: record.params[FAMILY]} if FAMILY in record.params else {})
                self.session.finish(self.runs.pop(f"{record.number:04}"), record.state)

        self.jobs.put(job)

    def conclude(self, summary: dict[str, Any], trials: Any, confusion: Any) -> None:
        """The closing run. `trials` and `confusion` are the run's tables."""

        def job() -> None:
            run, wandb = self._run("summary", "summary", self.config), self.session.wandb
            rows, best = trials.astype(object).where(trials.notna(), None), summary["best"]
            cells = confusion.stack().reset_index().values.tolist()
            counts = wandb.Table(["Actual", "Predicted", "nPredictions"], cells)
            fields = {name: name for name in counts.columns}
            chart = wandb.plot_table("wandb/confusion_matrix/v1", counts, fields, {"title": "Test"})
            table = wandb.Table(list(rows), rows.values.tolist(), allow_mixed_types=True)
            # An agent's search reads its metric from the history.
            run.log({"trials": table, "confusion": chart} | ({"value": best["value"]} if agents_run() else {}))
            run.summary.update(_numbers(summary["test"], "test") | _numbers(summary["forest"] or {}, "forest"))
            run.summary.update({"best": best | {"params": nest(best["params"])}, "parameters": summary["parameters"]})
            if self.config.refit and self.folder.model.exists():
                self.session.log_model(
                    run, [self.folder.model / name for name in ("model.json", "weights.safetensors")]
                )
            self.concluded = summary["finished"]
            self.session.finish(
                self.runs.pop("agent" if agents_run() else "summary"), "complete" if agents_run() else "summary"
            )

        self.jobs.put(job)

    def close(self) -> None:
        """Wait for as long as W&B makes progress."""

        def job() -> None:
            for run in self.runs.values():
                with contextlib.suppress(Exception):
                    self.session.finish(run, "failed" if run.summary.get("state") == "failed" else "interrupted")
            self.session.close(self.concluded)

        if self.jobs.unfinished_tasks:  # anything was ever logged
            self.jobs.put(job)
        self.jobs.put(None)
        while self.thread.is_alive():
            before = self.done
            self.thread.join(2 * WAIT_SECONDS)
            if self.thread.is_alive() and self.done == before:
                log.warning("W&B is stuck and was left behind. The run folder has every result.")
                return
