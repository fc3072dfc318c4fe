"""Logging to W&B. All of it happens on one background thread, so that a slow or broken W&B never costs a trial."""

import contextlib
import logging
import os
import queue
import shlex
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from harjax.config.merging import FAMILIES, SPACE, flatten
from harjax.config.schema import Config, resolved
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord
from harjax.tracking.wandb_access import choose_mode

log = logging.getLogger("harjax")

_WAIT_SECONDS = 30


def _numbers(tree: dict[str, Any], prefix: str) -> dict[str, float]:
    return {
        f"{prefix}/{metric}{suffix}": tree[metric][key]
        for metric in tree
        for key, suffix in (("mean", ""), ("std", "_std"))
    }


class WandbTracker:
    def __init__(self, config: Config, folder: RunFolder, info: RunInfo) -> None:
        self.config, self.folder, self.info = config, folder, info
        self.group = f"{folder.path.resolve().name}-{info.id}"
        self.mode: str = config.wandb.mode
        if self.mode == "auto" and os.environ.get("WANDB_MODE") == "disabled":
            self.mode = "disabled"
        self.wandb: Any = None
        self.runs: dict[int, tuple[Any, int]] = {}  # each open run, and how many epochs it has
        self.jobs: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self.done, self.warned = 0, False
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def _work(self) -> None:
        while job := self.jobs.get():
            try:
                if self.mode != "disabled":
                    job()
            except Exception as error:
                if not self.warned:
                    log.warning("W&B failed (%s: %s). The run folder has every result.", type(error).__name__, error)
                self.warned = True
            self.done += 1

    def _open(self, name: str, kind: str, config: Config) -> Any:
        if self.wandb is None:
            import wandb

            self.wandb, self.mode = wandb, choose_mode(self.mode, wandb.setup().settings)
        keys = {
            key: value
            for key, value in flatten(resolved(config)).items()
            if key not in ("sweep.storage", SPACE, FAMILIES)
        }
        # The command line and the console may hold the storage password, so neither is captured.
        private = {"x_disable_meta": True, "x_disable_machine_info": True, "console": "off", "disable_git": True}
        patient = {
            "init_timeout": _WAIT_SECONDS / 2,
            "finish_timeout": _WAIT_SECONDS / 2,
            "finish_timeout_raises": True,
        }
        try:
            return self.wandb.init(
                dir=self.folder.wandb.parent.resolve(),
                mode=self.mode,
                project=self.config.wandb.project,
                entity=self.config.wandb.entity,
                group=self.group,
                job_type=kind,
                name=f"{self.folder.path.resolve().name}-{name}",
                id=f"{self.info.id}-{name}",
                resume="allow" if self.mode == "online" else None,
                reinit="create_new",
                config=keys | {"subject_independent": self.info.subject_independent},
                tags=[] if self.info.subject_independent else ["not-subject-independent"],
                settings=self.wandb.Settings(
                    silent=True, x_disable_stats=True, x_save_requirements=False, **private, **patient
                ),
            )
        except Exception as error:
            if self.mode != "online":
                raise
            self._go_offline(error)
            return self._open(name, kind, config)

    def _go_offline(self, error: Exception) -> None:
        log.warning("W&B is not answering (%s), so it logs offline from here.", error)
        self.mode = "offline"

    def _finish(self, run: Any, state: str) -> None:
        run.tags = (*run.tags, state)
        try:
            run.finish(exit_code=int(state == "failed"))
        except TimeoutError as error:
            self._go_offline(error)

    def _log_curves(self, number: int, config: Config, curves: np.ndarray | None) -> Any:
        run, logged = self.runs.get(number) or (self._open(f"{number:04}", "trial", config), 0)
        self.runs[number] = run, logged if curves is None else max(logged, curves.shape[1])
        for epoch in range(logged, self.runs[number][1]):
            assert curves is not None
            row: dict[str, float] = {"epoch": epoch + 1}
            for name, lanes in zip(
                ["train/loss", *(f"validation/{m}" for m in self.info.scoring.names)], curves[:, epoch].T
            ):
                for fold, seeds in enumerate(lanes.reshape(len(self.info.folds), -1)):
                    row |= {f"fold_{fold}/{name}": float(np.nanmean(seeds))} if np.isfinite(seeds).any() else {}
                row |= {name: float(np.nanmean(lanes))} if np.isfinite(lanes).any() else {}
            run.log(row, step=epoch + 1)
        return run

    def trained(self, number: int, config: Config, curves: np.ndarray, value: float | None) -> None:
        self.jobs.put(lambda: self._log_curves(number, config, curves))

    def ended(self, record: TrialRecord, config: Config, curves: np.ndarray | None) -> None:
        def job() -> None:
            run = self._log_curves(record.number, config, curves)
            names = (
                "number",
                "state",
                "value",
                "reason",
                "parameters",
                "inference_us",
                "steps",
                "train_seconds",
                "same_as",
            )
            run.summary.update(
                {name: getattr(record, name) for name in names if getattr(record, name) not in (None, "")}
            )
            for part in ("validation", "train", *self.info.test_sets):
                if record.lanes and part in record.lanes[0]:
                    run.summary.update(
                        {f"score/{part}/{m}": float(record.by_fold(part, m).mean()) for m in self.info.scoring.names}
                    )
            self._finish(self.runs.pop(record.number)[0], record.state)

        self.jobs.put(job)

    def conclude(self, summary: dict[str, Any], trials: Any, confusion: Any) -> None:
        """The closing run. `trials` and `confusion` are the run's tables."""

        def job() -> None:
            run = self._open("summary", "summary", self.config)
            rows = trials.astype(object).where(trials.notna(), None)
            counts = self.wandb.Table(
                ["Actual", "Predicted", "nPredictions"], confusion.stack().reset_index().values.tolist()
            )
            chart = self.wandb.plot_table(
                "wandb/confusion_matrix/v1", counts, {c: c for c in counts.columns}, {"title": "Test"}
            )
            run.log(
                {
                    "trials": self.wandb.Table(list(rows), rows.values.tolist(), allow_mixed_types=True),
                    "confusion": chart,
                }
            )
            run.summary.update(_numbers(summary["test"], "test") | _numbers(summary["forest"] or {}, "forest"))
            run.summary.update({"best": summary["best"], "parameters": summary["parameters"]})
            if self.config.refit and self.folder.model.exists():
                artifact = self.wandb.Artifact(f"model-{self.info.id}", "model")
                for file in self.folder.model.iterdir():
                    artifact.add_file(str(file))
                run.log_artifact(artifact)
            self._finish(run, "summary")

        self.jobs.put(job)

    def close(self) -> None:
        """Wait for as long as W&B makes progress."""

        def job() -> None:
            for run, _ in self.runs.values():
                with contextlib.suppress(Exception):
                    self._finish(run, "interrupted")

        self.jobs.put(job)
        self.jobs.put(None)
        while self.thread.is_alive():
            before = self.done
            self.thread.join(2 * _WAIT_SECONDS)
            if self.thread.is_alive() and self.done == before:
                log.warning("W&B is stuck and was left behind. The run folder has every result.")
                return
        if self.mode == "offline" and self.wandb is not None:
            log.info("W&B logged offline. To upload: wandb sync %s/offline-run-*", shlex.quote(str(self.folder.wandb)))
