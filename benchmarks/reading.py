"""Loading a long CSV of six channels, against a bare `pandas.read_csv`. Each load is a fresh process."""

import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.data.readers import tables  # noqa: F401  (imported before the clock starts)

MILLION = 10**6


def write(path: Path, millions: int) -> None:
    rows, channels = np.arange(MILLION), [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(MILLION, 6)).round(5), columns=channels)
    labels = np.array(["walk", "run", "sit"])[rows // 5000 % 3]
    frame = frame.assign(time=rows % 100_000 / 50, label=labels, subject="@" + pd.Series(rows // 100_000).astype(str))
    header, body = frame.to_csv(index=False).split("\n", 1)
    with path.open("w") as file:
        file.writelines([header + "\n", *(body.replace("@", f"s{i}") for i in range(millions))])


def kilobytes(key: str) -> int:
    return next(
        int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key)
    )


def load(task: tuple[str, Path]) -> tuple[float, float]:
    before, began = kilobytes("VmRSS"), time.perf_counter()
    pd.read_csv(task[1]) if task[0] == "pandas" else load_data(DataConfig(name="csv", path=str(task[1])))
    return time.perf_counter() - began, (kilobytes("VmHWM") - before) / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for millions, rounds in ((1, 11), (10, 3)):
            write(path := Path(folder) / "long.csv", millions)
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                found = pool.map(load, [("pandas", path), ("harjax", path)] * rounds, chunksize=1)
            (bare, bare_mb), (ours, mb) = (np.median(found[i::2], axis=0) for i in (0, 1))
            ratio = statistics.median(b[0] / a[0] for a, b in zip(found[::2], found[1::2]))
            print(
                f"{millions} million rows: pandas {bare:.2f} s, {bare_mb:.0f} MB; "
                f"harjax {ours:.2f} s, {mb:.0f} MB; {ratio:.2f}× the time"
            )
