"""Milliseconds for one optimiser step of one fold: harjax against PyTorch, in turn, on the default data.

python benchmarks/training.py [MODEL ...] [--rounds 5] [--seconds 1] [--plain] [--everything]
"""

import argparse
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from contenders import CORES, in_turn, ratio

from harjax import load_config
from harjax.config.schema import Config, recipe_of
from harjax.data.loading import load_data
from harjax.sweep.experiment import folds_of

RECURRENT = ("drnn", "lstm", "bilstm")  # torch.compile leaves nn.LSTM as it is
WORKLOADS = {  # the rate and the window steps only keep an epoch short
    "drnn": ["data.channels=acc", "train.batching=streams", "data.rate=25"],
    "dcnn": ["data.channels=acc", "window.step=400"],
    "rcnn": ["data.channels=acc", "window.step=400"],
    "deepconvlstm": ["window.length=64", "window.step=512"],
    "deepconv": ["window.length=64", "window.step=512"],
    **{name: ["window.step=150"] for name in ("frdcnn", "lstm", "bilstm", "sccnn", "dccnn", "convlstm", "resnet")},
    "dense": [],
    "multiscale": [],
    "own": [f"model.name={Path(__file__).with_name('own_models.py')}:Net", "window.step=150"],
}


def harjax_steps(config: Config, plain: bool) -> Callable[[], int]:
    """An epoch of five folds through the real loop, batch planning included."""
    from harjax.layers import implementation
    from harjax.sweep.own_code import load_code
    from harjax.training import programs
    from harjax.training.placement import capacity
    from harjax.training.states import Lane
    from harjax.training.trainer import Task, Trainer

    programs.configure_process()
    if plain:
        implementation.current = lambda: "plain"
    data = load_data(config.data)
    folds = folds_of(config, data)
    trainer = Trainer(data, folds, code=load_code(config, None))
    threads = capacity().threads
    lanes = [Lane(fold, seed) for fold in range(len(folds)) for seed in range(config.train.seeds)]
    size = max(len(lanes) // threads, 1) if config.train.fold_mode == "vmap" else 1
    recipe = recipe_of(load_config(config, "train.epochs=1000000"))
    tasks = [Task(recipe, tuple(lanes[first : first + size])) for first in range(0, len(lanes), size)]
    pool = ThreadPoolExecutor(threads)
    latest = [pool.submit(lambda task=task: trainer.advance(task, seconds=0).states) for task in tasks]

    def steps() -> int:
        return sum(state.steps for states in latest for state in states.result())

    def run() -> int:
        before = steps()
        for _ in range(1 if plain else 2):
            latest[:] = [
                pool.submit(lambda task=task, states=states: trainer.advance(task, states.result(), 0).states)
                for task, states in zip(tasks, latest)
            ]
        return steps() - before

    steps()
    return run


def torch_steps(config: Config, compiled: bool) -> Callable[[], int]:
    import torch
    import torch_models

    torch.set_num_threads(len(os.sched_getaffinity(0)))
    on_gpu = torch.cuda.is_available()
    if on_gpu:
        torch.set_default_device("cuda")
        torch.backends.cudnn.benchmark = True
    data, train = load_data(config.data), config.train
    signal, labels = torch.tensor(data.signal), torch.tensor(data.labels).long()
    if config.input.fusion != "none":
        signal = torch.cat([signal, signal[:, :3]], 1)
    model = torch_models.build(config, signal.shape[1], len(data.classes))
    optimizer, per_sample = torch_models.optimizer(config, model), config.model.carries_state
    offsets = torch.arange(train.truncation if per_sample else getattr(model, "length", config.window.length))
    labelled = offsets[:: model.hop][: config.model.crop] if config.model.shares_work else offsets[-1:]
    model = torch.compile(model, mode="reduce-overhead" if on_gpu else None) if compiled else model

    def run() -> int:
        state, steps = None, 40 if per_sample else 2
        for _ in range(steps):
            index = torch.randint(len(signal) - len(offsets), (train.batch_size, 1)) + offsets
            if per_sample:
                logits, state = model(signal[index.T], state)
                state, logits, target = (
                    (state[0].detach(), state[1].detach()),
                    logits.flatten(0, 1),
                    labels[index.T].flatten(),
                )
            else:
                logits, target = model(signal[index]), labels[index[:, labelled]].flatten()
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits, target, label_smoothing=train.label_smoothing).backward()
            if train.clip_norm:
                torch.nn.utils.clip_grad_norm_(model.parameters(), train.clip_norm, foreach=True)
            optimizer.step()
        if on_gpu:
            torch.cuda.synchronize()
        return steps

    return run


def keys_of(name: str) -> list[str]:
    return WORKLOADS[name] if name == "own" else [f"model.name={name}", *WORKLOADS[name]]


def measure(name: str, rounds: int, seconds: float, plain: bool, everything: bool) -> str:
    keys = keys_of(name)
    teams = {
        "map": [(harjax_steps, [*keys, "train.fold_mode=map"], False, CORES)],
        "vmap": [(harjax_steps, [*keys, "train.fold_mode=vmap"], False, CORES)],
        "threads": [(torch_steps, keys, False, CORES)],
        "processes": [(torch_steps, keys, False, [core]) for core in CORES],
    }
    if name not in RECURRENT:
        teams["compiled"] = [(torch_steps, keys, True, [core]) for core in CORES]
        teams |= {"compiled threads": [(torch_steps, keys, True, CORES)]} if everything else {}
    if plain:  # an epoch of a few steps is enough: it is that slow
        shorter = [] if name == "drnn" else ["window.step=4000"]
        teams["plain"] = [(harjax_steps, [*keys, *shorter, "split.folds=2", "train.fold_mode=map"], True, CORES)]
    times, ready, memory = in_turn(teams, rounds, seconds)
    ms = {team: f"{np.median(times[team]):.1f}" for team in teams}
    peers = [team for team, members in teams.items() if members[0][0] is torch_steps]
    gains = [ratio(np.min([times[peer] for peer in peers], axis=0) / times[mode]) for mode in ("map", "vmap")]
    cells = [ms["threads"], ms["processes"], " / ".join(ms[peer] for peer in peers[2:]) or "–"]
    cells += [*([ms["plain"]] if plain else []), ms["map"], ms["vmap"], *gains]
    return f"| `{name}` | {' | '.join(cells)} | {ready['map']:.1f} | {memory['map']:.0f} / {memory['processes']:.0f} |"


if __name__ == "__main__":
    import tempfile

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.0)
    parser.add_argument("--plain", action="store_true", help="also time the plain lax layers in the same loop")
    parser.add_argument("--everything", action="store_true", help="also time torch.compile on threads")
    options = parser.parse_args()
    print(
        f"| Model | PyTorch, threads | Processes | Compiled | {'Plain Flax | ' * options.plain}`map` | "
        "`vmap` | `map` gain | `vmap` gain | Start, s | MB, harjax / PyTorch |"
    )
    print("|---" * (10 + options.plain) + "|")
    with tempfile.TemporaryDirectory() as os.environ["JAX_COMPILATION_CACHE_DIR"]:  # so that compilation is cold
        for model in options.models:
            print(measure(model, options.rounds, options.seconds, options.plain, options.everything), flush=True)
