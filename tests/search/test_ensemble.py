import numpy as np
import pytest

from harjax.search.ensemble import greedy_weights


def candidates(seed, *noises):
    rng = np.random.default_rng(seed)
    true = rng.integers(4, size=2000)
    scores = np.exp([2 * np.eye(4)[true] + noise * rng.normal(size=(2000, 4)) for noise in noises])
    return (scores / scores.sum(2, keepdims=True)).astype(np.float32), true


@pytest.mark.parametrize("seed", range(5))
def test_independent_errors_are_averaged_away_and_a_useless_model_is_left_out(seed):
    outputs, true = candidates(seed, 1.5, 50, 1.5, 1.5, 1.5)
    weights = greedy_weights(outputs, true, 3)
    assert weights.sum() == pytest.approx(1) and np.count_nonzero(weights) == 3 and weights[0] > 0 == weights[1]
    assert (np.tensordot(weights, outputs, 1).argmax(1) == true).mean() > (outputs.argmax(2) == true).mean(
        1
    ).max() + 0.1


def test_a_model_far_ahead_stays_alone():
    assert list(greedy_weights(*candidates(0, 0.3, 50, 50), 3)) == [1, 0, 0]
