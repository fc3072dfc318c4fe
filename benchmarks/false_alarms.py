"""How often the paired test calls equal models different, and the smallest difference that the default data shows.

    python benchmarks/false_alarms.py [--seeds 20]

The first part is a simulation. The second trains one config under many seeds, on the same folds, and tests every pair.
"""

import argparse
import itertools
import tempfile

import numpy as np
from scipy import stats

import harjax
from harjax.analysis import pairing, statistics
from harjax.runs.stored import read_run

RECIPE = {"model.name": "features", "train.epochs": 2, "window.step": 128, "refit": False, "wandb.mode": "disabled"}


def simulate() -> None:
    rng = np.random.default_rng(0)
    print("False alarms in %, by the luck that a fold's subjects share, relative to their own: 0, 0.3, 0.5, 1, 2")
    for subjects in (8, 10, 30, 100):
        folds, rates = np.arange(subjects) % 5, []
        for shared in (0, 0.3, 0.5, 1, 2):
            gaps = rng.normal(size=(10_000, subjects)) + shared * rng.normal(size=(10_000, 5))[:, folds]
            rates.append(np.mean([statistics.over_subjects(each, folds).p < statistics.ALPHA for each in gaps]))
        print(f"{subjects:>4} subjects:", *(f"{100 * rate:.1f}" for rate in rates))


def by_seed(seeds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = read_run(harjax.run_sweep(RECIPE | {"train.seeds": seeds, "output": folder}).path)
        counts = run.test_counts
        by_seed = [
            pairing._from_counts(run.info.scoring, seeds, counts[counts[:, 0] % seeds == s]) for s in range(seeds)
        ]
        by_seed = [scores._replace(lanes=scores.lanes.rename(lambda _: 0, level=1)) for scores in by_seed]
        forest = pairing.of_forest(run)
    tests = [pairing.difference(run.info, a, b) for a, b in itertools.combinations(by_seed, 2)]
    print(
        f"{np.mean([t.p < statistics.ALPHA for t in tests]):.1%} of {len(tests)} pairs of seeds are called different."
    )
    against = [pairing.difference(run.info, each, forest) for each in by_seed]
    for what, found in (("two seeds of one model", tests), ("this model and the forest", against)):
        margin = np.median([t.margin for t in found])
        powered = np.median([t.margin + stats.t.ppf(0.8, t.freedom) * t.error for t in found])
        print(
            f"Between {what}, {100 * margin:.1f} points show half of the time, "
            f"and {100 * powered:.1f} four times in five."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    simulate()
    by_seed(options.seeds)
