import numpy as np
import pytest
from helpers import synthetic, trained
from sklearn.covariance import shrunk_covariance

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.models.discriminant import _whitened


@pytest.mark.parametrize(("rows", "features"), [(60, 20), (20, 60)])
def test_both_systems_divide_by_the_shrunken_covariance(rows, features):
    rng = np.random.default_rng(0)
    deviations = rng.normal(size=(rows, features)).astype(np.float32)
    vectors = rng.normal(size=(features, 3)).astype(np.float32)
    wanted = np.linalg.solve(shrunk_covariance(deviations.T @ deviations, 0.1), vectors)
    np.testing.assert_allclose(_whitened(vectors, deviations, 0.1), wanted, atol=1e-5)


def test_folding_finds_a_class_that_lies_on_both_sides_of_another():
    frame = synthetic(list("abcd"))
    rng = np.random.default_rng(0)
    side = np.repeat(rng.choice([-1, 1], len(frame) // 20), 20)
    frame["label"] = np.where(frame.label == "sit", "level", "tilted")
    frame["acc_x"] = 0.1 * rng.normal(size=len(frame)) + side * (frame.label == "tilted")
    data = load_data(DataConfig(channels=["acc_x"]), frame)

    def accuracy(folded):
        keys = {"model": {"name": "discriminant", "folded": folded}, "window": {"length": 20, "step": 20}}
        return trained(data, keys, "split.folds=4", folds=1).scores("validation")[0]["accuracy"]

    assert accuracy(True) > 0.95
    assert accuracy(False) < 0.8
