"""`best` under limits of flash and RAM, beside emlearn's forest, on an emulated Cortex-M4.

    python benchmarks/firmware.py FOLDER_OF_TABLES OUTPUT [tug] [watch] [utdmhad]

The tables, the held-out people and the scores are those of `units.py`. It needs the ARM compiler and QEMU.
"""

import argparse
import json
import logging
import runpy
from pathlib import Path

import board
import numpy as np
import pandas as pd
from small_forest import SmallForest
from units import NAMES, divided, swept

from harjax import load_model

LIMITS = ["sweep.max_flash=32000", "sweep.max_ram=6000"]


def on_the_board(folder: Path, test: pd.DataFrame, rate: float) -> str:
    """The instructions are counted on the longest held-out recording."""
    rows = test[test.recording == test.recording.mode()[0]]
    signal = rows.drop(columns=[*NAMES, "time"]).to_numpy(np.float32)
    ran = board.run(folder, signal)
    return f"{board.flash(folder):,} | {ran.ram:,} | {ran.instructions * rate / len(signal) / 1e6:.2f}"


def rows(name: str, tables: Path, output: Path) -> str:
    path = tables / f"{name}.csv.gz"
    if name == "watch":
        path = output / "watch.csv"
        runpy.run_path(str(Path(__file__).parents[1] / "examples/watch_files.py"))["table"]().to_csv(path, index=False)
    train, test = divided(path)
    takes = name == "utdmhad"

    run, stored = output / f"{name}-small", output / f"{name}-small.json"
    if not stored.exists():
        stored.write_text(json.dumps(swept(train, test, LIMITS + ["unit=take"] * takes, run)))
    model = load_model(run)
    further_keys = (
        f"{100 * json.loads(stored.read_text())['scores'][0]:.1f} | {on_the_board(model.export('c'), test, model.rate)}"
    )

    forest = SmallForest(train, takes, model.rate)
    forest.export(output / f"{name}-forest")
    peer = f"{100 * forest.score(test):.1f} | {on_the_board(output / f'{name}-forest', test, model.rate)}"
    return f"| `{name}` | harjax | {further_keys} |\n| | emlearn | {peer} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("names", nargs="*", default=["tug", "watch", "utdmhad"])
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    logging.getLogger("harjax").addHandler(logging.NullHandler())
    print("| Data | Model | Score | Flash | RAM | Million instructions a second of signal |")
    print("|---" * 6 + "|")
    for name in options.names:
        print(rows(name, options.tables, options.output), flush=True)
