"""Milliseconds for one optimiser step with GCC's kernels, with those of the `compiler` extra, and with none.

python benchmarks/compilers.py [MODEL ...] [--rounds 3]
"""

import argparse
import os
from collections.abc import Callable

import numpy as np
from contenders import CORES, in_turn, ratio
from training import harjax_steps, keys_of

from harjax.compilers import zig
from harjax.config.schema import Config
from harjax.shell import command_line


def steps_under(config: Config, environment: dict[str, str]) -> Callable[[], int]:
    os.environ.update(environment)
    return harjax_steps(config, plain=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["drnn", "dense", "resnet"])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    ways = {"gcc": {"CXX": "g++"}, "zig": {"CXX": command_line(*zig("c++"))}, "none": {"HARJAX_KERNELS": "0"}}
    print("| Model | With GCC | With the extra | With no compiler |")
    print("|---" * 4 + "|")
    for model in options.models:
        teams = {way: [(steps_under, keys_of(model), environment, CORES)] for way, environment in ways.items()}
        ms = in_turn(teams, options.rounds, seconds=1.5).ms
        slower = [ratio(ms[way] / ms["gcc"]) for way in ("zig", "none")]
        print(f"| `{model}` | {np.median(ms['gcc']):.1f} ms | {' | '.join(slower)} |", flush=True)
