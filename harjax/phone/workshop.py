"""Training and fine-tuning for the page. One command runs at a time, in a process of its own.

Corrections are always taught to the trained model afresh, all that are kept at once. So one that is discarded leaves
no trace, and one that comes while another is being taught is taught next.
"""

import io
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from harjax.errors import HarjaxError
from harjax.phone.limits import Refusal
from harjax.phone.lineage import Lineage, runs_folder
from harjax.phone.readiness import Plan, plan_for
from harjax.phone.recognition import Recognition
from harjax.phone.takes import Take, Takes, copy_to
from harjax.runs.files import read_json, write_atomically

log = logging.getLogger("harjax")

_TUNING_SECONDS = 15  # a guess, for the progress bar
_ALMOST_DONE = 0.97  # where the progress bar waits for a job that takes longer


def _score_in_words(run: Path) -> str:
    summary = read_json(run / "summary.json")
    who = "people it had not seen" if summary["subject_independent"] else "other seconds of the same people"
    return f"In a test on {who}, it was {summary['test']['accuracy']['mean']:.0%} right."


@dataclass
class _Job:
    kind: str  # training or tuning
    takes: list[str]  # that it learns from
    output: Path
    seconds: float
    process: subprocess.Popen[str]
    began: float = field(default_factory=time.monotonic)
    cancelled: bool = False


