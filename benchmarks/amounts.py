"""`best` on counts and numbers, as a user meets it: sweep on two thirds of the people, and predict for the rest.

    python benchmarks/amounts.py FOLDER_OF_TABLES OUTPUT [ROW ...]

held_out.py describes the tables. Each result is kept in OUTPUT, so the command can be stopped and run again. The last
rows are of `--repetitions`, which needs no training.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import NAMES, command_line, divided, kept, recordings_of, sweep_table

import harjax
from harjax.data.channels import header
from harjax.deploy.repetitions import count_repetitions

ROWS = {
    "clemson": ("clemson", ["unit=count"]),
    "clemson-totals": ("clemson", ["unit=count", "data.columns.count=count"]),
    "weallwalk": ("weallwalk", ["unit=count"]),
    "weallwalk-small": ("weallwalk", ["unit=count", "sweep.max_flash=32000", "sweep.max_ram=6000"]),
    "energy": ("energy", ["unit=take", "data.columns.target=energy (W/kg)"]),
    "energy-speed": ("energy-speed", ["unit=take", "data.columns.target=speed (m/s)"]),
}
PIECE_SECONDS = 20  # of which only the total is kept


def only_totals(frame: pd.DataFrame) -> pd.DataFrame:
    piece = frame.recording + "-" + (frame.time // PIECE_SECONDS).astype(int).astype(str)
    is_moment = frame.label != "Null"
    return frame.assign(
        recording=piece, label=frame.label[is_moment].iloc[0], count=is_moment.groupby(piece).transform("sum")
    )


def of_number(run: Path, test: pd.DataFrame, target: str) -> str:
    model = harjax.load_model(run)
    recordings = recordings_of(test)
    true = np.array([rows[target].iloc[0] for rows in recordings])
    found = pd.concat([model.predict(rows.drop(columns=[*NAMES, target])) for rows in recordings])
    covered = np.mean((found.low <= true) & (true <= found.high))
    return f"error {100 * np.mean(np.abs(found.value - true) / true):.1f}, covered {100 * covered:.1f}"


def of_count(run: Path, test: pd.DataFrame) -> str:
    scores = harjax.evaluate(run, test).scores
    return f"miscount {100 * scores['miscount']:.1f}, F1 {100 * scores['moment_f1']:.1f}"


def swept(name: str, tables: Path, run: Path) -> dict:
    table, keys = ROWS[name]
    train, test = divided(tables / f"{table}.csv.gz")
    target = dict(key.split("=") for key in keys).get("data.columns.target")
    if target:
        train, test = (part.assign(**{target: pd.to_numeric(part[target])}).dropna() for part in (train, test))
    if "data.columns.count=count" in keys:
        train = only_totals(train)
    summary = sweep_table(train, run, "sweep.budget=120", *keys)
    nested = [
        scores[summary["metric"]]["mean"] for scores in (summary["test"], summary["forest"] or summary["peak_detector"])
    ]
    return {
        "held_out": of_number(run, test, target) if target else of_count(run, test),
        "nested": nested,
        "seconds": summary["seconds"],
    }


def repetitions(path: Path) -> str:
    """The truth is the protocol's number: a column `count`, or else 20."""
    frame = pd.read_csv(path)
    channels = list(frame.columns[4:10])
    errors = []
    for _, rows in frame.groupby(["subject", "recording"]):
        true = rows["count"].iloc[0] if "count" in rows else 20
        if true:
            found = count_repetitions(rows[channels].to_numpy(), header(channels), 1 / rows.time.diff().median())
            errors.append(abs((found or 0) - true))
    exact, within_one = (100 * np.mean(np.less_equal(errors, most)) for most in (0, 1))
    return f"{len(errors)} sets, {exact:.0f}% exact, {within_one:.0f}% within one"


if __name__ == "__main__":
    options = command_line(__doc__, ROWS).parse_args()
    print("| Row | Held-out people, % | Nested error | Of the baseline | Time |")
    print("|---" * 5 + "|")
    for name in options.rows:
        result = kept(options.output / f"{name}.json", partial(swept, name, options.data, options.output / name))
        nested, baseline = result["nested"]
        print(
            f"| {name} | {result['held_out']} | {nested:.3g} | {baseline:.3g} | {result['seconds']:.0f} s |", flush=True
        )
    for name in ("watch", "barbell"):
        print(f"Repetitions of {name}: {repetitions(options.data / f'{name}.csv.gz')}")
