"""Ordinary Flax models on one core: a step of harjax's loop, against the same step under a plain `jax.jit`.

    python benchmarks/own_models.py

`training.py own` sets the first of them against PyTorch.
"""

import os
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from flax import linen as nn

LAYERS: dict[str, Callable[[int], nn.Module]] = {
    "plain": lambda _: nn.Conv(32, (5,)),
    "strides": lambda _: nn.Conv(32, (5,), strides=2),
    "dilations": lambda i: nn.Conv(32, (5,), kernel_dilation=2 ** (i + 1)),
    "groups": lambda i: nn.Conv(32, (5,), feature_group_count=4 if i else 2),
    "depthwise": lambda i: nn.Conv(32, (5,), feature_group_count=32 if i else 1),
    "transposes": lambda i: nn.ConvTranspose(32, (5,), strides=(2,)) if i else nn.Conv(32, (5,), strides=4),
    "norm_and_pool": lambda _: nn.Conv(32, (5,)),
    "lstm": lambda i: nn.RNN(nn.OptimizedLSTMCell(32)) if i == 2 else nn.Conv(32, (5,), strides=2),
}


class Net(nn.Module):
    classes: int
    layers: str = "plain"

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        for i in range(3):
            x = nn.relu(LAYERS[self.layers](i)(x))
            if self.layers == "norm_and_pool":
                x = nn.max_pool(nn.BatchNorm(use_running_average=not train)(x), (2,), (2,))
        return nn.Dense(self.classes)(x.mean(axis=1))


def jitted_steps(layers: str) -> Callable[[], int]:
    net, optimizer, rng = Net(7, layers), optax.adam(1e-3), np.random.default_rng(0)
    x, labels = jax.device_put((rng.normal(size=(64, 128, 6)).astype(np.float32), rng.integers(7, size=64)))
    variables = net.init(jax.random.key(0), x, False)
    state = [variables["params"], optimizer.init(variables["params"])]

    @jax.jit
    def step(params: Any, moments: Any, x: jax.Array) -> list[Any]:
        def loss(params: Any) -> jax.Array:
            logits, _ = net.apply(variables | {"params": params}, x, True, mutable=["batch_stats"])
            return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

        updates, moments = optimizer.update(jax.grad(loss)(params), moments)
        return [optax.apply_updates(params, updates), moments]

    def run() -> int:
        state[:] = jax.block_until_ready(step(*state, x))
        return 1

    return run


def milliseconds(run: Callable[[], int]) -> float:
    began, steps = time.perf_counter(), 0
    while time.perf_counter() - began < 0.5:
        steps += run()
    return 1000 * (time.perf_counter() - began) / steps


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    import training

    from harjax import load_config

    print("| Layers | harjax | Plain `jax.jit` | Gain |\n|---|---|---|---|")
    for name in LAYERS:
        keys = {"split": {"validation": "none", "folds": 2}, "train": {"epochs": 10_000, "epoch_steps": 16}}
        config = load_config(keys, {"model": {"name": f"{__file__}:Net", "layers": name}})
        runs = training.harjax_steps(config, False), jitted_steps(name)
        rounds = [[milliseconds(run) for run in runs] for _ in range(4)][1:]
        ours, theirs = np.median(rounds, axis=0)
        print(
            f"| {name} | {ours:.1f} | {theirs:.1f} | {statistics.median(b / a for a, b in rounds):.1f}× |", flush=True
        )
