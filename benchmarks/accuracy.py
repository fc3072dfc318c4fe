"""`best` with a short and a long budget on every dataset, beside its peers, with their mean ranks.

    python benchmarks/accuracy.py FOLDER_OF_DATASETS OUTPUT [ROW ...] [--seeds 3] [--only short long hydra ...]

The folder holds hapt.zip, hasc.zip and dsa-first-40s.zip, and in sets/ the tables that held_out.py describes. By window
the score is the sweep's own nested accuracy. Otherwise it is that of `predict` on the people who were held out. Each
result is kept in OUTPUT, so the command can be stopped and run again.
"""

import argparse
import os
import sys
from functools import partial
from typing import Any

import pandas as pd
import peers
from held_out import command_line, divided, kept, scores_of, sweep, sweep_table
from pool.datasets import UEA, data_keys

SHORT_BUDGET = 30
GROUPS = {  # each has its unit, its long budget and its datasets
    "steady activities": ("window", 280, ("watch", "hapt", "hasc", "dsa")),
    "events": ("sample", 120, ("tug", "terrain", "wedafall-events")),
    "takes": ("take", 120, ("utdmhad", "wedafall", "cows")),
    "the UEA archive": ("take", 60, UEA),
}
GROUP_OF = {name: group for group, (_, _, names) in GROUPS.items() for name in names}
CONTENDERS = ("short", "long", *peers.PEERS)


def measured(name: str, contender: str, seed: int, options: argparse.Namespace) -> dict[str, Any]:
    """Give the score of one sweep or one peer. A sweep also gives its own estimate, and the seconds that it took."""
    unit, long_budget, _ = GROUPS[GROUP_OF[name]]
    run = options.output / f"{name}-{contender}-{seed}"
    budget = SHORT_BUDGET if contender == "short" else long_budget
    keys = [f"unit={unit}", f"seed={seed}", f"sweep.budget={budget}"]

    if unit == "window":
        keys += [] if name == "watch" else data_keys(name, options.data)
        if contender in peers.PEERS:
            return {"score": peers.by_window(contender, keys)}
        summary = sweep(run, *keys)
        found = {"score": summary["test"]["accuracy"]["mean"]}
    else:
        train, test = divided(options.data / "sets" / f"{name}.csv.gz")
        if contender in peers.PEERS and unit == "take":
            return {"score": peers.by_take(contender, train, test, seed)}
        if contender in peers.PEERS:
            return {"score": peers.by_sample(contender, train, test)}
        summary = sweep_table(train, run, *keys)
        found = scores_of(run, test)

    nested = summary["test"]["macro_f1" if unit == "sample" else "accuracy"]["mean"]
    calibration = summary["calibration"]["error"]
    return found | {"nested": nested, "calibration": calibration, "share_of_budget": summary["seconds"] / budget}


def results(options: argparse.Namespace) -> pd.DataFrame:
    """Give a row for each sweep and each peer. Except on takes there are two peers, with one seed."""
    rows = []
    for seed in range(options.seeds):
        for name in options.rows:
            is_of_takes = GROUPS[GROUP_OF[name]][0] == "take"
            for contender in options.only:
                is_for_takes_alone = contender in peers.PEERS and (seed or contender not in peers.FOR_ANY_UNIT)
                if is_for_takes_alone and not is_of_takes:
                    continue
                path = options.output / f"{name}-{contender}-{seed}.json"
                result = kept(path, partial(measured, name, contender, seed, options))
                rows.append({"data": name, "contender": contender} | result)
    return pd.DataFrame(rows)


def print_tables(found: pd.DataFrame) -> None:
    """Print the scores with their means and mean ranks, and then what else the sweeps gave."""
    scores = 100 * found.pivot_table("score", "data", "contender", sort=False)
    print(scores.round(1).to_string(), end="\n\n")
    print(scores.groupby(GROUP_OF, sort=False).mean().round(1).to_string(), end="\n\n")

    ranked = scores.drop(columns="short", errors="ignore").round(1)
    for title, table in (("all", ranked.dropna(axis="columns")), ("takes", ranked.dropna())):
        ranks = table.rank(axis="columns", ascending=False).mean()
        print(f"Mean ranks on {title}:", ", ".join(f"{name} {rank:.2f}" for name, rank in ranks.items()))

    sweeps = found[~found.contender.isin(peers.PEERS)].groupby(["data", "contender"], sort=False)
    if len(sweeps):
        details = sweeps.mean().assign(lowest=sweeps.score.min(), highest=sweeps.score.max())
        details["share_of_budget"] = sweeps.share_of_budget.max()
        print("", (100 * details).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    if {os.environ.pop(variable, None) for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")} != {None}:
        os.execv(sys.executable, [sys.executable, *sys.argv])  # NumPy has read them already
    parser = command_line(__doc__, GROUP_OF)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    print_tables(results(parser.parse_args()))
