"""The same seed gives the same bits however many cores help, and the fused update is Optax's."""

import jax
import numpy as np
import optax
import pytest
from helpers import synthetic, trained

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.layers import kernels, xla_options
from harjax.training.fused_update import OPTIMIZERS, fused_update
from harjax.training.optimizers import make_optimizer
from harjax.training.step import Hyperparameters

pytestmark = pytest.mark.skipif(not kernels.available(), reason="no C++ compiler")


@pytest.mark.parametrize(
    "keys",
    [
        {"model.name": "drnn", "model.layers": 2, "train.batching": "streams"},
        {"model": {"name": "dcnn", "filters": [64, 64], "dense": 128}, "window.length": 120},
        {"model": {"name": "resnet", "blocks": 1}, "window.length": 64},
        {"model.name": "dccnn", "train.clip_norm": 0.1},
    ],
    ids=["drnn", "dcnn", "resnet", "dccnn"],
)
def test_helping_cores_change_no_bit(keys, monkeypatch):
    data, found = load_data(DataConfig(), synthetic()), []
    for cores in (1, 2, 5):
        monkeypatch.setattr(kernels, "cores", lambda cores=cores: cores)
        split = {"split": {"kind": "fixed", "test": ["02"]}, "train.epochs": 1, "train.epoch_steps": 3}
        found.append(trained(data, keys, split).weights())
    for other in found[1:]:
        jax.tree.map(np.testing.assert_array_equal, other, found[0])


def test_an_option_that_xla_lacks_is_left_out():
    known = ("xla_backend_optimization_level", 0)
    assert xla_options._known(dict([known, ("xla_no_such_option", True)])) == dict([known])


@pytest.mark.parametrize("limit", [0.5, np.inf])
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_the_fused_update_equals_optax(name, limit):
    rng, rate = np.random.default_rng(0), np.float32(0.01)
    hyper = Hyperparameters(0, *np.float32([limit, 0.1, 0.8]), 0, rate, None, {})
    plain = optax.chain(
        optax.clip_by_global_norm(limit), make_optimizer(name, rate, hyper.weight_decay, hyper.momentum)
    )

    def draw():
        return {
            k: rng.normal(size=shape).astype(np.float32) for k, shape in (("w", (301, 203)), ("b", (7,)), ("s", ()))
        }

    @jax.jit
    def both(ours, theirs, gradients, active):
        updates, state = plain.update(gradients, theirs[1], theirs[0])
        return fused_update(name, ours[0], gradients, ours[1], hyper, rate, active), (
            optax.apply_updates(theirs[0], updates),
            state,
        )

    ours = theirs = (params := draw(), plain.init(params))
    for _ in range(3):
        ours, theirs = both(ours, theirs, draw(), True)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-5), ours, theirs)
    jax.tree.map(np.testing.assert_array_equal, both(ours, theirs, draw(), False)[0], ours)


@pytest.mark.parametrize("optimizer", ["adam", "lion"])
def test_vmapped_lanes_of_different_lengths_train_as_they_do_alone(optimizer, monkeypatch):
    monkeypatch.setenv("HARJAX_THREADS", "1")
    keys = {"model": {"name": "dccnn", "filters": 4, "dense": 8}, "window.length": 20, "split.folds": 3}
    keys |= {"train": {"epochs": 2, "batch_size": 8, "optimizer": optimizer}}
    data = load_data(DataConfig(), synthetic())
    together, alone = (trained(data, keys, f"train.fold_mode={mode}") for mode in ("vmap", "map"))
    assert len({state.steps for state in together.states}) > 1
    np.testing.assert_allclose(together.curves[:, :, 0], alone.curves[:, :, 0], atol=1e-3)
    for a, b in zip(together.states, alone.states):
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=1e-3), a.weights, b.weights)