class Workshop:
    """Keeps the model of `recognition` in step with the takes and the corrections."""

    def __init__(self, takes: Takes, lineage: Lineage, recognition: Recognition, budget: float) -> None:
        self._takes = takes
        self._lineage = lineage
        self._recognition = recognition
        self._budget = budget
        self._folder = runs_folder(takes.folder)
        self._lock = threading.RLock()
        self._job: _Job | None = None
        self._follower: threading.Thread | None = None
        self._outcome = ""  # of the latest job, in words
        self._given_up: list[str] | None = None  # corrections whose teaching failed or was cancelled
        self._plan = Plan("")
        self._planned: list[tuple[str, int]] | None = None  # the takes that the plan is for, with their sizes
        self._planning = threading.Lock()

    def resume(self) -> None:
        """Go on from where the server stopped."""
        if self._lineage.unfinished:
            shutil.rmtree(self._folder / Path(self._lineage.unfinished).name, ignore_errors=True)
            self._outcome = "The server stopped before the training had ended. Tap Train to begin again."
            self._lineage.unfinished = None
            self._lineage.save(self._takes.folder)
        self.teach()

    def _planned_now(self) -> Plan:
        with self._planning:
            takes = self._takes.every()
            sizes = [(take.id, take.size) for take in takes]
            if sizes != self._planned:
                self._plan = plan_for(takes)
                self._planned = sizes
            return self._plan

    def state(self) -> dict[str, Any]:
        """Give what the page shows."""
        self.teach()  # a correction's file may have been removed by hand
        job = self._job
        plan = self._plan if self._takes.is_recording() and self._plan.advice else self._planned_now()
        advice = plan.advice
        if plan.takes and set(self._lineage.trained_on) - {take.id for take in self._takes.every()}:
            advice = "The model was trained on a take that is now discarded. Tap Train, and it forgets that take."
        return {
            "doing": job and job.kind,
            "progress": job and min((time.monotonic() - job.began) / job.seconds, _ALMOST_DONE),
            "trials": job and len(list(job.output.glob("trials/*.json"))),
            "outcome": self._outcome,
            "advice": advice,
            "ready": bool(plan.takes),
        }

    def _start(self, kind: str, takes: Sequence[Take], arguments: Callable[[Path, Path], list[str]]) -> Path:
        """Begin a job, and give its run. `arguments` fills a scratch folder, and gives the words of the command."""
        self._folder.mkdir(exist_ok=True)
        numbers = [int(run.name) for run in self._folder.iterdir() if run.name.isdecimal()]
        output = self._folder / f"{max(numbers, default=0) + 1:04}"
        scratch = tempfile.TemporaryDirectory(prefix=".takes-", dir=self._folder)
        command = [sys.executable, "-P", "-m", "harjax", *arguments(Path(scratch.name), output)]
        output.mkdir()  # a failed job's folder is deleted, so it must be this job's alone
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
        )
        seconds = self._budget if kind == "training" else _TUNING_SECONDS
        self._job = _Job(kind, [take.id for take in takes], output, seconds, process)
        self._outcome = ""
        self._follower = threading.Thread(target=self._follow, args=(self._job, scratch), daemon=True)
        self._follower.start()
        return output

    def _succeeded(self, job: _Job) -> str:
        """Put a finished job's model to use, and give the message for the page."""
        self._recognition.adopt(job.output)
        log.info("The page now recognises with %s.", job.output)
        with self._lock:
            lineage = self._lineage
            lineage.current = job.output.name
            if job.kind == "tuning":
                lineage.taught = job.takes
                return "The model has learnt the corrections."
            lineage.base = job.output.name
            lineage.trained_on = job.takes
            lineage.taught = []
            lineage.corrections = [take for take in lineage.corrections if take not in job.takes]
            return f"The new model is in use. {_score_in_words(job.output)}"

    def _failed(self, job: _Job, said: str) -> str:
        shutil.rmtree(job.output, ignore_errors=True)
        if job.cancelled:
            return "Cancelled. The takes and the model are as they were."
        log.warning("The %s failed:\n%s", job.kind, said[-2000:])
        if job.kind == "tuning":
            return "The model could not learn the correction, which is kept as a take. Train includes it."
        return "The training failed, and the takes and the model are as they were. Tap Train to try again."

    def _follow(self, job: _Job, scratch: tempfile.TemporaryDirectory[str]) -> None:
        with scratch:
            said = job.process.communicate()[1]
        try:
            outcome = self._failed(job, said) if job.process.returncode else self._succeeded(job)
        except (HarjaxError, OSError) as error:
            outcome = self._failed(job, str(error))
        with self._lock:
            self._given_up = job.takes if job.kind == "tuning" and self._lineage.taught != job.takes else None
            self._outcome = outcome
            self._job = None
            self._lineage.unfinished = None
            self._lineage.save(self._takes.folder)
        if not job.cancelled:
            self.teach()

    def train(self) -> None:
        """Begin a sweep on the takes as they are now. A request that comes twice begins one."""
        plan = self._planned_now()
        if not plan.takes:
            raise Refusal(409, plan.advice)

        def arguments(scratch: Path, output: Path) -> list[str]:
            copy_to(plan.takes, scratch)
            keys = {"data.name": "csv", "data.path": str(scratch), "output": str(output), "sweep.budget": self._budget}
            words = (
                f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in (keys | (plan.keys or {})).items()
            )
            return ["sweep", "best", "wandb.mode=disabled", *words]

        with self._lock:
            if self._job and self._job.kind == "tuning":
                raise Refusal(409, "The model is learning a correction. Wait for that, or tap Cancel.")
            if not self._job:
                self._lineage.unfinished = self._start("training", plan.takes, arguments).name
                self._lineage.save(self._takes.folder)

    def _rows_path(self, take: str) -> Path:
        return self._folder / "corrections" / f"{take}.npy"

    def add_correction(self, take: str, rows: np.ndarray) -> None:
        """Note that a take is a correction. Its rows are kept whole, since a take's file has only two sensors."""
        with self._lock:
            if take in self._lineage.corrections + self._lineage.trained_on:
                return
            content = io.BytesIO()
            np.save(content, rows)
            write_atomically(self._rows_path(take), content.getvalue())
            self._lineage.corrections.append(take)
            self._lineage.save(self._takes.folder)

    def teach(self) -> None:
        """Bring the model in step with the corrections that are kept, unless a job is under way."""
        with self._lock:
            lineage = self._lineage
            recogniser = self._recognition.current
            kept = [take for take in self._takes.every() if take.id in lineage.corrections]
            kept = sorted((take for take in kept if self._rows_path(take.id).exists()), key=lambda take: take.id)
            wanted = [take.id for take in kept]
            if self._job or not (recogniser and lineage.base) or wanted in (lineage.taught, self._given_up):
                return
            base = self._folder / lineage.base
            if not wanted:
                self._recognition.adopt(base)
                lineage.current = lineage.base
                lineage.taught = []
                lineage.save(self._takes.folder)
                self._outcome = "The model is as it was before the corrections."
                return

            def arguments(scratch: Path, output: Path) -> list[str]:
                for take in kept:
                    table = recogniser.as_table(np.load(self._rows_path(take.id)), take.subject, take.label)
                    (scratch / f"{take.id}.csv").write_bytes(table.encode())
                modules = [word for module in self._recognition.modules for word in ("--module", module)]
                return ["fine-tune", str(base), str(scratch), "--output", str(output), *modules]

            self._start("tuning", kept, arguments)

    def cancel(self) -> None:
        """Stop what is running, and wait until it has been cleared away."""
        job = self._job
        if job and self._follower:
            job.cancelled = True
            job.process.kill()  # its worker ends with it
            self._follower.join()

    def close(self) -> None:
        """Stop what is running as the server stops. The page is told of a training once the server is back."""
        unfinished = self._lineage.unfinished
        self.cancel()
        if unfinished and unfinished != self._lineage.base:
            self._lineage.unfinished = unfinished
            self._lineage.save(self._takes.folder)
