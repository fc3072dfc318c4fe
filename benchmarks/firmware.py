"""`best` under limits of flash and RAM, beside emlearn's forest, on an emulated Cortex-M4.

    python benchmarks/firmware.py FOLDER_OF_TABLES OUTPUT [tug] [watch] [utdmhad]

The tables, the held-out people and the scores are those of held_out.py. It needs the ARM compiler and QEMU.
"""

from pathlib import Path

import board
import numpy as np
import pandas as pd
from held_out import NAMES, command_line, divided, scores_of, sweep_table
from small_forest import SmallForest

from harjax import load_model

LIMITS = ["sweep.max_flash=32000", "sweep.max_ram=6000"]


def on_the_board(folder: Path, test: pd.DataFrame, rate: float) -> str:
    """The instructions are counted on the longest held-out recording."""
    rows = test[test.recording == test.recording.mode()[0]]
    signal = rows.drop(columns=[*NAMES, "time"]).to_numpy(np.float32)
    ran = board.run(folder, signal)
    return f"{board.flash(folder):,} | {ran.ram:,} | {ran.instructions * rate / len(signal) / 1e6:.2f}"


def rows(name: str, tables: Path, output: Path) -> str:
    train, test = divided(tables / f"{name}.csv.gz")
    takes = name == "utdmhad"

    run = output / f"{name}-small"
    if not (run / "summary.json").exists():
        sweep_table(train, run, "sweep.budget=120", *LIMITS, "unit=take" if takes else "unit=sample")
    model = load_model(run)
    ours = f"{100 * scores_of(run, test)['score']:.1f} | {on_the_board(model.export('c'), test, model.rate)}"

    forest = SmallForest(train, takes, model.rate)
    forest.export(output / f"{name}-forest")
    peer = f"{100 * forest.score(test):.1f} | {on_the_board(output / f'{name}-forest', test, model.rate)}"
    return f"| `{name}` | harjax | {ours} |\n| | emlearn | {peer} |"


if __name__ == "__main__":
    options = command_line(__doc__, ["tug", "watch", "utdmhad"]).parse_args()
    print("| Data | Model | Score | Flash | RAM | Million instructions a second of signal |")
    print("|---" * 6 + "|")
    for name in options.rows:
        print(rows(name, options.data, options.output), flush=True)
