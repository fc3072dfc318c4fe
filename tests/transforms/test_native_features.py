"""The features' kernels against NumPy, and the competing kernels and the outline against SciPy."""

import jax
import numpy as np
import pytest
from helpers import CHANNELS
from scipy import signal
from scipy.ndimage import correlate1d

from harjax.data.channels import channel
from harjax.data.windows import gather
from harjax.layers import implementation, kernels
from harjax.transforms import competing_features as competing
from harjax.transforms.outline_features import outline_features
from harjax.transforms.part_features import part_features
from harjax.transforms.rich_features import rich_features

SIX = tuple(map(channel, CHANNELS))
UNNAMED = (channel("emg"),)
SHAPES = [(SIX, 128, 19), (SIX, 67, 1), (SIX, 50, 2), (UNNAMED, 17, 33)]
KINDS = [rich_features, part_features, outline_features, competing.competing_features]


def traced(features, channels, path):
    def function(windows):
        with implementation.using(path):
            return features(windows, channels)

    return function


@pytest.mark.skipif(not kernels.available(), reason="no C++ compiler")
@pytest.mark.parametrize("features", KINDS)
@pytest.mark.parametrize(("channels", "length", "count"), SHAPES)
def test_a_kernel_gives_numpys_features(features, channels, length, count, watch):
    windows = gather(watch.signal, np.arange(count) * 5000, length)[:, :, : len(channels)]
    native = jax.jit(traced(features, channels, "native"))
    assert "harjax_features" in native.lower(windows).as_text()
    np.testing.assert_allclose(native(windows), features(windows, channels), atol=2e-3)
    assert np.isfinite(native(0 * windows)).all()


@pytest.mark.skipif(not kernels.available(), reason="no C++ compiler")
def test_a_kernel_has_the_derivative_of_the_plain_features(watch):
    windows = gather(watch.signal, np.arange(2) * 5000, 16)[:, :, :1]

    def gradient(path):
        return jax.jit(jax.grad(lambda x: traced(rich_features, UNNAMED, path)(x).sum()))(windows)

    np.testing.assert_allclose(gradient("native"), gradient("plain"), rtol=1e-4)


def test_the_outline_is_scipys_triangular_filter_and_then_its_running_sum():
    series = np.pad(np.random.default_rng(0).normal(size=84).cumsum(), 6)  # flat ends hide how the edges are treated
    triangle = signal.windows.triang(9)  # it falls to zero at five samples, and the outline's at four and a half
    outline = correlate1d(series, (triangle - 0.1) / (triangle - 0.1).sum(), mode="nearest")[1::3]
    running_sum = outline.mean() + 4 * np.cumsum(outline - outline.mean()) / 32

    views = [rich_features(np.float32(view[None, :, None]), UNNAMED) for view in (series, outline, running_sum)]
    found = outline_features(np.float32(series[None, :, None]), UNNAMED)
    np.testing.assert_allclose(found, np.hstack(views), atol=2e-3)


def test_a_competing_kernel_scores_its_lead_in_scipys_correlation():
    series = np.random.default_rng(0).normal(size=60).cumsum()
    found = competing.competing_features(np.float32(series[None, :, None]), UNNAMED)[0, -competing.COUNT :]
    found = found.reshape(-1, 2, competing.RIVALS, competing.GROUPS, 2)

    scaled = (series - series.mean()) / (series.std() + 1e-3 * np.abs(series).max())
    taps = competing.kernels(1, 0).taps[5].sum(axis=2) / competing.TAP_SCALE
    responses = np.array([correlate1d(scaled, rival, mode="nearest") for rival in taps])
    leads = np.maximum(responses - 0.7 * np.maximum(responses.max(axis=0), 0), 0)
    late = 2 * (leads * np.linspace(0, 1, 60)).mean(axis=1)
    np.testing.assert_allclose(found[0, 0, :, 5, 1], np.sqrt(late + 1e-3), atol=1e-4)
