"""How harjax uses the cores: `vmap` against `map` for 4 and 5 folds, one fold on all cores, and the share of the peak.

python benchmarks/folds.py [MODEL ...] [--rounds 5] [--seconds 1]
"""

import argparse
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from contenders import CORES, in_turn, ratio
from threadpoolctl import threadpool_limits
from training import WORKLOADS, harjax_steps, keys_of

import harjax
from harjax.config.schema import recipe_of
from harjax.data.loading import load_data
from harjax.layers import implementation
from harjax.layers.noise import Mode
from harjax.models.network import make_network
from harjax.sweep.experiment import folds_of
from harjax.training.inputs import Inputs

PEAK_SIZE = 1536
ONE_FOLD = ["split.kind=fixed", "split.test=[1, 2]"]


def matrix_products(*_: Any) -> Callable[[], int]:
    """Large float32 products in OpenBLAS, on one core."""
    threadpool_limits(1)
    a, b, out = np.ones((3, PEAK_SIZE, PEAK_SIZE), np.float32)
    return lambda: int(np.matmul(a, b, out=out) is out)


def _multiplications(jaxpr: Any) -> int:
    total = 0
    for each in jaxpr.eqns:
        params, outputs = each.params, each.outvars[0].aval.size if each.outvars else 0
        if each.primitive.name == "dot_general":
            total += outputs * math.prod(each.invars[0].aval.shape[i] for i in params["dimension_numbers"][0][0])
        elif each.primitive.name == "conv_general_dilated":
            total += outputs * math.prod(each.invars[1].aval.shape[:-1])
        total += params.get("length", 1) * sum(map(_multiplications, jax.extend.core.jaxprs_in_params(params)))
    return total


def direct_operations(keys: list[str]) -> int:
    """Of a step, by the usual count: three times the products of the forward pass, with every sum done directly."""
    config = harjax.load_config({}, *keys)
    data = load_data(config.data)
    inputs = Inputs(recipe_of(config), data, folds_of(config, data))
    network = make_network(config.model, inputs.pipeline, len(data.classes), inputs.code)
    if inputs.by_crops:
        length = inputs.layout.extent(config.model.crop_outputs)
    else:
        length = config.train.truncation if network.per_sample else config.window.length
    x = np.zeros((config.train.batch_size, length, inputs.signal.shape[1]), np.float32)
    fitted = inputs.train_part(0).fitted

    def forward(variables: Any, x: Any) -> Any:
        return network.apply(variables, fitted, x, network.blank_state(len(x)), Mode())

    variables = jax.eval_shape(lambda key: network.init(key, fitted), jax.random.key(0))
    with implementation.using("plain"):
        return 6 * _multiplications(jax.make_jaxpr(forward)(variables, x).jaxpr)


def measure(name: str, rounds: int, seconds: float) -> str:
    keys = keys_of(name)
    teams: dict[str, Any] = {"peak": [(matrix_products, keys, None, [core]) for core in CORES]}
    for folds in (5, 4):
        for mode in ("map", "vmap"):
            team_keys = [*keys, f"train.fold_mode={mode}", f"split.folds={folds}"]
            teams[f"{mode} {folds}"] = [(harjax_steps, team_keys, False, CORES)]
    teams |= {
        team: [(harjax_steps, [*keys, *ONE_FOLD], False, cores)] for team, cores in (("one", CORES[:1]), ("all", CORES))
    }
    ms = in_turn(teams, rounds, seconds).ms
    peak, operations = 2 * PEAK_SIZE**3 / ms["peak"] / 1e6, direct_operations(keys)
    cells = [ratio(ms[f"vmap {folds}"] / ms[f"map {folds}"]) for folds in (4, 5)] + [
        ratio(ms["one"] / ms[each]) for each in ("all", "map 4")
    ]
    cells += [
        f"{operations / 1e9:.2f}",
        f"{np.median(operations / ms['map 5'] / 1e6 / peak):.0%} of {np.median(peak):.0f}",
    ]
    return f"| `{name}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.0)
    options = parser.parse_args()
    print(
        "| Model | `vmap` over `map`, 4 folds | 5 folds | One fold's gain | Four folds' | GFLOP | Share of the peak |"
    )
    print("|---" * 7 + "|")
    for model in options.models:
        print(measure(model, options.rounds, options.seconds), flush=True)
