"""Learn the order in which `best` tries its first settings, and check it on datasets that took no part in the picking.

    python benchmarks/portfolio.py FOLDER_OF_DATASETS OUTPUT [UNIT ...]

Each candidate of pool/candidates.py trains on three folds of each dataset of pool/datasets.py. Its out-of-fold outputs
are kept in OUTPUT, so the command can be stopped and run again, and trying another rule costs no training. The folder
holds hapt.zip, hasc.zip and dsa-first-40s.zip, and the tables in sets/.
"""

import sys
from pathlib import Path

import numpy as np
from held_out import command_line
from pool.candidates import CANDIDATES
from pool.datasets import NAMES, Entry, experiment_of
from pool.outputs import Store
from pool.picking import Results, pick

QUICK = 2  # the members that the shortest budgets run


def results_of(entry: Entry, datasets: Path, output: Path) -> Results:
    """Train the candidates that a dataset lacks, and give the outputs of all."""
    store = Store(experiment_of(entry, datasets), output / f"{entry.unit}-{entry.name}")
    for candidate in CANDIDATES[entry.unit]:
        if not store.has(candidate):
            print(f"{entry.name} by {entry.unit}: {candidate}", file=sys.stderr, flush=True)
            store.train(candidate)
    return Results(store, CANDIDATES[entry.unit])


def report(unit: str, found: dict[Entry, Results]) -> None:
    """Print a unit's order, and each dataset's score with it and with one that was picked without its relatives."""
    order = pick(list(found.values()))
    costs = np.mean([results.costs for results in found.values()], axis=0)
    print(f"\nThe order by {unit}, with the seconds of one core that each takes a sweep:")
    for candidate in order:
        print(f"{costs[candidate]:4.0f}  {CANDIDATES[unit][candidate]}")

    print(f"\n| Data | The first | The first {QUICK} | All | All, picked without it |\n|---|---|---|---|---|")
    rows = []
    for entry, results in found.items():
        left_out = pick([others for other, others in found.items() if other.source != entry.source])
        rows.append([100 * results.score(members) for members in (order[:1], order[:QUICK], order, left_out)])
        print(f"| `{entry.name}` | {' | '.join(f'{score:.1f}' for score in rows[-1])} |", flush=True)
    print(f"| Mean | {' | '.join(f'{score:.1f}' for score in np.mean(rows, axis=0))} |")


if __name__ == "__main__":
    options = command_line(__doc__, NAMES).parse_args()
    for unit in options.rows:
        entries = [Entry(unit, name) for name in NAMES[unit]]
        report(unit, {entry: results_of(entry, options.data, options.output) for entry in entries})
