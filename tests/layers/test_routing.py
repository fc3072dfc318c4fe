"""A user's module gives the same values and gradients with and without the fast layers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen as nn
from flax import nnx

from harjax.layers.flax_lstm import fast_linen_lstms
from harjax.layers.nnx_lstm import use_fast_nnx_lstms
from harjax.layers.routing import routed

LAYERS = {
    "same": nn.Conv(24, (5,)),
    "causal": nn.Conv(5, (4,), padding="CAUSAL"),
    "strided": nn.Conv(5, (5,), strides=2),
    "stride past the kernel": nn.Conv(5, (2,), strides=3, padding="VALID"),
    "dilated": nn.Conv(5, (3,), kernel_dilation=4),
    "strided and dilated": nn.Conv(5, (3,), strides=2, kernel_dilation=3),
    "grouped": nn.Conv(9, (3,), feature_group_count=3),
    "depthwise": nn.Conv(24, (5,), strides=2, feature_group_count=12),
    "transposed": nn.ConvTranspose(5, (4,), strides=(2,)),
    "transposed, valid": nn.ConvTranspose(5, (2,), strides=(3,), padding="VALID"),
    "image": nn.Sequential([lambda x: x.reshape(3, 23, 4, 3), nn.Conv(5, (3, 2)), nn.Conv(4, (3, 3), strides=(2, 1))]),
    "channels first": lambda x: jax.lax.conv(x, x[:2, :, :4], (1,), "SAME"),
    "max": lambda x: nn.max_pool(x, (2,), (2,), "SAME"),
    "overlapping max": lambda x: nn.max_pool(x, (3,), (2,)),
    "average": lambda x: nn.avg_pool(x, (4,), (3,), "SAME"),
    "in a scan": nn.Sequential([lambda x: x.reshape(3, 23, 4, 3), nn.RNN(nn.ConvLSTMCell(2, (3,)))]),
    "lstm": nn.RNN(nn.LSTMCell(9), return_carry=True),
    "both ways": nn.Bidirectional(nn.RNN(nn.OptimizedLSTMCell(4)), nn.RNN(nn.OptimizedLSTMCell(5))),
}
X = np.random.default_rng(0).normal(size=(3, 23, 12)).astype(np.float32)


def assert_same(fast, plain, *arguments):
    def both(function):
        def total(*arguments):
            return sum(jnp.sin(leaf).sum() for leaf in jax.tree.leaves(function(*arguments)))

        return jax.jit(jax.value_and_grad(total, range(len(arguments))))(*arguments)

    for ours, theirs in zip(*(jax.tree.leaves(both(each)) for each in (fast, plain)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-4 * max(1, np.abs(theirs).max()))


@pytest.mark.parametrize("name", LAYERS)
def test_linen(name):
    module = nn.Sequential([LAYERS[name]])
    variables = jax.jit(module.init)(jax.random.key(0), X)

    def fast(variables, x):
        with fast_linen_lstms():
            return routed(lambda: module.apply(variables, x))

    slow = ("conv_general_dilated", "reduce_window", *["scan"] * (name in ("lstm", "both ways")))
    assert not [word for word in slow if word in str(jax.make_jaxpr(fast)(variables, X))]
    assert_same(fast, module.apply, variables, X)


@pytest.mark.parametrize("cell", [nnx.LSTMCell, nnx.OptimizedLSTMCell])
def test_nnx_lstm(cell):
    graph, params, rest = nnx.split(nnx.RNN(cell(12, 7, rngs=nnx.Rngs(0)), reverse=True), nnx.Param, ...)

    def fast(params, x):
        use_fast_nnx_lstms(model := nnx.merge(graph, params, rest, copy=True))
        return model(x)

    assert "scan" not in str(jax.make_jaxpr(fast)(params, X))
    assert_same(fast, lambda params, x: nnx.merge(graph, params, rest, copy=True)(x), params, X)


def test_an_unusual_cell_is_left_to_flax():
    module = nn.RNN(nn.LSTMCell(3, activation_fn=nn.relu))
    variables = jax.jit(module.init)(jax.random.key(0), X)
    with fast_linen_lstms():
        assert "scan" in str(jax.make_jaxpr(module.apply)(variables, X))
