"""Sharing the lanes out over cores or devices, within a memory budget."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from harjax.cores import cores
from harjax.layers import implementation
from harjax.training import programs
from harjax.training.inputs import Inputs
from harjax.training.lanes import Lane, LaneGroup
from harjax.training.step import Trainer


class Placement(NamedTuple):
    groups: list[LaneGroup]
    threads: int
    compile_seconds: float


def _groups(lanes: int, size: int, threads: int) -> int:
    """How many groups of at most `size` lanes. Uneven ones get one more, so that a core which is ahead has work."""
    count = -(-lanes // size)
    return count + (count == threads and lanes % count > 0)


def place_lanes(trainer: Trainer, inputs: Inputs, lanes: list[Lane]) -> Placement:
    """`map` makes a group of each lane. `vmap` makes one a core or device, and more where that would not fit."""
    train, devices = inputs.recipe.train, jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    vmapped = train.fold_mode == "vmap" or (train.fold_mode == "auto" and not on_cpu)
    threads = min(len(lanes), max(len(devices), cores() if on_cpu else 1))
    budget = train.memory_gb * 2**30 if train.memory_gb else programs.free_memory(devices[0]) / 2
    signals = [
        jax.device_put(inputs.signal if inputs.table is None else inputs.table.values, device)
        for device in devices[:threads]
    ]
    size, seconds = -(-len(lanes) // threads) if vmapped else 1, 0.0
    implementation.current()  # looks for a compiler once, before the threads do
    with ThreadPoolExecutor(3) as pool:
        while True:
            members = np.array_split(np.arange(len(lanes)), _groups(len(lanes), size, threads if on_cpu else 1))
            groups = [
                LaneGroup(trainer, inputs, [lanes[k] for k in own], vmapped, signals[i % len(signals)])
                for i, own in enumerate(members)
            ]
            seconds += groups[0].compile(pool)
            size, scratch = len(members[0]), max(groups[0].scratch_bytes(), 1)
            fitting = int(size * budget / (scratch * (threads if on_cpu else 1)))
            if fitting >= size or size == 1:
                break
            size = max(fitting, 1)
        compiled = {(size, groups[0].signal.device): groups[0]}
        for group in groups[1:]:
            if (like := compiled.setdefault((len(group.lanes), group.signal.device), group)) is group:
                seconds += group.compile(pool)
            else:
                group.share_programs(like)
    return Placement(groups, max(1, min(threads, int(budget // scratch))) if on_cpu else threads, seconds)
