import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import CHANNELS
from scipy import stats
from scipy.spatial.transform import Rotation

from harjax.data.channels import channel
from harjax.data.windows import gather
from harjax.transforms.augment import augment
from harjax.transforms.invariants import invariants
from harjax.transforms.rich_features import rich_features

SIX = tuple(map(channel, CHANNELS))


@pytest.fixture(scope="module")
def windows(watch):
    return gather(watch.signal, np.arange(12) * 9000, 101)


def test_they_hold_scipys_statistics(windows):
    found, x = rich_features(windows, SIX), windows[:, :, 1].astype(float)
    expected = [x.mean(1), *np.quantile(x, [0, 0.1, 0.5, 0.9], axis=1), np.log(x.std(1)), stats.skew(x, axis=1)]
    expected.append(stats.pearsonr(x, windows[:, :, 0], axis=1).statistic)
    for column in expected:
        assert np.abs(found - column[:, None]).max(0).min() < 0.03 * np.abs(column).max() + 1e-6


def test_numpy_and_jax_agree_even_on_flat_and_tied_signals(windows):
    awkward = np.concatenate([windows, np.zeros_like(windows[:1]), 9.81 + 0 * windows[:1], windows[:2].round()])
    found = jax.jit(lambda x: rich_features(x, SIX))(awkward)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[:12], rich_features(awkward, SIX)[:12], atol=2e-3)
    np.testing.assert_allclose(found[12:], rich_features(awkward, SIX)[12:], atol=0.05)


def test_invariants_survive_any_turn(windows):
    turn = Rotation.random(rng=0).as_matrix()
    turned = (windows.reshape(12, 101, 2, 3) @ turn).reshape(windows.shape)
    before, after = (list(invariants(list(x.transpose(2, 0, 1)), SIX).values()) for x in (windows, turned))
    assert len(before) == 6
    np.testing.assert_allclose(before, after, atol=1e-4)


@pytest.mark.parametrize("axis", range(3))
def test_a_mirror_treats_a_rate_of_turn_as_a_cross_product(axis):
    a, b = np.random.default_rng(0).normal(size=(2, 200, 5, 3)).astype(np.float32)
    x, flip = np.concatenate([a, np.cross(a, b)], axis=2), 1 - 2 * np.eye(3)[axis]
    seeds = jnp.arange(200, dtype=jnp.uint32)[:, None]
    found = np.asarray(augment(jnp.asarray(x), seeds, seeds[0, 0], {"mirror": jnp.float32(axis + 1)}, SIX, None))
    changed = (found != x).any(axis=(1, 2))
    assert 80 < changed.sum() < 120
    np.testing.assert_allclose(
        found[changed], np.concatenate([a * flip, np.cross(a * flip, b * flip)], 2)[changed], atol=1e-6
    )
