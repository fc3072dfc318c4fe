"""Training and fine-tuning for the page. One command runs at a time, in a process of its own."""

import logging
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harjax.errors import HarjaxError, listing
from harjax.phone.limits import Refusal
from harjax.phone.takes import Takes
from harjax.runs.files import read_json
from harjax.text import caseless

log = logging.getLogger("harjax")

_LEAST_SECONDS = 8  # of each activity
_TUNING_SECONDS = 15  # a guess, for the progress bar


def runs_folder(takes: Path) -> Path:
    """Where the page's models lie. It is hidden, so that no reader takes them for data."""
    return takes / ".runs"


def latest_run(takes: Path) -> Path | None:
    """Give the newest run that the page has finished."""
    return max((own.parents[1] for own in runs_folder(takes).glob("[0-9]*/model/model.json")), default=None)


def what_to_record(takes: Takes) -> str | None:
    """Give what is lacking before a model can be trained, if anything is."""
    seconds: dict[str, float] = defaultdict(float)
    for take in takes.every():
        seconds[caseless(take.label)] += take.seconds
    short = [f"{label} has {int(own)} s" for label, own in seconds.items() if own < _LEAST_SECONDS]
    if short:
        return f"Each activity needs {_LEAST_SECONDS} s, and {listing(short)}. Record more of it, or discard it."
    if len(seconds) < 2:
        wanted = f"another activity besides {next(iter(seconds))}" if seconds else "two activities"
        return f"Record {wanted}, for at least {_LEAST_SECONDS} s. Three takes of 20 s work better."
    return None


def _score_in_words(run: Path) -> str:
    summary = read_json(run / "summary.json")
    who = "people it had not seen" if summary["subject_independent"] else "other seconds of the same people"
    return f"In a test on {who}, it was {summary['test']['accuracy']['mean']:.0%} right."


@dataclass
class _Job:
    kind: str  # training or tuning
    output: Path
    seconds: float
    process: subprocess.Popen[str]
    began: float = field(default_factory=time.monotonic)
    cancelled: bool = False


class Workshop:
    """`adopt` is given each finished run. `modules` are the `--module` options of the first model."""

    def __init__(self, takes: Takes, budget: float, modules: Sequence[str], adopt: Callable[[Path], None]) -> None:
        self._takes = takes
        self._budget = budget
        self._modules = [word for module in modules for word in ("--module", module)]
        self._adopt = adopt
        self._lock = threading.Lock()
        self._job: _Job | None = None
        self._follower: threading.Thread | None = None
        self._outcome = ""  # of the latest job, in words

    def state(self) -> dict[str, Any]:
        """Give what the page shows."""
        job = self._job
        return {
            "doing": job and job.kind,
            "progress": job and min((time.monotonic() - job.began) / job.seconds, 0.97),
            "trials": job and len(list(job.output.glob("trials/*.json"))),
            "outcome": self._outcome,
            "lacking": what_to_record(self._takes),
        }

    def _start(self, kind: str, seconds: float, arguments: Callable[[Path, Path], list[str]]) -> None:
        """`arguments` fills a scratch folder, and gives the command that writes the output."""
        with self._lock:
            if self._job:
                raise Refusal(409, f"The server is already {self._job.kind}. Wait for that, or cancel it.")
            folder = runs_folder(self._takes.folder.absolute())
            folder.mkdir(exist_ok=True)
            numbers = [int(own.name) for own in folder.iterdir() if own.name.isdecimal()]
            output = folder / f"{max(numbers, default=0) + 1:04}"
            output.mkdir()  # a failed job's folder is deleted, so it must be this job's alone
            scratch = tempfile.TemporaryDirectory(prefix=".takes-", dir=folder)
            command = [sys.executable, "-P", "-m", "harjax", *arguments(Path(scratch.name), output)]
            quiet: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "errors": "replace"}
            self._job = _Job(kind, output, seconds, subprocess.Popen(command, stderr=subprocess.PIPE, **quiet))
            self._outcome = ""
            self._follower = threading.Thread(target=self._follow, args=(self._job, scratch), daemon=True)
            self._follower.start()

    def _concluded(self, job: _Job, said: str) -> str:
        if job.process.returncode == 0:
            self._adopt(job.output)
            log.info("The page now recognises with %s.", job.output)
            return f"The new model is in use. {_score_in_words(job.output)}" if job.kind == "training" else "Corrected."
        shutil.rmtree(job.output, ignore_errors=True)
        if job.cancelled:
            return "Cancelled. The takes and the model are as they were."
        log.warning("The %s failed:\n%s", job.kind, said[-2000:])
        cause = re.search(r"^error: (.*)", said, re.MULTILINE)
        return f"The {job.kind} failed. {cause[1] if cause else 'The terminal of the server says why.'}"

    def _follow(self, job: _Job, scratch: tempfile.TemporaryDirectory[str]) -> None:
        try:
            with scratch:
                self._outcome = self._concluded(job, job.process.communicate()[1])
        except (HarjaxError, OSError) as error:
            self._outcome = f"The new model cannot be used. {error}"
        finally:
            self._job = None

    def train(self) -> None:
        """Begin a sweep on the takes as they are now."""
        lacking = what_to_record(self._takes)
        if lacking:
            raise Refusal(409, lacking)

        def arguments(scratch: Path, output: Path) -> list[str]:
            self._takes.copy_to(scratch)
            keys = {"data.name": "csv", "data.path": scratch, "output": output, "sweep.budget": self._budget}
            return ["sweep", "best", "wandb.mode=disabled", *(f"{key}={value}" for key, value in keys.items())]

        self._start("training", self._budget, arguments)

    def tune(self, run: Path, table: str) -> None:
        """Begin to fine-tune a run's model on the text of a labelled CSV."""

        def arguments(scratch: Path, output: Path) -> list[str]:
            (scratch / "correction.csv").write_text(table, "utf-8")
            return ["fine-tune", str(run.absolute()), str(scratch), "--output", str(output), *self._modules]

        self._start("tuning", _TUNING_SECONDS, arguments)

    def cancel(self) -> None:
        """Stop what is running, and wait until it has been cleared away."""
        job = self._job
        if job and self._follower:
            job.cancelled = True
            job.process.kill()  # its worker ends with it
            self._follower.join()
