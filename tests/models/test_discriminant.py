import numpy as np
import pytest
from sklearn.covariance import shrunk_covariance

from harjax.models.discriminant import _whitened


@pytest.mark.parametrize(("rows", "features"), [(60, 20), (20, 60)])
def test_both_systems_divide_by_the_shrunken_covariance(rows, features):
    rng = np.random.default_rng(0)
    deviations = rng.normal(size=(rows, features)).astype(np.float32)
    vectors = rng.normal(size=(features, 3)).astype(np.float32)
    wanted = np.linalg.solve(shrunk_covariance(deviations.T @ deviations, 0.1), vectors)
    np.testing.assert_allclose(_whitened(vectors, deviations, 0.1), wanted, atol=1e-5)
