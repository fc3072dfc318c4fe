"""Milliseconds for one step of `resnet` with and without the augmentation of `configs/best.yaml`."""

import numpy as np
from contenders import CORES, in_turn, ratio
from training import harjax_steps, keys_of

from harjax import load_config

if __name__ == "__main__":
    plain = keys_of("resnet")
    added = [f"augment.{name}={value}" for name, value in load_config("best").augment.strengths().items()]
    teams = {"without": plain, "with": [*plain, *added]}
    ms = in_turn({name: [(harjax_steps, keys, False, CORES)] for name, keys in teams.items()}, 5, 1.0).ms
    print(*(f"{name}: {np.median(each):.2f} ms," for name, each in ms.items()), ratio(ms["with"] / ms["without"]))
