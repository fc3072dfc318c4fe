"""Detectors after the sweep: `unknown`, `evaluate`, and what fine-tuning does to their false alarms."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, QUICK_DETECTOR, ROOT, falls, harjax, session, swept, takes

import harjax as hx
from harjax import HarjaxError, load_model
from harjax.runs.examples import read_examples

pytestmark = pytest.mark.xdist_group("detectors")

ACC = CHANNELS[:3]
DAY = [
    ("Null", 20),
    ("bump", 0.5),
    ("Null", 8),
    ("fall", 0.5),
    ("Null", 7),
    ("lie", 8),
    ("walk", 8),
    ("fit", 8),
    ("Null", 5),
]


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    frame = pd.concat(session(*DAY * 3, seed=person, subject=person) for person in range(6))
    keys = {
        "output": tmp_path_factory.mktemp("detector"),
        "sweep.false_alarms": 2,
        "sweep.alarm_classes": ["fall", "fit"],
    }
    return swept(QUICK_DETECTOR, keys, data=frame)


def unknown_share(run, frame):
    found = load_model(run.path).predict(frame.drop(columns="label"))
    return (found.label[found.time > 5] == "unknown").mean()


def coarse(seconds, noise):
    """A person who lies still on a sensor with steps of 1/64 g."""
    frame = session(("lie", seconds))
    frame[ACC] = (np.random.default_rng(0).normal(0, noise, (len(frame), 3)) * 64).round() / 64 + np.array([[0, 1, 0]])
    return frame


@pytest.mark.parametrize("label", ["fit", "walk"])
def test_a_stronger_form_of_an_event_is_not_unknown(detector, label):
    assert unknown_share(detector, session((label, 30, 4))) == 0


@pytest.mark.parametrize("noise", [0.005, 0.0025])
def test_lying_still_on_a_coarse_sensor_is_lying(detector, noise):
    frame = coarse(120, noise)
    found = load_model(detector.path).predict(frame.drop(columns="label"))
    flickers = frame.time[frame[ACC].diff().abs().sum(axis=1) > 0]
    assert (noise < 0.003) == (flickers.diff().max() > 5)  # the stiller one looks frozen for seconds on end
    assert set(found.label[found.time > flickers.iloc[0] + 2]) == {"lie"}


def test_a_frozen_sensor_is_still_unknown(detector):
    frame = session(("lie", 35))
    frame.loc[100:, ACC] = frame.loc[100, ACC].to_numpy()
    assert unknown_share(detector, frame) == 1


def test_a_stream_excuses_the_same_flicker_as_predict(detector):
    model = load_model(detector.path)
    signal = pd.concat([coarse(40, 0.0025), coarse(80, 0)])[ACC].to_numpy()
    expected = model.predict(signal).label
    assert set(expected[1000:4000]) == {"lie"}
    assert set(expected[-500:]) == {"unknown"}

    stream = model.stream()
    live = [label for sample in signal for label in stream.push(sample)] + stream.flush()
    assert [label.label for label in live] == list(expected)


@pytest.mark.parametrize(("name", "frame"), [("detector", falls("z", 5)), ("takes", takes("z", 5))])
def test_a_stored_model_keeps_its_label_for_stronger_motion(name, frame):
    frame = frame.drop(columns=CHANNELS[3:])
    if name == "detector":
        frame = frame.assign(**dict.fromkeys(ACC, 2 * np.sin(np.arange(len(frame)) * 1.3)))
    model = load_model(ROOT / "tests/format_3" / name)
    found = model.predict(frame.assign(**{axis: 200 * frame[axis] for axis in ACC}))
    assert set(found.label) <= set(model.classes) - {"Null"}


def test_a_stored_models_alarm_classes_are_known():
    assert load_model(ROOT / "tests/format_3/detector").runtime.stored.alarm_classes == [0]
    assert load_model(ROOT / "tests/format_3/limited").runtime.stored.alarm_classes == []


def test_evaluate_counts_false_alarms_where_nothing_happens(detector, tmp_path):
    session(*[("Null", 16.5), ("fit", 4)] * 4, ("Null", 8)).assign(label="Null").to_csv(tmp_path / "a.csv", index=False)
    events = hx.evaluate(detector.path, tmp_path / "a.csv").scores["events"]
    assert (events["events"], events["false_alarms"]) == (0, 4)
    assert events["false_alarms_an_hour"] == pytest.approx(160)
    printed = harjax("evaluate", detector.path, "a.csv", cwd=tmp_path).stdout
    assert "none to find, 4 false alarms in 0.025 hours, or 160 an hour" in printed
    assert "Nothing happens in this data" in (tmp_path / "evaluation.html").read_text()


def snippets(person):
    frame = session(*[("Null", 30), ("Null", 2), ("fit", 4), ("Null", 2)] * 6, seed=person, subject=person)
    return frame.assign(label=frame.label.where(frame.time % 38 >= 30))


def test_snippets_show_no_rate_and_no_onset(detector, tmp_path):
    found = hx.evaluate(detector.path, snippets(9))
    events = found.scores["events"]
    assert (events["found"], events["false_alarms_an_hour"], events["onset_error_seconds"]) == (6, None, None)
    assert "in the labelled snippets" in found.report(tmp_path / "page.html").read_text()

    frame = pd.concat(map(snippets, range(3)))
    with pytest.raises(HarjaxError, match="snippets in unlabelled time"):
        swept(QUICK_DETECTOR, {"output": tmp_path / "refused", "sweep.false_alarms": 2}, data=frame)
    run = swept(QUICK_DETECTOR, {"output": tmp_path / "run", "refit": False}, data=frame)
    assert run.summary["events"]["false_alarms_an_hour"] is None
    assert "in the labelled snippets" in (run.path / "report.html").read_text()


def bumps_and_falls(seed, count, rest):
    """The softest falls are like the hardest bumps."""
    draw = np.random.default_rng(seed).uniform
    parts = [
        [("Null", rest), ("bump", 1, draw(0.5, 1.4)), ("Null", rest), ("fall", 1, draw(0.7, 1.6))] for _ in range(count)
    ]
    return session(*(part for four in parts for part in four), ("Null", 3), seed=seed, subject=seed)


@pytest.mark.long
def test_fine_tuning_keeps_the_rate_of_false_alarms_and_says_what_it_did(tmp_path, caplog):
    frame = pd.concat(bumps_and_falls(person, 12, 10) for person in range(6))
    soft_fall = session(("Null", 10), ("fall", 1, 0.8), ("Null", 10), subject="ann")
    others = bumps_and_falls(9, 100, 3)
    lost = []
    for seed in range(3):  # one step of the threshold is worth up to 20 events, so a single seed says little
        keys = {"output": tmp_path / f"run-{seed}", "sweep.false_alarms": 10, "seed": seed}
        run = swept(QUICK_DETECTOR, keys, data=frame)
        tuned = tmp_path / f"tuned-{seed}"
        with caplog.at_level(logging.INFO, "harjax"):
            hx.fine_tune(run.path, soft_fall, output=tuned)
        before, after = (hx.evaluate(path, others).scores["events"] for path in (run.path, tuned))
        assert after["false_alarms"] <= before["false_alarms"] + 3
        lost.append(before["found"] - after["found"])
    assert np.mean(lost) <= 10
    assert "the mean recall of the classes went from" in caplog.text
    assert "and the false alarms from" in caplog.text


@pytest.mark.long
def test_five_tunings_in_a_row_keep_the_examples_and_the_other_classes(detector, tmp_path):
    path = shutil.copytree(detector.path, tmp_path / "0")
    for number in range(1, 6):
        hx.fine_tune(path, session(("walk", 10, 1.5), seed=number, subject="ann"), output=tmp_path / str(number))
        path = tmp_path / str(number)

    first, last = (read_examples(folder / "excerpts.npz", 3) for folder in (detector.path, path))
    assert last.from_sweep == len(first.pieces) < len(last.pieces) <= 2 * len(first.pieces)
    np.testing.assert_equal(last.pieces[: last.from_sweep], first.pieces)
    np.testing.assert_equal(last.class_amounts, first.class_amounts)

    others = session(*DAY * 6, seed=50, subject="bo")
    before, after = (hx.evaluate(folder, others) for folder in (detector.path, path))
    assert (after.per_class.f1 > before.per_class.f1 - 0.1).all()
    assert after.scores["events"]["false_alarms"] <= before.scores["events"]["false_alarms"] + 1


def test_a_thinned_sweep_reports_the_hours_and_the_events_of_all_the_data(tmp_path, monkeypatch):
    monkeypatch.setattr("harjax.data.thinning._PIECE", 1000)
    frame = pd.concat(session(*[("Null", 299), ("fall", 1)] * 4, seed=person, subject=person) for person in range(3))
    keys = {"output": tmp_path, "data.max_samples": 40_000, "sweep.false_alarms": 2, "refit": False}
    run = swept(QUICK_DETECTOR, keys, data=frame)
    alarms = run.summary["alarms"]
    assert (alarms["events"], alarms["found"], alarms["false_alarms"]) == (12, 12, 0)
    assert alarms["hours"] == pytest.approx(1, rel=1e-3)
    assert alarms["an_hour_interval"][1] > 15  # a quarter of an hour was seen, and a whole one would give 3.7

    right = (run.predictions.true == run.predictions.label) * run.predictions.weight
    by_fold = right.groupby(run.predictions.fold).sum() / run.predictions.groupby("fold").weight.sum()
    assert run.summary["test"]["accuracy"]["folds"] == pytest.approx(list(by_fold), abs=1e-4)


def test_one_session_with_no_subject_gets_scores_by_event_and_a_threshold(tmp_path):
    keys = {key: value for key, value in QUICK_DETECTOR.items() if key != "split.folds"}
    frame = session(*[("Null", 15), ("fall", 2)] * 9, ("Null", 5))
    run = swept(keys, {"output": tmp_path, "sweep.false_alarms": 30, "refit": False}, data=frame)
    assert (run.summary["alarms"]["events"], run.summary["alarms"]["found"]) == (9, 9)
    assert "by time, cut between events" in (run.path / "report.html").read_text()


@pytest.mark.parametrize("unit", ["sample", "take", "window"])
def test_two_takes_of_seven_seconds_for_each_activity_are_enough(unit, tmp_path):
    keys = {key: value for key, value in QUICK_DETECTOR.items() if key != "split.folds"}
    labels = ["walk", "fit", "lie"] * 2
    frame = pd.concat(session((label, 7), seed=k, subject="ann", recording=k) for k, label in enumerate(labels))
    run = swept(keys, {"output": tmp_path, "unit": unit, "refit": False, "split.retrain": True}, data=frame)
    assert run.summary["test"]["accuracy"]["mean"] > 0.9
