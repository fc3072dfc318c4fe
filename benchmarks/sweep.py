"""The main job from an empty cache, against its config trained once and against the same search in PyTorch and Optuna.

PyTorch's time leaves out the imports of this process. `harjax train` finds the kernels built.
"""

import os
import tempfile

import torch_search
import whole

from harjax import load_config, load_run


def timed(command: str, folder: str) -> whole.Measured:
    measured = whole.run([command, "drnn", f"output={folder}/{command}"])
    summary = load_run(f"{folder}/{command}").summary
    test, forest = summary["test"]["accuracy"], summary["forest"]["accuracy"]
    print(f"harjax {command}: {whole.describe(measured)}")
    print(f"  test accuracy {test['mean']:.4f} ± {test['std']:.4f}, forest {forest['mean']:.4f}", flush=True)
    return measured


if __name__ == "__main__":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HARJAX_CACHE"] = f"{folder}/cache"
        ours = timed("sweep", folder).trials_ended[-1]
        timed("train", folder)
    seconds, value = torch_search.search(load_config("drnn"))
    print(f"PyTorch's best validation score: {value:.4f}")
    print(f"The search ends after {ours:.0f} s in harjax and {seconds:.0f} s in PyTorch: {seconds / ours:.1f}×")
