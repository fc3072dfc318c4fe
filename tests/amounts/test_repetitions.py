import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, ROOT, session, swept
from scipy.ndimage import gaussian_filter1d

from harjax import HarjaxError, load_model
from harjax.data.channels import header
from harjax.deploy.repetitions import count_repetitions

SIX = header(CHANNELS)


@pytest.mark.parametrize("seed", range(12))
def test_repetitions_at_an_uneven_pace_between_rests_are_counted(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 30)
    rate = rng.choice([12.5, 50, 100])
    ends = 2 + np.cumsum([0, *rng.uniform(0.6, 4) * rng.uniform(0.9, 1.1, count)])
    phase = 2 * np.pi * np.interp(np.arange(0, ends[-1] + 2, 1 / rate), ends, np.arange(count + 1))
    signal = np.outer(np.sin(phase), rng.normal(size=6)) + np.outer(np.sin(2 * phase), 0.5 * rng.normal(size=6))
    assert count_repetitions(signal + rng.normal(0, 0.05, signal.shape), SIX, rate) == count


@pytest.mark.parametrize("smoothing", [0.1, 3, 20])
def test_motion_that_does_not_repeat_has_no_count(smoothing):
    rng = np.random.default_rng(0)
    for samples in (10, 100, 500, 2000):
        assert count_repetitions(gaussian_filter1d(rng.normal(size=(samples, 6)), smoothing, axis=0), SIX, 50) is None


def test_the_default_datas_sets_of_twenty(watch):
    counts = [
        count_repetitions(watch.signal[start:stop], watch.channels, watch.rate) or 0 for start, stop in watch.spans()
    ]
    assert np.mean(np.abs(np.array(counts) - 20) <= 1) >= 0.95


def test_each_segment_gets_its_own(tmp_path):
    parts = [("stand", 10), ("walk", 10), ("fit", 5)]
    data = pd.concat([session(*parts, seed=seed, subject=str(seed)) for seed in range(3)])
    keys = {"unit": "sample", "model.name": "discriminant", "window.length": 32, "output": str(tmp_path)}
    model = load_model(swept({"wandb.mode": "disabled"}, keys, data=data).path)
    found = model.predict(session(*parts[:2], parts[0], seed=9), segments=True, repetitions=True).set_index("label")
    assert found.repetitions["walk"] == pytest.approx(20, abs=1)
    assert found.repetitions["stand"].isna().all()


def test_a_stored_model_counts_too_but_only_in_segments():
    model = load_model(ROOT / "tests/format_3/takes")
    signal = np.outer(np.sin(np.linspace(0, 14 * np.pi, round(7 * model.rate))), np.ones(len(model.channels)))
    assert model.predict(signal, segments=True, repetitions=True).repetitions.tolist() == [7]
    with pytest.raises(HarjaxError, match="--segments"):
        model.predict(signal, repetitions=True)
