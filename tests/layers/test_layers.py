from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen as nn

from harjax.layers import implementation, kernels, spectral
from harjax.layers.conv import conv, plain_conv
from harjax.layers.dense import product
from harjax.layers.lstm import Weights, lstm, plain_lstm
from harjax.layers.noise import Mode
from harjax.layers.norm import normalise, plain_normalise
from harjax.layers.pooled_conv import pooled_conv
from harjax.layers.pooling import max_pool, relu_average_pool
from harjax.layers.winograd import winograd_conv


@pytest.fixture(params=["native", "portable"])
def path(request):
    if request.param == "native" and not kernels.available():
        pytest.skip("no C++ compiler")
    return request.param


def normal(seed, *shapes):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=shape).astype(np.float32) for shape in shapes]


def assert_same(path, fast, plain, *arguments):
    """In value, and in gradient under a random cotangent."""

    def both(function, *arguments):
        value, pull = jax.vjp(function, *arguments)
        return value, pull(jax.tree.map(lambda v: jnp.asarray(normal(1, v.shape)[0]), value))

    def run(*arguments):
        with implementation.using(path):
            return both(fast, *arguments), both(plain, *arguments)

    for ours, theirs in zip(*map(jax.tree.leaves, jax.jit(run)(*arguments)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=3e-5 * max(1, np.abs(theirs).max(initial=0)))


@pytest.mark.parametrize(
    ("steps", "batch", "inputs", "units", "peepholes"),
    [
        (30, 20, 3, 60, 0),
        (1, 1, 1, 1, 3),
        (7, 5, 17, 19, 3),
        (3, 83, 400, 7, 0),
        (4, 2, 33, 128, 3),
        (8, 1, 9, 96, 3),
        (130, 1, 2, 8, 0),
        (2, 250, 5, 9, 3),
    ],
)
def test_lstm_equals_autodiff(path, steps, batch, inputs, units, peepholes):
    shapes = [(inputs, 4 * units), (units, 4 * units), (4 * units,), (peepholes, units)]
    weights = Weights(*(w / np.float32(np.sqrt(inputs + units)) for w in normal(0, *shapes)))
    assert_same(path, lstm, plain_lstm, *normal(2, (steps, batch, inputs), (batch, units), (batch, units)), weights)


def test_the_plain_lstm_is_flaxs():
    x, h, c, wx, wh, bias = normal(0, (5, 2, 3), (2, 4), (2, 4), (3, 16), (4, 16), (16,))
    params = {}
    for gate, i, r, b in zip("ifgo", *(np.split(w, 4, -1) for w in (wx, wh, bias))):
        params |= {f"i{gate}": {"kernel": i}, f"h{gate}": {"kernel": r, "bias": b}}
    state = (c, h)
    for sample in x:
        state, _ = nn.LSTMCell(4).apply({"params": params}, state, sample)
    outputs, last = plain_lstm(x, h, c, Weights(wx, wh, bias, np.zeros((0, 4))))
    np.testing.assert_allclose([last, outputs[-1]], state, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_convolution_equals_lax(path, seed):
    rng = np.random.default_rng(seed)
    batch, height, width, kh, kw = rng.integers(1, [40, 30, 8, 7, 4])
    channels, filters = rng.choice([1, 3, 5, 16, 20, 47, 64, 80], 2)
    padding = tuple(tuple(map(int, rng.integers(0, k, 2))) for k in (kh, kw))
    x, w = normal(seed, (batch, height + kh - 1, width + kw - 1, channels), (kh, kw, channels, filters))
    assert_same(path, lambda x, w: conv(x, w, padding), lambda x, w: plain_conv(x, w, padding), x, w)


@pytest.mark.parametrize("seed", range(8))
def test_winograd_convolution_equals_lax(seed):
    if not kernels.available():
        pytest.skip("no C++ compiler")
    rng, taps = np.random.default_rng(seed), 3 + 2 * (seed % 2)
    (batch, length, rows), (channels, filters) = rng.integers(1, [30, 40, 4]), rng.choice([1, 7, 12, 32, 70], 2)
    padding = tuple(map(int, rng.integers(0, taps, 2)))
    x, w = normal(
        seed, (batch, length + taps - 1 - min(sum(padding), taps - 1), rows, channels), (taps, 1, channels, filters)
    )
    fast, plain = lambda x, w: winograd_conv(x, w, *padding), lambda x, w: plain_conv(x, w, (padding, (0, 0)))
    assert_same("native", fast, plain, x, w)
    assert_same("native", partial(fast, x), partial(plain, x), w)


@pytest.mark.parametrize(
    ("length", "taps", "before", "after"), [(67, 12, 5, 6), (17, 12, 5, 6), (20, 5, 0, 0), (3, 8, 3, 4)]
)
def test_spectral_convolution_equals_lax(path, length, taps, before, after):
    def plain(x, w):
        return plain_conv(x[:, :, None], w[:, None], ((before, after), (0, 0)))[:, :, 0]

    arguments = normal(0, (7, length, 37), (taps, 37, 21))
    assert_same(path, lambda x, w: spectral.spectral_conv(x, w, before, after), plain, *arguments)


@pytest.mark.parametrize(
    ("shape", "size", "same"),
    [
        ((3, 200, 1, 20), (3, 1), True),
        ((2, 10, 1, 3), (4, 1), True),
        ((2, 7, 5, 33), (2, 2), False),
        ((1, 1, 1, 1), (3, 1), True),
    ],
)
def test_pooling_equals_flax(path, shape, size, same):
    (x,) = normal(0, shape)
    assert_same(
        path, lambda x: max_pool(x, size, same), lambda x: nn.max_pool(x, size, size, "SAME" if same else "VALID"), x
    )
    if not same:
        assert_same(path, lambda x: relu_average_pool(x, size), lambda x: nn.avg_pool(nn.relu(x), size, size), x)


@pytest.mark.parametrize("shape", [(1, 700, 300), (1, 3, 2), (64, 130, 1100), (600, 60, 7), (5, 1100, 33)])
def test_dense_product_equals_lax(shape):
    (m, k, n), axes = shape, (((1,), (0,)), ((), ()))
    x, w = normal(0, (m, k), (k, n))
    assert_same(implementation.current(), lambda x, w: product(x, w, axes), jnp.matmul, np.maximum(x, 0), w)


@pytest.mark.parametrize("shape", [(64, 1100, 160), (70, 512, 16), (1, 577, 48)])
@pytest.mark.parametrize("used", [0, 0.25])
def test_dense_gradients_equal_lax_where_most_are_zero(shape, used):
    (m, k, n), axes = shape, (((1,), (0,)), ((), ()))
    mask = np.random.default_rng(0).random((m, n)) < used
    ours, theirs = lambda x, w: product(x, w, axes) * mask, lambda x, w: x @ w * mask
    assert_same(implementation.current(), ours, theirs, *normal(0, (m, k), (k, n)))


@pytest.mark.parametrize(("shape", "taps", "filters", "pool"), [((9, 200, 1, 3), 12, 50, 3), ((1, 7, 2, 1), 2, 3, 4)])
def test_pooled_convolution_equals_flax(shape, taps, filters, pool):
    padding, size = ((taps // 2, 1), (0, 0)), (pool, 1)
    assert_same(
        implementation.current(),
        lambda x, w: pooled_conv(x, w, padding, pool),
        lambda x, w: nn.max_pool(plain_conv(x, w, padding), size, size, "SAME"),
        *normal(0, shape, (taps, 1, shape[3], filters)),
    )


def test_one_window_through_wide_weights_equals_lax():
    fast, plain = (partial(f, padding=((5, 6), (0, 0))) for f in (conv, plain_conv))
    assert_same(implementation.current(), fast, plain, *normal(0, (1, 30, 1, 40), (12, 1, 40, 70)))


@pytest.mark.parametrize("shape", [(1000, 5), (9000, 20), (7, 48), (333, 17)])
def test_batch_norm_equals_autodiff(path, shape):
    x, scale, bias = normal(0, shape, shape[1:], shape[1:])
    assert_same(path, lambda *a: normalise(*a)[0], lambda *a: plain_normalise(*a)[0], 2 * x + 3, scale, bias)
    with implementation.using(path):
        np.testing.assert_allclose(normalise(x, scale, bias)[1:], [x.mean(0, float), x.var(0, float)], atol=1e-5)


def test_dropout_keeps_the_mean_and_draws_afresh():
    mode, ones = Mode(jnp.uint32(7), 0.3), jnp.ones((300, 300))
    first, second, other = mode.dropout(ones), mode.dropout(ones), Mode(jnp.uint32(8), 0.3).dropout(ones)
    assert float(first.mean()) == pytest.approx(1, abs=0.01)
    assert float((first == 0).mean()) == pytest.approx(0.3, abs=0.01)
    for b in (second, other, np.roll(first, 1), np.roll(first, 1, axis=0)):
        assert abs(np.corrcoef(first.ravel(), np.ravel(b))[0, 1]) < 0.02


def test_a_large_array_is_copied_whole_in_each_lane():
    (x,) = normal(0, (2, 1025, 1024))
    np.testing.assert_array_equal(jax.jit(jax.vmap(implementation.copied))(x), x)
