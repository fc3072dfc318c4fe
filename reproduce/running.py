"""Finding a study's data, and running it."""

import platform
import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import harjax
from harjax.config.schema import Config
from harjax.cores import cores
from harjax.data.loading import load_data
from harjax.runs.stored import read_run
from harjax.sweep.experiment import prepare
from harjax.sweep.job import run_experiment, stopwatch
from reproduce.manifest import SWEEPS, Paper
from reproduce.outcome import Outcome, row_of
from reproduce.settings import settings_of


class Job(NamedTuple):
    config: Path
    keys: list[str]
    data: str
    path: Path
    stand_in: bool

    @property
    def command(self) -> str:
        config = self.config.relative_to(self.config.parents[2]).as_posix()
        return shlex.join(["harjax", "sweep", config, *self.keys, f"data.path={self.path.name}"])

    def load(self) -> Config:
        return harjax.load_config(self.config, *self.keys, {"data.path": str(self.path.resolve())})


def config_of(name: str, paper: Paper, study: str) -> Path:
    return SWEEPS / name / (paper.studies[study].file or f"{study}.yaml")


def _find(folder: Path, data: str) -> Path | None:
    return min((path for path in folder.iterdir() if path.name.lower().startswith(data)), default=None)


def job_of(name: str, paper: Paper, study: str, folder: Path, overrides: list[str]) -> Job | str:
    """The study on the paper's data, or else on its stand-in. If the folder has neither, the names looked for."""
    definition = paper.studies[study]
    config = config_of(name, paper, study)
    options = [(harjax.load_config(config, *definition.keys).data.name, definition.keys, paper.private)]
    if other := paper.stand_in if definition.stand_in is None else definition.stand_in:
        options.append((other.data, [*definition.keys, f"data.name={other.data}", *other.keys], True))
    for data, keys, stand_in in options:
        if path := _find(folder, data):
            return Job(config, [*keys, *overrides], data, path, stand_in)
    return " or ".join(data for data, *_ in options)


def machine() -> str:
    """A virtual machine gives one name to several generations of a CPU, so the family is added."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"cpu family\s*: (\d+)\n.*\nmodel name\s*: (.+)", info.read_text()) if info.exists() else None
    cpu = f"{found[2]} (family {found[1]})" if found else platform.machine()
    return f"{cores()} core{'s' * (cores() > 1)} of {cpu}"


def _measured(job: Job, config: Config, key: str, folder: Path) -> Outcome:
    clock = stopwatch()
    run_experiment(replace(prepare(config, ({"output": str(folder / key)},), None, None), with_forest=False), clock)
    run = read_run(folder / key)
    if not (trained_on := folder / key / "machine.txt").exists():  # another machine may read the finished run
        trained_on.write_text(machine(), encoding="utf-8")
    row = row_of(run, key, trained_on.read_text(encoding="utf-8"))
    return Outcome(
        command=job.command,
        data=job.data,
        stand_in=job.stand_in,
        metric=run.info.scoring.metric,
        test_to_train=round(run.info.test_to_train, 4),
        settings=1,
        rows=[row if config.model.is_network else row.model_copy(update={"epochs": 0})],
    )


def run_study(job: Job, chosen: bool, folder: Path, earlier: Iterable[Outcome]) -> Iterator[Outcome]:
    """The study's outcome, again after each setting. One that an earlier outcome holds is not trained again."""
    known = {row.key: (outcome, row) for outcome in earlier for row in outcome.rows}
    config = job.load()
    data_hash = load_data(config.data).digest()
    settings = settings_of(config, chosen)
    keys = [setting.key(data_hash) for setting in settings]
    for key, setting in zip(keys, settings):
        if key not in known:
            outcome = _measured(job, setting.config, key, folder)
            known[key] = outcome, outcome.rows[0]
        rows = [
            known[setting_keys][1].model_copy(update={} if chosen else {"setting": each.label})
            for setting_keys, each in zip(keys, settings)
            if setting_keys in known
        ]
        yield known[key][0].model_copy(update={"command": job.command, "settings": len(settings), "rows": rows})
