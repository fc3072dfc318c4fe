"""Neither a glitch nor a sensor's own scale and offset spoils training."""

import numpy as np
import pytest
from helpers import CHANNELS, synthetic, trained

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.transforms.ranges import without_glitches


def glitched(frame):
    for i, name in enumerate(CHANNELS):
        frame.loc[[100 + 211 * i, 1250 + 190 * i], name] = 1e6
    return frame


CHANGES = {
    "glitches": glitched,
    "tiny": lambda frame: frame.assign(**{name: frame[name] * 1e-9 for name in CHANNELS}),
    "raw counts": lambda frame: frame.assign(**{name: frame[name] * 100 + 32768 for name in CHANNELS}),
}
MODELS = {"resnet": {"name": "resnet", "blocks": 1, "filters": 8}, "features": {"name": "features", "dense": 16}}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("model", MODELS)
def test_training_succeeds(model, change):
    data = load_data(DataConfig(), CHANGES[change](synthetic(noise=0.2, length=300)))
    keys = {
        "model": MODELS[model],
        "window": {"length": 32, "step": 8},
        "augment": {"rotation": 20, "scaling": 0.15},
        "train": {"epochs": 2, "epoch_steps": 64, "batch_size": 32, "learning_rate": 0.01},
        "split": {"kind": "fixed", "test": ["03"], "validation": ["04"]},
    }
    assert trained(data, keys).curves[0, -1, 1] > 0.85


def test_a_rare_impact_is_no_glitch():
    signal = np.random.default_rng(0).normal(1, 0.03, (20_000, 1))
    signal[5000:5060] = 16
    np.testing.assert_array_equal(without_glitches(signal), signal)
