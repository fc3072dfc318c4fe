"""The main job from an empty cache, against the same search in PyTorch and Optuna: the time to its validation score.

A score counts as reached when a finished trial is within half a point of it, which is about what another seed changes.
PyTorch may run twice as many trials to get there. Its time leaves out the imports of this process.
"""

import contextlib
import itertools
import os
import sys
import tempfile

import torch_search
import whole

from harjax import load_config, load_run

TOLERANCE = 0.005

if __name__ == "__main__":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HARJAX_CACHE"] = f"{folder}/cache"
        measured, run = whole.run(["sweep", "drnn", f"output={folder}/run"]), load_run(f"{folder}/run")
        values, goal = run.trials.value.where(run.trials.state == "complete"), run.summary["best"]["value"]
        test, forest = run.summary["test"]["accuracy"], run.summary["forest"]["accuracy"]
        print(f"harjax: {whole.describe(measured)}")
        print(
            f"  test accuracy {test['mean']:.4f} ± {test['std']:.4f}, forest {forest['mean']:.4f} ± {forest['std']:.4f}"
        )
        sides = {"harjax": list(zip(measured.trials_ended, values.fillna(0))), "PyTorch": []}
        with contextlib.closing(torch_search.search(load_config("drnn"), folder)) as trials:
            for seconds, value in itertools.islice(trials, 2 * len(values)):
                sides["PyTorch"].append((seconds, value or 0))
                print(f"PyTorch's trial {len(sides['PyTorch']) - 1}: {value or 'pruned'}", file=sys.stderr, flush=True)
                if len(sides["PyTorch"]) >= len(values) and max(v for _, v in sides["PyTorch"]) >= goal - TOLERANCE:
                    break
    for name, trials in sides.items():
        reached = next((f"after {s:.0f} s" for s, value in trials if value >= goal - TOLERANCE), "never")
        print(f"{name}: reaches {goal:.4f} {reached}, and ends the search after {trials[len(values) - 1][0]:.0f} s")
        print("  " + ", ".join(f"{value:.4f} at {s:.0f} s" if value else f"pruned at {s:.0f} s" for s, value in trials))
