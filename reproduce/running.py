"""Finding a study's data, and running it."""

import platform
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import harjax
from harjax.cores import cores
from reproduce.manifest import SWEEPS, Paper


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

    def run(self, output: Path) -> None:
        harjax.run_sweep(self.config, *self.keys, {"data.path": str(self.path.resolve()), "output": str(output)})


def config_of(name: str, paper: Paper, study: str) -> Path:
    return SWEEPS / name / (paper.studies[study].file or f"{study}.yaml")


def _find(folder: Path, data: str) -> Path | None:
    return min((path for path in folder.iterdir() if path.name.lower().startswith(data)), default=None)


def job_of(name: str, paper: Paper, study: str, folder: Path, overrides: list[str]) -> Job | str:
    """The study on the paper's data, or else on its stand-in. If the folder has neither, the names looked for."""
    own, config = paper.studies[study], config_of(name, paper, study)
    options = [(harjax.load_config(config, *own.keys).data.name, own.keys, paper.private)]
    if other := paper.stand_in if own.stand_in is None else own.stand_in:
        options.append((other.data, [*own.keys, f"data.name={other.data}", *other.keys], True))
    for data, keys, stand_in in options:
        if path := _find(folder, data):
            return Job(config, [*keys, *overrides], data, path, stand_in)
    return " or ".join(data for data, *_ in options)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"{cores()} cores of {named[1] if named else platform.machine()}"
