"""Timing teams of processes in turn. Each sleeps while another is timed, so a drift of the machine meets them all."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from harjax import load_config

CORES = sorted(os.sched_getaffinity(0))

Member = tuple[Callable[..., Callable[[], int]], list[str], Any, list[int]]  # make(config, option), keys, option, cores


class Times(NamedTuple):
    ms: dict[str, np.ndarray]  # for one step, in each round
    start: dict[str, float]
    megabytes: dict[str, float]


def _peak_megabytes() -> float:
    """Of the GPU if this process used one, and otherwise of the host."""
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch and torch.cuda.is_initialized():
        return torch.cuda.max_memory_allocated() / 2**20
    if not torch and jax and jax.default_backend() == "gpu":
        return jax.devices()[0].memory_stats()["peak_bytes_in_use"] / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _contender(pipe: Any, make: Any, overrides: list[str], option: Any, cores: list[int]) -> None:
    os.sched_setaffinity(0, cores)
    config = load_config({"split": {"validation": "none"}, "train": {"epochs": 10_000}}, *overrides)
    began = time.perf_counter()
    run = make(config, option)
    ready = time.perf_counter() - began
    run()
    pipe.send(ready)
    while seconds := pipe.recv():
        began, steps = time.perf_counter(), 0
        while time.perf_counter() - began < seconds:
            steps += run()
        pipe.send(steps / (time.perf_counter() - began))
    pipe.send(_peak_megabytes())


def in_turn(teams: dict[str, list[Member]], rounds: int, seconds: float) -> Times:
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    context, pipes, start, processes = multiprocessing.get_context("spawn"), {}, {}, []
    for team, members in teams.items():
        pairs = [context.Pipe() for _ in members]
        for (_, theirs), member in zip(pairs, members):
            processes.append(context.Process(target=_contender, args=(theirs, *member), daemon=True))
            processes[-1].start()
            theirs.close()
        pipes[team] = [ours for ours, _ in pairs]
        start[team] = max(pipe.recv() for pipe in pipes[team])

    def ask(team: str, message: float) -> float:
        for pipe in pipes[team]:
            pipe.send(message)
        return sum(pipe.recv() for pipe in pipes[team])

    ms = np.array([[1000 / ask(team, seconds) for team in teams] for _ in range(rounds)])
    megabytes = {team: ask(team, 0) for team in teams}
    for process in processes:
        process.join()
    return Times(dict(zip(teams, ms.T)), start, megabytes)


def ratio(each_round: np.ndarray) -> str:
    return f"{np.median(each_round):.2f}× ({each_round.min():.2f}–{each_round.max():.2f})"
