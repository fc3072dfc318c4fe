"""What can be done after a sweep, on real data: fine-tuning, suspect labels, alarms, and a class that was never taught.

    python benchmarks/after.py FOLDER_OF_TABLES OUTPUT [fine-tune] [suspects] [alarms] [left-out]

held_out.py describes the tables. `fine-tune` adapts the long sweeps of `utdmhad` that accuracy.py left in OUTPUT.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import whole
from held_out import command_line, divided, sweep_table

import harjax
from harjax.analysis.run import Run


def swept(table: pd.DataFrame, run: Path, *keys: str) -> Run:
    sweep_table(table, run, *keys)
    return harjax.load_run(run)


def wrong_takes(run: Path, takes: pd.DataFrame) -> int:
    scores = harjax.evaluate(run, takes).scores
    return round(scores["support"] * (1 - scores["accuracy"]))


def fine_tune(tables: Path, output: Path) -> None:
    """Each held-out person gives the first take of each gesture, and is tested on the others."""
    for run in sorted(output.glob("utdmhad-long-?")):
        counts, seconds = np.zeros(3, int), []
        for _, person_rows in divided(tables / "utdmhad.csv.gz")[1].groupby("subject"):
            is_first = person_rows.recording.isin(person_rows.groupby("label").recording.first())
            with tempfile.TemporaryDirectory() as scratch:
                first, tuned = Path(scratch) / "first.csv", Path(scratch) / "tuned"
                person_rows[is_first].to_csv(first, index=False)
                seconds.append(whole.run(["fine-tune", str(run), str(first), "--output", str(tuned)]).seconds)
                others = person_rows[~is_first]
                counts += [others.recording.nunique(), wrong_takes(run, others), wrong_takes(tuned, others)]
        takes, before, after = counts
        print(f"{run.name}: of {takes} takes, {before} were wrong, and then {after}, in {max(seconds):.0f} s at most")


def suspects(tables: Path, output: Path) -> None:
    table = pd.concat(divided(tables / "utdmhad.csv.gz"))
    labels = table.groupby("recording").label.first()
    rng = np.random.default_rng(0)
    spoilt = rng.choice(labels.index, round(0.05 * len(labels)), replace=False)
    for recording in spoilt:
        labels[recording] = rng.choice(sorted(set(labels) - {labels[recording]}))
    run = swept(table.assign(label=table.recording.map(labels)), output / "relabelled", "unit=take", "sweep.budget=60")
    top = run.suspects.recording[: len(labels) // 10]
    print(f"Of {len(spoilt)} relabelled takes, {top.isin(spoilt).sum()} are in the top {len(top)} of the list")


def alarms(tables: Path, output: Path) -> None:
    table = pd.concat(divided(tables / "wedafall-events.csv.gz"))
    found = swept(table, output / "alarms", "sweep.false_alarms=2", "sweep.budget=120").summary["alarms"]
    low, high = found["an_hour_interval"]
    rate = f"{found['an_hour']:.1f} ({low:.1f}–{high:.1f}) false alarms an hour"
    print(f"Asked for 2: {found['found']} of {found['events']} falls were found, with {rate}")


def left_out(tables: Path, output: Path) -> None:
    """A network that was taught six of the default data's exercises is shown new people doing all seven."""
    table = pd.concat(divided(tables / "watch.csv.gz"))
    is_new = table.subject.isin(sorted(set(table.subject))[1::3])
    for name in sorted(set(table.label)):
        keys = ["model.name=dense", "sweep.trials=1", "split.folds=3", "split.retrain=false"]
        run = swept(table[~is_new & (table.label != name)], output / f"without-{name}", *keys)
        counts = harjax.evaluate(run.path, table[is_new]).confusion
        untaught, taught = (
            rows.unknown.sum() / rows.sum(axis=None) for rows in (counts.loc[[name]], counts.drop(name))
        )
        print(f"Without {name}: {untaught:.1%} of it is unknown, and {taught:.2%} of the others", flush=True)


if __name__ == "__main__":
    parts = {"fine-tune": fine_tune, "suspects": suspects, "alarms": alarms, "left-out": left_out}
    options = command_line(__doc__, parts).parse_args()
    for part in options.rows:
        parts[part](options.data, options.output)
