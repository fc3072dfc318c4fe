"""What a model loses when new people wear the device otherwise, and how much everyday motion it rejects.

    python benchmarks/wearing.py FOLDER_OF_TABLES OUTPUT [ROW ...]

The tables and the held-out people are those of held_out.py. A sweep that is in OUTPUT already is not run again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import command_line, divided, sweep_table

import harjax
from harjax.data.turns import TRUE_TURNS, TURNS
from harjax.data.units import G

ROWS = {
    "watch": ("watch", []),
    "tug": ("tug", []),
    "terrain": ("terrain", []),
    "utdmhad": ("utdmhad", ["unit=take"]),
    "watch-any": ("watch", ["orientation=any"]),
    "watch-background": ("watch", ["data.background={}/wisdm-watch.csv.gz"]),
}
EVERYDAY = "wedafall"  # wrist motion that is none of the exercises of watch


def turned(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each person's device one of the 23 other ways to lie."""
    rng = np.random.default_rng(0)
    people = []
    for _, rows in frame.groupby("subject"):
        signal = rows.iloc[:, 4:].to_numpy().reshape(-1, 3) @ rng.choice(TURNS[TRUE_TURNS][1:])
        people.append(rows.assign(**dict(zip(rows.columns[4:], signal.reshape(len(rows), -1).T))))
    return pd.concat(people)


def in_another_unit(frame: pd.DataFrame) -> pd.DataFrame:
    """Change g for m/s², or the reverse, and take the unit out of the header."""
    names = list(frame.columns[4:7])
    factor = G if np.median(np.linalg.norm(frame[names], axis=1)) < 3 else 1 / G
    return frame.assign(**dict(frame[names] * factor)).rename(columns={name: name.split(" (")[0] for name in names})


def row(name: str, tables: Path, output: Path) -> str:
    table, keys = ROWS[name]
    train, test = divided(tables / f"{table}.csv.gz")
    run = output / name
    if not (run / "summary.json").exists():
        sweep_table(train, run, "sweep.budget=60", *(key.format(tables) for key in keys))

    metric = "accuracy" if "unit=take" in keys else "macro_f1"
    tests = [(test, "as_written"), (test, "auto"), (turned(test), "as_written"), (turned(test), "auto")]
    scores = [json.loads((run / "summary.json").read_text())["test"][metric]["mean"]]
    for frame, axes in [*tests, (in_another_unit(test), "auto")]:
        scores.append(harjax.evaluate(run, frame, f"data.axes={axes}").scores[metric])
    if table == "watch":
        labels = harjax.load_model(run).predict(divided(tables / f"{EVERYDAY}.csv.gz")[1]).label
        scores.append(labels.isin(["Null", "unknown"]).mean())
    return f"| {name} | {' | '.join(f'{100 * score:.1f}' for score in scores)} |"


if __name__ == "__main__":
    options = command_line(__doc__, ROWS).parse_args()
    print("| Row | Nested | As worn, no search | As worn | Turned, no search | Turned | Another unit | Rejected |")
    print("|---" * 8 + "|")
    for name in options.rows:
        print(row(name, options.data, options.output), flush=True)
