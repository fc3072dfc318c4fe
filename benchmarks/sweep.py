"""The main job from an empty cache, against the same search in PyTorch and Optuna.

Both sides train one recipe, so their scores differ by the luck of their seeds. It gives the time to the end of the
search, and to the best validation score that both reach. PyTorch's time leaves out the imports of this process.
"""

import contextlib
import itertools
import os
import sys
import tempfile

import torch_search
import whole

from harjax import load_config, load_run

if __name__ == "__main__":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HARJAX_CACHE"] = f"{folder}/cache"
        measured, run = whole.run(["sweep", "drnn", f"output={folder}/run"]), load_run(f"{folder}/run")
        values = run.trials.value.where(run.trials.state == "complete")
        test, forest = run.summary["test"]["accuracy"], run.summary["forest"]["accuracy"]
        print(f"harjax: {whole.describe(measured)}")
        print(
            f"  test accuracy {test['mean']:.4f} ± {test['std']:.4f}, forest {forest['mean']:.4f} ± {forest['std']:.4f}"
        )
        sides = {"harjax": list(zip(measured.trials_ended, values.fillna(0))), "PyTorch": []}
        with contextlib.closing(torch_search.search(load_config("drnn"), folder)) as trials:
            for seconds, value in itertools.islice(trials, len(values)):
                sides["PyTorch"].append((seconds, value or 0))
                print(f"PyTorch's trial {len(sides['PyTorch']) - 1}: {value or 'pruned'}", file=sys.stderr, flush=True)
    goal = min(max(value for _, value in trials) for trials in sides.values())
    for name, trials in sides.items():
        reached = next(seconds for seconds, value in trials if value >= goal)
        print(f"{name}: reaches {goal:.4f} after {reached:.0f} s, and ends the search after {trials[-1][0]:.0f} s")
        print("  " + ", ".join(f"{value:.4f} at {s:.0f} s" if value else f"pruned at {s:.0f} s" for s, value in trials))
