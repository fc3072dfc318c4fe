"""How soon `predict` ends and `stream` gives its first label, beside importing JAX and pandas.

    python benchmarks/start_up.py RUN [RUN ...] [--rounds 7]

Each RUN has a model of the default data. The recording is 20 s of that data.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from harjax import load_model
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data

SAMPLES = 1000


def seconds(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def first_label(run: Path, recording: Path) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "harjax", "stream", str(run)]
    with recording.open() as lines, subprocess.Popen(command, stdin=lines, stdout=subprocess.PIPE) as process:
        _header, label = process.stdout.readline(), process.stdout.readline()
        taken = time.perf_counter() - began
        process.stdout.read()
    assert label and not process.returncode
    return taken


def row(run: Path, folder: Path, rounds: int) -> str:
    model = load_model(run)
    recording = folder / "short.csv"
    frame = pd.DataFrame(load_data(DataConfig()).signal[:SAMPLES], columns=model.channels)
    frame.assign(time=np.arange(SAMPLES) / model.rate).to_csv(recording, index=False)

    predict = ("-m", "harjax", "predict", run, recording)
    seconds(*predict)  # builds the kernels
    shutil.rmtree(folder / "models")
    first = seconds(*predict)
    first_label(run, recording)

    times = np.array(
        [(seconds("-c", "import jax, pandas"), seconds(*predict), first_label(run, recording)) for _ in range(rounds)]
    )
    usual = np.median(times, axis=0)
    ratios = np.median(times / times[:, :1], axis=0)
    cells = [f"{usual[0]:.2f} s", *(f"{usual[i]:.2f} s, {ratios[i]:.2f}×" for i in (1, 2)), f"{first:.1f} s"]
    return f"| {model!r} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    print("| Model | The imports | `predict` | `stream` | A model's first `predict` |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["HARJAX_CACHE"] = scratch
        for each in options.runs:
            print(row(each, Path(scratch), options.rounds), flush=True)
