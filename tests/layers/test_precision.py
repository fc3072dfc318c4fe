"""bfloat16, and the tiles of AVX-512. Both are built in portable form here, so that any CPU can check them."""

import os
import shutil
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen as nn
from helpers import ROOT, synthetic, trained

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.layers import implementation, kernels
from harjax.layers.conv import conv, plain_conv
from harjax.layers.dense import native_product
from harjax.layers.lstm import Weights, lstm
from harjax.layers.routing import routed

SMALL = {"model": {"layers": 1, "units": 24, "init": "orthogonal"}, "split.folds": 3}
SMALL |= {"train": {"epochs": 2, "batch_size": 4, "truncation": 10, "batching": "streams", "learning_rate": 0.02}}


def rounded(x):
    return x.astype(jnp.bfloat16).astype(np.float32)


def check_emulated_kernels():
    rng, padding = np.random.default_rng(0), ((1, 2), (0, 1))
    products = [(native_product, jnp.matmul, (m, k), (k, n)) for m, k, n in ((130, 301, 77), (3, 5, 2), (37, 64, 130))]
    products += [(native_product, jnp.matmul, (70, 600), (600, 48))]
    products += [(partial(conv, padding=padding), partial(plain_conv, padding=padding), (9, 20, 3, 7), (4, 2, 7, 40))]
    for fast, plain, *shapes in products:
        x, w = (rng.normal(size=shape).astype(np.float32) for shape in shapes)
        dy = rng.normal(size=plain(x, w).shape).astype(np.float32)
        dy *= rng.random(dy.shape) < (0.25 if w.shape == (600, 48) else 1)  # sparse gradients have their own path
        for half, seen in ((False, lambda a: a), (True, rounded)):
            with implementation.bfloat16(half):
                y, pull = jax.vjp(fast, x, w)
                ours = (y, *pull(dy))
            y, pull = jax.vjp(plain, seen(x), seen(w))
            for a, b in zip(ours, (y, *pull(seen(dy)))):
                np.testing.assert_allclose(a, b, atol=1e-5 * np.abs(b).max())
    data = load_data(DataConfig(), synthetic())
    whole, half = (trained(data, SMALL, f"train.precision={each}", folds=1) for each in ("float32", "bfloat16"))
    assert {weights.dtype for weights in half.weights().values()} == {np.dtype("float32")}
    assert not np.array_equal(whole.curves, half.curves)
    np.testing.assert_allclose(whole.curves[:, :, 0], half.curves[:, :, 0], atol=5e-3)


@pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")
@pytest.mark.long
def test_wide_tiles_and_bfloat16_equal_products_of_rounded_numbers():
    environment = os.environ | {
        "CXX": "c++ -DHARJAX_WIDTH=16 -DHARJAX_EMULATE_BFLOAT16",
        "PYTHONPATH": str(ROOT / "tests"),
    }
    job = [sys.executable, "-c", "import test_precision; test_precision.check_emulated_kernels()"]
    done = subprocess.run(job, cwd=ROOT / "tests/layers", env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_without_the_instructions_it_says_so_and_uses_float32(monkeypatch, caplog):
    monkeypatch.setattr(kernels, "has_bfloat16", lambda: False)
    monkeypatch.setattr(implementation, "has_bfloat16", implementation.has_bfloat16.__wrapped__)
    data = load_data(DataConfig(), synthetic())
    np.testing.assert_array_equal(trained(data, SMALL, "train.precision=bfloat16").curves, trained(data, SMALL).curves)
    assert "would be slower" in caplog.text
    assert "Using float32" in caplog.text


def equations(jaxpr):
    for each in jaxpr.eqns:
        yield each
        for inner in jax.extend.core.jaxprs_in_params(each.params):
            yield from equations(inner)


def test_an_accelerator_is_asked_for_bfloat16_in_every_product_and_its_gradient():
    x, users_layer = np.ones((2, 6, 1, 3), np.float32), nn.Conv(3, (2, 1))
    weights = Weights(*(np.ones(shape, np.float32) for shape in ((3, 8), (2, 8), (8,), (0, 2))))

    def loss(kernel, variables, weights):
        with implementation.layer_precision():
            with implementation.using("plain"):
                y = conv(x, kernel, ((0, 0), (0, 0)))
                y = routed(lambda: users_layer.apply(variables, y))
            with implementation.using("portable"):
                return lstm(y[:, :, 0], jnp.zeros((6, 2)), jnp.zeros((6, 2)), weights)[0].sum()

    variables = users_layer.init(jax.random.key(0), x)
    with implementation.bfloat16(True):
        traced = jax.make_jaxpr(jax.grad(loss, (0, 1, 2)))(np.ones((1, 1, 3, 3), np.float32), variables, weights)
    dots, convolutions = (
        [each for each in equations(traced.jaxpr) if each.primitive.name == name]
        for name in ("dot_general", "conv_general_dilated")
    )
    assert len(dots) == 6
    assert {str(each.params["precision"]) for each in dots} == {"BF16_BF16_F32"}
    assert len(convolutions) == 5
    assert {str(v.aval.dtype) for each in convolutions for v in each.invars} == {"bfloat16"}
    assert {str(each.dtype) for each in traced.out_avals} == {"float32"}
