import jax.numpy as jnp
import numpy as np
import pytest
import pywt
from helpers import CHANNELS
from scipy import signal
from scipy.spatial.transform import Rotation
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from harjax import HarjaxError
from harjax.config.sections import InputConfig
from harjax.data.channels import channel, triad
from harjax.data.windows import gather
from harjax.transforms import fusion, images
from harjax.transforms.augment import augment, warp
from harjax.transforms.compression import compress
from harjax.transforms.features import window_features
from harjax.transforms.handcrafted import handcrafted
from harjax.transforms.pipeline import Pipeline

GROUPS = InputConfig(features=40).features
SIX = tuple(map(channel, CHANNELS))
X = np.random.default_rng(0).normal(size=(9, 60, 6)).astype(np.float32)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_the_40_features_equal_numpy(array):
    for window, found in zip(X[..., :3], window_features(array(X[..., :3]), GROUPS, SIX[:3])):
        bins = [np.histogram(axis, 10)[0] / 60 for axis in window.T]
        deviation = np.abs(window - window.mean(0)).mean(0)
        expected = np.hstack([window.mean(0), window.std(0), deviation, np.linalg.norm(window, axis=1).mean(), *bins])
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert np.isfinite(window_features(array(np.ones((1, 5, 3), np.float32)), GROUPS, SIX[:3])).all()


def test_feature_pca_equals_scikit_learn(watch):
    pipeline = Pipeline(InputConfig(features=10, feature_scaling="standard", pca=6), watch.channels, 50, 50)
    starts = np.arange(0, 20_000, 50)
    windows = gather(watch.signal, starts, 50)
    _, found = pipeline(pipeline.fit(watch.signal, np.array([[0, 20_000]]), starts), windows)
    plain = window_features(windows, GROUPS[:4], watch.channels)
    np.testing.assert_allclose(found, make_pipeline(StandardScaler(), PCA(6)).fit_transform(plain), atol=2e-3)


def test_inoues_features():
    window, found = X[0, :, :3].astype(float), handcrafted(X[:1], 27, SIX[:3])[0]
    intensity = np.linalg.norm(window, axis=1)
    np.testing.assert_allclose(found[:7], [*window.mean(0), *window.var(0), np.abs(window).sum(1).mean()])
    np.testing.assert_allclose(found[7:9], sorted(np.linalg.eigvals(np.cov(window.T, bias=True)))[:0:-1])
    assert found[26] == np.sum(abs(intensity - intensity.mean()) > 0.1)
    assert (len(found), handcrafted(X, 13, SIX).shape[1]) == (27, 26)
    assert np.isfinite(handcrafted(np.zeros((1, 9, 3)), 27, SIX[:3])).all()


def test_representations_equal_numpy_and_pywavelets():
    np.testing.assert_allclose(images.represent(X, "fft", ""), np.abs(np.fft.fft(X, axis=1, norm="ortho")), atol=1e-5)
    for wavelet in ("haar", "db2"):
        expected = np.concatenate(pywt.wavedec(X, wavelet, "periodization", 3, axis=1), axis=1)
        np.testing.assert_allclose(images.represent(X, "wavelet", wavelet), expected, atol=1e-5)


def test_virtual_images():
    rows = np.array([0, 1, 2, 0, 1, 2, 0])
    np.testing.assert_array_equal(images.structure(X, "single", SIX)[..., 0], X[:, :, [*rows, *rows + 3]])
    np.testing.assert_array_equal(images.structure(X, "double", SIX)[..., 1], X[:, :, rows + 3])
    with pytest.raises(HarjaxError, match="gyro_x belong to none"):
        images.structure(X[..., :4], "double", SIX[:4])


@pytest.mark.parametrize("channels", [SIX[:3], SIX[3:]], ids=["three invariants", "only a length"])
def test_invariants_are_one_more_sensor_in_an_image(channels):
    pipeline = Pipeline(
        InputConfig(invariants=True, structure="double", scaling="none"), channels, 50, X.shape[1], False
    )
    image = pipeline({}, X[..., :3])[0]
    assert image.shape == (*X.shape[:2], 7, 2)
    for row in (0, 3, 6):
        np.testing.assert_allclose(image[:, :, row, 1], np.linalg.norm(X[..., :3], axis=2), rtol=1e-5)


