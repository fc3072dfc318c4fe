"""One fold against five under `vmap`, and against PyTorch, on a GPU. With none it runs on the CPU.

    python benchmarks/gpu.py [MODEL ...] [--rounds 5] [--seconds 1]

On a GPU, PyTorch has cuDNN, and its compiled form has CUDA graphs. Times are milliseconds for a step of all folds.
"""

import argparse
import os
import tempfile

import numpy as np
from contenders import CORES, in_turn, ratio
from training import RECURRENT, harjax_steps, keys_of, torch_steps


def measure(name: str, rounds: int, seconds: float) -> str:
    keys = [*keys_of(name), "train.fold_mode=vmap"]
    teams = {
        "one": [(harjax_steps, [*keys, "split.kind=fixed", "split.test=[1, 2]"], False, CORES)],
        "five": [(harjax_steps, keys, False, CORES)],
        "eager": [(torch_steps, keys, False, CORES)],
    }
    if name not in RECURRENT:
        teams["compiled"] = [(torch_steps, keys, True, CORES)]
    times, ready, memory = in_turn(teams, rounds, seconds)
    one, five = times["one"], 5 * times["five"]
    peer = 5 * np.min([times[team] for team in teams if team not in ("one", "five")], axis=0)
    cells = [*(f"{np.median(ms):.1f}" for ms in (one, five, peer)), ratio(five / one), ratio(peer / five)]
    return f"| `{name}` | {' | '.join(cells)} | {ready['five']:.1f} | {memory['five']:.0f} / {memory['eager']:.0f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["drnn", "resnet", "dense"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.0)
    options = parser.parse_args()
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the contenders share the device
    print("| Model | One fold | Five | Five in PyTorch | Five over one | Gain | Start, s | MB, harjax / PyTorch |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as os.environ["JAX_COMPILATION_CACHE_DIR"]:  # so that compilation is cold
        for model in options.models:
            print(measure(model, options.rounds, options.seconds), flush=True)
