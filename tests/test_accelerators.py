"""What would go wrong on a GPU, as far as a CPU can show it."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import ROOT, project, synthetic

from harjax import load_config
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.data.splits import whole
from harjax.layers import implementation
from harjax.layers.noise import Mode
from harjax.models.network import make_network
from harjax.training.inputs import Inputs

AUGMENT = """
import jax

def jitter(key, x):
    return x + jax.random.normal(key, x.shape)
"""
STATE = """
import os, sys
from jax._src import xla_bridge
import harjax
{}
print(xla_bridge.backends_are_initialized(), os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"))
"""


def jax_after(code, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "XLA_PYTHON_CLIENT_PREALLOCATE"}
    program = [sys.executable, "-c", STATE.format(code), *map(str, arguments)]
    return subprocess.run(program, env=environment, capture_output=True, text=True, check=True).stdout.split()


def test_the_coordinator_does_not_start_jax_for_a_users_augmentation(tmp_path):
    (tmp_path / "mine.py").write_text(AUGMENT)
    config = project(tmp_path, model={"name": "lstm"}, augment={"function": "mine.py:jitter"}, sweep={})
    prepare = "from harjax.sweep.experiment import prepare; prepare(sys.argv[1], (), None, None)"
    assert jax_after(prepare, config) == ["False", "false"]


def test_a_loaded_model_takes_only_the_memory_that_it_needs():
    assert jax_after("harjax.load_model(sys.argv[1])", ROOT / "tests/format_3/takes") == ["True", "false"]


@pytest.mark.parametrize("model", ["features", "rocket"])
def test_the_features_of_predict_are_never_rounded_to_tf32(model):
    recipe = recipe_of(load_config({"model.name": model, "window.length": 32}))
    data = load_data(DataConfig(), synthetic())
    inputs = Inputs(recipe, data, [whole(data)])
    fitted = inputs.train_part(0).fitted
    network = make_network(recipe.model, inputs.pipeline, 3)
    variables = network.init(jax.random.key(0), fitted)

    with implementation.using("plain"):
        lowered = jax.jit(lambda x: network.apply(variables, fitted, x, {}, Mode())).lower(np.zeros((2, 32, 6), "f4"))
    products = [line for line in lowered.as_text().splitlines() if "stablehlo.dot_general" in line]
    layers = len([leaf for leaf in jax.tree.leaves(variables) if leaf.ndim == 2])
    assert len(products) > layers
    assert all("HIGHEST" in line for line in products[:-layers])