def test_qis_channels_equal_scipy():
    nine = [*SIX, *triad("mag")]
    x = np.random.default_rng(1).normal(size=(2, 150, 12)).astype(np.float32) + 1
    acc = x[..., :3] - x[..., :3].mean(1, keepdims=True)
    sections = signal.ellip(3, 0.01, 100, 0.3, fs=50, output="sos")
    slow = signal.sosfiltfilt(sections, np.pad(acc, ((0, 0), (150, 150), (0, 0))), axis=1, padlen=0)[:, 150:-150]
    chosen = np.dstack([acc - slow, np.abs(x[..., :3]), x[..., 3:6].sum(2), x[..., 10:]])
    np.testing.assert_allclose(fusion.fuse(x, nine, 50, "chosen"), chosen, atol=1e-4)
    np.testing.assert_allclose(fusion.fuse(x, nine, 50, "tilt"), np.dstack([chosen[..., :7], x[..., 9:11]]), atol=1e-4)
    assert fusion.fuse(x, nine, 50, "all").shape[2] == len(fusion.fused_channels(nine, "all")) == 19
    with pytest.raises(HarjaxError, match="needs a gyroscope"):
        fusion.find_unit(SIX[:3])


def test_orientation_finds_a_known_tilt():
    gravity = Rotation.from_euler("ZYX", [0, 0.4, -0.7]).inv().apply([0, 0, 9.81])
    found = fusion.Orientation(SIX, 50).push(np.tile([*gravity, 0, 0, 0], (500, 1)))
    np.testing.assert_allclose(found[-1, :2], [-0.7, 0.4], atol=0.01)


def test_orientation_is_the_same_sample_by_sample():
    samples, live = np.random.default_rng(0).normal(size=(200, 6)).astype(np.float32), fusion.Orientation(SIX, 50)
    one_by_one = np.concatenate([live.push(sample[None]) for sample in samples])
    np.testing.assert_allclose(one_by_one, fusion.Orientation(SIX, 50).push(samples), atol=1e-6)


def test_compression_compares_all_the_fused_channels_and_not_the_chosen_ones():
    windows = np.random.default_rng(0).normal(size=(2, 30, 9)).astype(np.float32)
    chosen, everything = (Pipeline(InputConfig(fusion=mode), tuple(SIX), 50, 30) for mode in ("chosen", "all"))
    np.testing.assert_array_equal(chosen.for_compression(windows), everything.derive(windows))


@pytest.mark.parametrize("share", [0.1, 0.7])
def test_compression_drops_only_what_a_kept_window_stands_for(share):
    rng = np.random.default_rng(0)
    vectors = np.repeat(rng.normal(size=(600, 30)), 2, axis=0) + 0.05 * rng.normal(size=(1200, 30))
    labels = np.arange(1200) // 800
    keep = compress(lambda which: vectors[which], labels, share, 0.99)
    alike = (cosine_similarity(vectors[~keep], vectors[keep]) >= 0.99) & (labels[~keep, None] == labels[keep])
    assert alike.any(axis=1).all()
    assert keep.mean() == pytest.approx(max(share, 0.5), abs=0.01)


def test_rotation_turns_the_triads_together_within_the_limit():
    seeds = jnp.arange(9, dtype=jnp.uint32)[:, None]
    turned = np.asarray(augment(jnp.asarray(X), seeds, seeds[0, 0], {"rotation": jnp.float32(30)}, SIX, None))
    angles = []
    for before, after in zip(X, turned):
        rotation, _ = Rotation.align_vectors(after[:, :3], before[:, :3])
        np.testing.assert_allclose(rotation.apply(before.reshape(-1, 3)), after.reshape(-1, 3), atol=1e-4)
        angles.append(np.degrees(rotation.magnitude()))
    assert 10 < max(angles) <= 30


def test_scaling_jitter_and_warp_have_their_strength():
    seeds, ones = jnp.arange(200, dtype=jnp.uint32)[:, None], jnp.ones((200, 50, 6))
    scaled = augment(ones, seeds, seeds[0, 0], {"scaling": 0.2}, SIX, None)
    np.testing.assert_allclose([scaled.min(), scaled.max(), scaled.std(1).max()], [0.8, 1.2, 0], atol=0.01)
    assert float(augment(ones, seeds, seeds[0, 0], {"jitter": 0.1}, SIX, jnp.full(6, 2.0)).std()) == pytest.approx(
        0.2, abs=0.01
    )
    ramp = np.asarray(warp(ones * jnp.arange(50.0)[None, :, None], seeds, 0.2))
    speed = np.diff(ramp, axis=1)
    assert ramp.min() >= 0
    assert ramp.max() <= 49.001
    assert 0.63 < speed.min() < 0.8
    assert 1.1 < speed.max() < 1.21
