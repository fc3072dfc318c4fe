"""`stream` reads the clock of its rows as `predict` does."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, project, synthetic
from scipy.signal import resample_poly

from harjax import load_model, run_sweep
from harjax.deploy.clocked import ClockedStream
from harjax.deploy.live import follow

pytestmark = pytest.mark.xdist_group("clock")

NEW = synthetic(("9",), length=400, noise=0.2, seed=5)[["time", *CHANNELS]]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    frame = synthetic(noise=0.2)
    frame["acc_z"] += 9.81
    return load_model(run_sweep(project(tmp_path_factory.mktemp("clock"), frame), "model.max_depth=4").path)


def streamed(model, frame, monkeypatch):
    output = io.StringIO()
    monkeypatch.setattr("harjax.deploy.sources.from_standard_input", frame.to_csv(index=False).encode().splitlines)
    follow(model, None, 0, None, 0, output)
    return pd.read_csv(io.StringIO(output.getvalue()))


def doubled(frame):
    faster = pd.DataFrame(resample_poly(frame[CHANNELS], 2, 1), columns=CHANNELS)
    return faster.assign(time=np.arange(len(faster)) / 100)


def moved(frame, *moves):
    """Each move is a first row, a count of rows, and how many later rows overtake them."""
    order = np.arange(len(frame))
    for first, count, overtaking in moves:
        rows = slice(first, first + count + overtaking)
        order[rows] = np.roll(order[rows], overtaking)
    return frame.iloc[order]


CHANGES = {
    "swapped rows": lambda f: moved(f, *((at, 1, 1) for at in range(0, 1100, 100))),
    "late packets": lambda f: moved(f, (200, 10, 10), (500, 5, 70), (900, 1, 30)),
    "late rows among lost ones": lambda f: moved(f.drop(index=[150, 350, 550, 750]), (250, 2, 20), (900, 2, 20)),
    "a row that comes again": lambda f: pd.concat([f.iloc[:400], f.iloc[390:391], f.iloc[400:]]),
    "stray times": lambda f: f.assign(time=f.time.mask(f.index == 300, 0).mask(f.index == 700, 5000)),
    "short takes that each start at zero": lambda f: f.assign(time=np.arange(len(f)) % 60 / 50),
    "half the rate": lambda f: f.iloc[::2],
    "twice the rate": doubled,
    "milliseconds at half the rate": lambda f: f.iloc[::2].assign(time=lambda f: (f.time * 1000).round()),
    "a short gap": lambda f: f.drop(index=range(303, 314)),
    "a long gap": lambda f: f.drop(index=range(303, 384)),
    "a gap, and then another rate": lambda f: pd.concat([f.iloc[:500], f.iloc[601::2]]),
    "a clock that starts again": lambda f: pd.concat([f.iloc[:505], f.iloc[:400]]),
    "jitter": lambda f: f.assign(time=f.time + np.random.default_rng(0).uniform(-0.003, 0.003, len(f))),
    "a slow crystal": lambda f: f.assign(time=f.time * 1.004),
    "whole seconds": lambda f: f.assign(time=1_750_000_000 + f.time // 1),
    "dates": lambda f: f.iloc[::2].assign(time=lambda f: pd.to_datetime(1.75e9 + f.time, unit="s")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_stream_agrees_with_predict(model, change, monkeypatch):
    frame = CHANGES[change](NEW.assign(acc_z=NEW.acc_z + 9.81))
    stored = model.predict(frame)
    live = streamed(model, frame, monkeypatch)
    assert stored.label.nunique() > 1
    assert list(live.label) == list(stored.label)
    np.testing.assert_allclose(live.time, stored.time, atol=0.011, rtol=0)


def test_a_rate_that_is_too_low_is_named(model, caplog, monkeypatch):
    model.predict(NEW.iloc[::2])
    assert "too slow" not in caplog.text
    model.predict(NEW.iloc[::10])
    streamed(model, NEW.iloc[::10], monkeypatch)
    assert caplog.text.count("Samples at 5 Hz are too slow") == 2


def test_turning_over_is_no_lack_of_gravity(model, caplog):
    angle = 2 * np.pi * NEW.time
    model.predict(NEW.assign(acc_y=9.81 * np.sin(angle), acc_z=9.81 * np.cos(angle)))
    assert "gravity" not in caplog.text
    model.predict(NEW.assign(acc_z=14 * np.cos(angle)))
    assert "seems to lack gravity" in caplog.text


def test_only_the_first_few_holes_hold_a_stream_up_for_long():
    used = []
    stream = SimpleNamespace(push=lambda samples, time: used.append(time) or [])
    clocked = ClockedStream(lambda rate: stream, 50, 0.5)
    waits = []
    for row in range(1500):
        if row % 200 != 150:
            clocked.push(row / 50, [0.0])
            waits.append(row / 50 - (used or [0])[-1])
    assert max(waits[:140]) == 0
    assert 1.9 < max(waits) <= 2
    assert max(waits[800:]) < 0.11
