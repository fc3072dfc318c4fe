"""Long recordings and many files: the time and the peak memory of whole commands.

    python benchmarks/long_files.py RUN [predict] [folder] [sweep]

RUN has a model of three channels of acceleration at 50 Hz. The signal is the default data's, repeated.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import whole

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data

HOUR = 180_000  # rows
ROUNDS = 5
HEADER = "time,acc_x,acc_y,acc_z"


def an_hour() -> pd.DataFrame:
    data = load_data(DataConfig())
    frame = pd.DataFrame(data.signal[:HOUR, :3].astype(float).round(4), columns=HEADER.split(",")[1:])
    return frame.assign(label=np.array(data.classes)[data.labels[:HOUR]])


def write(path: Path, hours: int, people: int = 0) -> None:
    """With people, the rows also have a label and a subject, and each person has an offset."""
    frame = an_hour()
    with path.open("w") as file:
        file.write(f"{HEADER},label,subject\n" if people else f"{HEADER}\n")
        for hour in range(hours):
            person = hour * people // hours
            if hour == 0 or person != (hour - 1) * people // hours:
                of_person = frame.assign(acc_x=(frame.acc_x + person / 500).round(4), subject=f"p{person}")
                rows = of_person.iloc[:, : 5 if people else 3].to_csv(index=False, header=False).splitlines()
                ends = [f".{2 * (row % 50):02},{text}\n" for row, text in enumerate(rows)]
                seconds = [ends[first : first + 50] for first in range(0, HOUR, 50)]
            file.writelines(str(3600 * hour + second).join(["", *lines]) for second, lines in enumerate(seconds))


def measured(*command: object) -> tuple[float, float]:
    """Give the seconds and the peak megabytes of one process."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def read_by_pandas(file: Path) -> float:
    """Give the seconds, without those of starting. In this process, its memory would count for the next command too."""
    code = "import sys, timeit, pandas; print(timeit.timeit(lambda: pandas.read_csv(sys.argv[1]), number=1))"
    return float(subprocess.check_output([sys.executable, "-c", code, file]))


def predict(run: Path, folder: Path) -> None:
    file = folder / "long.csv"
    command = ("-m", "harjax", "predict", run, file, "--segments")
    write(file, 10)
    measured(*command)  # compiles the model
    seconds, least = measured(*command)
    print(f"predict --segments on 10 hours: {seconds:.1f} s, {least:.0f} MB")

    write(file, 100)
    rounds = np.array([(*measured(*command), read_by_pandas(file)) for _ in range(ROUNDS)])
    seconds, most, bare = np.median(rounds, axis=0)
    ratios = np.sort(rounds[:, 0] / rounds[:, 2])
    print(f"predict --segments on 100 hours: {seconds:.1f} s, {most:.0f} MB, which is {most / least:.2f}× the memory")
    print(f"That is {np.median(ratios):.1f}× ({ratios[0]:.1f}–{ratios[-1]:.1f}) pandas' {bare:.1f} s")


def many_files(_: Path, folder: Path) -> None:
    frame = an_hour().drop(columns="label")
    for number in range(5000):
        take = frame[30 * number : 30 * number + 150].assign(time=np.arange(150) / 50)
        take.to_csv(folder / f"g{number % 10}_p{number % 23}_{number}.csv", index=False)
    keys = ["data.name=csv", f"data.path={folder}", "data.pattern={label}_{subject}_*.csv"]
    print(f"harjax data on 5,000 files of 3 s: {measured('-m', 'harjax', 'data', 'best', *keys)[0]:.1f} s")


def sweep(_: Path, folder: Path) -> None:
    write(folder / "long.csv", 334, people=20)
    keys = ["data.name=csv", f"data.path={folder / 'long.csv'}", f"output={folder / 'run'}", "wandb.mode=disabled"]
    print(f"sweep best on 60 million rows: {whole.describe(whole.run(['sweep', 'best', *keys], show=True))}")


if __name__ == "__main__":
    parts = {"predict": predict, "folder": many_files, "sweep": sweep}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](options.run, Path(scratch))
