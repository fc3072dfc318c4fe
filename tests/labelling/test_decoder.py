"""The decoder against plain definitions, and in pieces against all at once."""

import itertools

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from harjax.labelling.decoder import FLOOR, Decoder, decode, flush, init, step

DECODERS = [
    Decoder(),
    Decoder(2, 2),
    Decoder(0, 3),
    Decoder(3, 0, 2.0),
    Decoder(0, 0, 1.0),
    Decoder(1, 4, 0, (1, 2, 3)),
]


def probabilities(seed, steps):
    return np.random.default_rng(seed).dirichlet([0.6] * 3, steps).astype(np.float32)


def test_smoothing_is_scipys_moving_average():
    rows = probabilities(0, 50)
    means = uniform_filter1d(rows, 5, axis=0, mode="constant")
    found = decode(Decoder(2, 2), rows, np.array([50]))
    np.testing.assert_allclose(found.probabilities, means / means.sum(1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_hmm_keeps_a_label_until_the_best_path_leads_it_by_half_the_penalty(seed):
    rows, penalty, lag = probabilities(seed, 6), 1.5, 2
    evidence, expected = np.log(np.maximum(rows, FLOOR)), []
    for at in range(6):
        seen = min(at + lag + 1, 6)
        best = np.full(3, -np.inf)
        for path in itertools.product(range(3), repeat=seen):
            score = evidence[np.arange(seen), path].sum() - penalty * np.count_nonzero(np.diff(path))
            best[path[at]] = max(best[path[at]], score)
        holds = expected and best[expected[-1]] >= best.max() - penalty / 2
        expected.append(expected[-1] if holds else best.argmax())
    assert list(decode(Decoder(lag, 0, penalty), rows, np.array([6])).labels) == expected


@pytest.mark.parametrize("decoder", DECODERS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_any_pieces_give_the_labels_of_the_whole_with_a_state_of_one_size(decoder, seed):
    rng, sizes = np.random.default_rng(seed), np.array([1, 2, 40, 33, 7])
    rows, found = probabilities(seed, sizes.sum()), []
    for recording in np.split(rows, np.cumsum(sizes)[:-1]):
        state, labels = init(decoder, 3), []
        for piece in np.split(recording, np.unique(rng.integers(1, len(recording) + 1, 5))):
            if len(piece):
                state, decoded = step(decoder, state, piece[None])
                labels += list(decoded.labels[0])
            assert [leaf.shape for leaf in state] == [leaf.shape for leaf in init(decoder, 3)]
        found += (labels + list(flush(decoder, state).labels[0] if decoder.lag else []))[decoder.lag :]
    assert found == list(decode(decoder, rows, sizes).labels)


@pytest.mark.parametrize("penalty", [0.5, 40.0])
def test_a_long_recording_in_blocks_gets_the_labels_of_one_step_after_another(penalty, monkeypatch):
    rows = np.random.default_rng(0).dirichlet([1, 1, 1.02], 5003).astype(np.float32)
    quick = decode(Decoder(3, 0, penalty), rows, np.array([5003])).labels
    monkeypatch.setattr("harjax.labelling.recurrence._LEAST_STEPS", 10**9)
    assert (quick == decode(Decoder(3, 0, penalty), rows, np.array([5003])).labels).all()
    assert quick.std() > 0
