"""Units that the signal shows or `data.units` states, in training and for a stored model."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, project, swept
from scipy.spatial.transform import Rotation

from harjax import HarjaxError, evaluate, load_config, load_model
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.data.shown_units import sensors_of, shown_unit

pytestmark = pytest.mark.xdist_group("conversion")

ACC = CHANNELS[:3]
GYRO = CHANNELS[3:]
G = 9.80665
KEYS = {"unit": "sample", "model": {"name": "discriminant"}, "window": {"length": 50}, "sweep": {"space": {}}}


def worn(subject, seconds=12):
    """A device in g and rad/s, which first sways and then shakes too. SciPy gives its rates of turn."""
    rng = np.random.default_rng(ord(subject))
    time = np.arange(50 * seconds + 1) / 50
    attitude = Rotation.from_rotvec(0.6 * np.sin(time[:, None] * rng.uniform(1.5, 3, 3)))
    turning = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * 50
    shaking = time[:-1] >= seconds / 2
    acceleration = attitude[:-1].inv().apply([0, 0, 1]) + 0.5 * np.outer(shaking * np.sin(25 * time[:-1]), [1, 0, 0])
    signal = np.hstack([acceleration, turning]) + rng.normal(0, 0.01, (len(turning), 6))
    names = {"subject": subject, "time": time[:-1], "label": np.where(shaking, "shake", "sway")}
    return pd.DataFrame(names | dict(zip(CHANNELS, signal.T)))


def scaled(frame, acc=1.0, gyro=1.0):
    return frame.assign(**(dict(frame[ACC] * acc) | dict(frame[GYRO] * gyro)))


def loaded(*frames, keys=()):
    return load_data(load_config({}, *keys).data, pd.concat(frames))


@pytest.mark.parametrize(("acc", "gyro"), [(G, 1), (1000, 1), (1, 180 / np.pi), (G, 180 / np.pi)])
def test_a_person_in_other_units_is_brought_into_those_of_the_rest(acc, gyro):
    mixed = loaded(worn("a"), scaled(worn("b"), acc, gyro), worn("c"))
    np.testing.assert_allclose(mixed.signal, loaded(*map(worn, "abc")).signal, atol=1e-5)
    assert [channel.unit for channel in mixed.channels] == ["g"] * 3 + ["rad/s"] * 3
    assert len(mixed.notes.warnings) == (acc != 1) + (gyro != 1)


def test_a_header_that_names_the_wrong_unit_is_made_true():
    wrong = scaled(worn("a"), G).rename(columns={name: f"{name} (g)" for name in ACC})
    np.testing.assert_allclose(loaded(wrong).signal, loaded(worn("a")).signal, atol=1e-5)


def test_a_take_too_short_to_show_its_unit_has_that_of_its_person():
    def takes(factor):
        person = scaled(worn("b"), factor)
        return loaded(worn("a").assign(recording="a"), person.assign(recording=np.where(person.index < 20, "1", "2")))

    np.testing.assert_allclose(takes(G).signal, takes(1).signal, atol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda x: G * (x - x.rolling(25, center=True, min_periods=1).mean()), id="without gravity"),
        pytest.param(lambda x: x / 8 + 0.5, id="normalised"),
        pytest.param(lambda x: 100 * x + 512, id="counts with an offset"),
        pytest.param(lambda x: 16384 * x, id="counts"),
        pytest.param(lambda x: x + 14 * np.sin(0.37 * np.arange(len(x)))[:, None], id="a hard shake"),
    ],
)
def test_other_signals_are_left_alone(change):
    odd = worn("b")
    odd[ACC] = change(odd[ACC])
    data = loaded(scaled(worn("a"), G), odd, scaled(worn("c"), G))
    np.testing.assert_allclose(data.signal[600:1200, :3], odd[ACC], rtol=1e-5, atol=1e-5)


def test_a_stated_unit_holds_whatever_the_signal_shows():
    counts = loaded(scaled(worn("a"), 4096), keys=["data.units.acc=1/4096 g"])
    np.testing.assert_allclose(counts.signal, loaded(worn("a")).signal, atol=1e-5)
    insisted = loaded(scaled(worn("a"), G), keys=["data.units.acc=g"])
    assert insisted.signal[:, 2].mean() > 5


@pytest.mark.parametrize("key", ["acc=furlongs", "acc=rad/s", "acc=0 g", "acc=1/0 g", "acc=1.2.3 g", "mag=uT"])
def test_a_statement_that_cannot_be_right_is_refused(key):
    with pytest.raises(HarjaxError, match=r"data\.units\.(acc|mag): "):
        loaded(worn("a"), keys=[f"data.units.{key}"])


def test_no_recording_of_the_default_data_shows_a_wrong_unit():
    data = load_data(DataConfig())
    for sensor, unit in zip(sensors_of(data.channels), ["g", "rad/s"], strict=True):
        assert {shown_unit(sensor, data.signal[start:stop], data.rate) for start, stop in data.spans()} == {unit, None}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return swept(project(tmp_path_factory.mktemp("worn"), pd.concat(map(worn, "abcd")), **KEYS)).path


@pytest.mark.parametrize(("acc", "gyro"), [(G, 1), (1000, 180 / np.pi)])
def test_predict_and_evaluate_convert_each_person_and_say_so_once(run, acc, gyro, caplog):
    model = load_model(run)
    mixed = pd.concat([scaled(worn("x"), acc, gyro), worn("y"), scaled(worn("z"), acc, gyro)])
    pd.testing.assert_frame_equal(model.predict(mixed), model.predict(pd.concat(map(worn, "xyz"))), atol=1e-3)
    assert caplog.text.count("gravity shows") == 1 + (gyro != 1)
    assert evaluate(run, mixed).scores["accuracy"] > 0.9


@pytest.mark.parametrize(("acc", "gyro", "settled"), [(G, 1, 1), (G, 180 / np.pi, 4)])
def test_a_stream_agrees_with_predict_once_it_has_settled(run, acc, gyro, settled):
    model = load_model(run)
    stream = model.stream()
    live = [label for row in scaled(worn("x"), acc, gyro)[CHANNELS].to_numpy() for label in stream.push(row)]
    live = pd.DataFrame(live + stream.flush())
    expected = model.predict(worn("x"))
    np.testing.assert_allclose(live.time, expected.time, atol=1e-6)
    later = live.time >= settled
    pd.testing.assert_frame_equal(live[later], expected[later], atol=1e-3, check_dtype=False)


def test_the_stream_command_takes_a_factor_for_raw_counts(run):
    rows = scaled(worn("x"), 4096)[CHANNELS].to_csv(index=False)
    printed = harjax("stream", run, "data.units.acc=1/4096 g", input=rows).stdout
    assert list(pd.read_csv(io.StringIO(printed)).label) == list(load_model(run).predict(worn("x")).label)


def test_a_model_whose_data_named_no_unit_converts_too(run, tmp_path):
    folder = shutil.copytree(run / "model", tmp_path / "model")
    described = json.loads((folder / "model.json").read_text())
    described["channels"] = [channel | {"unit": ""} for channel in described["channels"]]
    (folder / "model.json").write_text(json.dumps(described))
    model = load_model(folder)
    pd.testing.assert_frame_equal(model.predict(scaled(worn("x"), G)), model.predict(worn("x")), atol=1e-3)


def test_a_model_of_raw_counts_reads_later_files_in_counts_and_in_g(tmp_path):
    config = project(tmp_path, scaled(pd.concat(map(worn, "abcd")), 4096), **KEYS)
    model = load_model(swept(config, "data.units.acc=1/4096 g").path)
    assert (model.predict(worn("x")).label == worn("x").label).mean() > 0.9
    pd.testing.assert_frame_equal(model.predict(scaled(worn("x"), 4096)), model.predict(worn("x")), atol=1e-3)


def test_a_gyroscope_that_shows_no_unit_and_is_far_too_small_is_warned_of(run, caplog):
    load_model(run).predict(scaled(worn("x"), gyro=0.01))
    assert "set data.units.gyro" in caplog.text


def test_a_hard_fall_does_not_lack_gravity(run, caplog):
    fall = worn("x")[:150]
    fall.loc[50:99, ["acc_x", "acc_y"]] += 6 * np.sin(np.arange(50) / 2)[:, None]
    load_model(run).predict(fall)
    assert "lack gravity" not in caplog.text
