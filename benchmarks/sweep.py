"""The main job from an empty cache, against the same search in PyTorch and Optuna.

Each side gives every fold `sweep.trials` settings of one recipe. PyTorch's time leaves out the imports of this process.
"""

import contextlib
import itertools
import os
import tempfile

import torch_search
import whole

from harjax import load_config, load_run

if __name__ == "__main__":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    config = load_config("drnn")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HARJAX_CACHE"] = f"{folder}/cache"
        measured = whole.run(["sweep", "drnn", f"output={folder}/run"])
        summary = load_run(f"{folder}/run").summary
        test, forest = summary["test"]["accuracy"], summary["forest"]["accuracy"]
        print(f"harjax: {whole.describe(measured)}")
        print(f"  test accuracy {test['mean']:.4f} ± {test['std']:.4f}, forest {forest['mean']:.4f}")

        with contextlib.closing(torch_search.search(config, folder)) as trials:
            for seconds, value in itertools.islice(trials, config.sweep.trials):
                print(f"PyTorch after {seconds:.0f} s: {value or 'pruned'}", flush=True)
    own = measured.trials_ended[-1]
    print(f"The search ends after {own:.0f} s in harjax and {seconds:.0f} s in PyTorch: {seconds / own:.1f}×")
