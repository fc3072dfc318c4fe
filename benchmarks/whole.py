"""Time and memory of a whole command, with all the processes it starts.

python benchmarks/whole.py sweep drnn output=runs/timed
"""

import contextlib
import re
import subprocess
import sys
import threading
import time
from typing import NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    first_progress: float
    megabytes: list[float]  # resident, summed over the processes, twice a second
    trials_ended: list[float]
    busy: float  # the share of the cores' time that the machine was not idle


def run(arguments: list[str], show: bool = False) -> Measured:
    began, progress, sizes, ended = time.perf_counter(), [], [], []
    psutil.cpu_percent()
    process = psutil.Popen(
        [sys.executable, "-m", "harjax", *arguments],
        stderr=subprocess.PIPE,
        stdout=None if show else subprocess.DEVNULL,
        text=True,
    )

    def watch() -> None:
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                sizes.append(sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]) / 2**20)
            time.sleep(0.5)

    threading.Thread(target=watch, daemon=True).start()
    for line in process.stderr:
        if line.startswith("trial"):
            progress.append(time.perf_counter() - began)
        if re.match(r"trial \d+ ", line):
            ended.append(time.perf_counter() - began)
        if (show and "epoch" not in line) or line.startswith("error"):
            print(line, end="", file=sys.stderr, flush=True)
    if process.wait():
        raise SystemExit(f"harjax {' '.join(arguments)} failed")
    return Measured(time.perf_counter() - began, min(progress, default=0), sizes, ended, psutil.cpu_percent() / 100)


def describe(measured: Measured) -> str:
    return (
        f"{measured.seconds:.0f} s, first epoch shown after {measured.first_progress:.1f} s, "
        f"peak {max(measured.megabytes):.0f} MB, cores {measured.busy:.0%} busy"
    )


if __name__ == "__main__":
    print(describe(run(sys.argv[1:], show=True)))
