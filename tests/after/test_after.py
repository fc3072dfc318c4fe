"""Probabilities, totals, `evaluate`, `fine-tune` and suspect labels, on small trained models."""

import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, ROOT, harjax, project, swept, synthetic, takes
from sklearn import metrics as sk

import harjax as hx
from harjax import HarjaxError, load_model

pytestmark = pytest.mark.xdist_group("after")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    model = {"name": "dense", "filters": 12, "dilations": [1, 2, 4], "crop": 24}
    keys = {"model": model, "train": {"epochs": 2, "epoch_steps": 64}, "sweep": {}}
    return swept(project(tmp_path_factory.mktemp("steady"), synthetic(length=400), **keys))


@pytest.fixture(scope="module")
def new():
    return synthetic(("01", "zoe"), noise=1.0, seed=5)


def test_probabilities_sum_to_one_and_a_stream_has_the_same(run, new, tmp_path):
    signal = new[CHANNELS][:600]
    found = load_model(run.path).predict(signal.to_numpy(), probabilities=True)
    shares = found[["p_run", "p_sit", "p_walk"]]
    assert list(found) == ["time", "label", "confidence", *shares]
    assert np.allclose(shares.sum(axis=1), 1)
    assert (shares.idxmax(axis=1) == "p_" + found.label).all()
    assert np.allclose(shares.max(axis=1), found.confidence)

    live = harjax("stream", run.path, "--probabilities", input=signal.to_csv(index=False)).stdout
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(live)), found, atol=2e-4, check_dtype=False)


def test_the_calibration_error_is_that_of_the_test_predictions(run):
    found = run.predictions
    bins = found.assign(gap=found.confidence - (found.true == found.label)).groupby(
        (found.confidence * 15).astype(int).clip(0, 14)
    )
    assert run.summary["calibration"]["error"] == pytest.approx(bins.gap.sum().abs().sum() / len(found), abs=1e-6)


def test_untaught_motion_and_a_frozen_sensor_are_unknown_unless_that_is_turned_off(run, new, tmp_path):
    ordinary = synthetic(("zoe",))[CHANNELS].to_numpy()
    shaking = 40 * np.random.default_rng(0).normal(size=(600, 6))
    model = load_model(run.path)
    shares = [(model.predict(signal).label == "unknown").mean() for signal in (ordinary, shaking, 0 * ordinary)]
    assert shares[0] == 0
    assert min(shares[1:]) > 0.8

    folder = shutil.copytree(run.path, tmp_path / "run")
    swept(run.path / "config.yaml", {"output": folder, "unknown": False})
    assert "unknown" not in set(load_model(folder).predict(shaking).label)


def test_a_class_named_unknown_is_told_from_the_label(tmp_path):
    run = swept(project(tmp_path, synthetic(labels=("Unknown", "walk")), sweep={}))
    assert set(load_model(run.path).predict(np.zeros((99, 6))).label) == {"unknown (untaught)"}


def test_totals_are_by_recording_and_local_day(run, tmp_path):
    frame = synthetic(("zoe",), ("sit", "walk"), length=1000)
    start = pd.Timestamp("2024-03-14 23:59:30", tz="Asia/Tokyo")
    frame["time"] = (start + pd.to_timedelta(frame.time, unit="s")).map(pd.Timestamp.isoformat)
    frame.drop(columns="label").to_csv(tmp_path / "night.csv", index=False)
    model = load_model(run.path)
    segments = model.predict(tmp_path / "night.csv", segments=True)
    assert segments.date[0] == start.tz_localize(None)
    assert segments.start[0] == start.timestamp()

    totals = pd.read_csv(io.StringIO(harjax("predict", run.path, tmp_path / "night.csv", "--totals").stdout))
    assert totals.groupby("day").seconds.sum().to_dict() == pytest.approx({"2024-03-14": 30, "2024-03-15": 10})
    by_label = totals.groupby("label")[["seconds", "bouts"]].sum()
    assert by_label.bouts.to_dict() == segments.label.value_counts().to_dict()
    assert np.allclose(by_label.seconds, (segments.end - segments.start).groupby(segments.label).sum(), atol=0.021)
    several = model.predict(synthetic(("a", "b")), totals=True)
    assert several.groupby("subject").seconds.sum().to_dict() == pytest.approx({"a": 12, "b": 12})


@pytest.mark.parametrize("name", ["format_2/run", "format_3/limited", "format_3/takes"])
def test_totals_add_up_to_the_recording_in_every_unit(name):
    bursts = [
        synthetic(("zoe",), length=length).assign(time=lambda f, k=k: f.time + 60 * k)
        for k, length in enumerate([3, 17, 99])
    ]
    totals = load_model(ROOT / "tests" / name).predict(pd.concat(bursts).drop(columns="label"), totals=True)
    assert totals.seconds.sum() == pytest.approx(3 * (3 + 17 + 99) / 50)


def test_an_epoch_clocks_days_follow_the_key_or_else_the_computers_zone(run, tmp_path):
    frame = synthetic(("zoe",), ("sit", "walk"), length=1000).drop(columns="label")
    frame["time"] += pd.Timestamp("2024-03-14 23:59:30", tz="Asia/Tokyo").timestamp()
    frame.to_csv(tmp_path / "night.csv", index=False)

    def days(zone, *keys):
        done = harjax("predict", run.path, tmp_path / "night.csv", *keys, "--totals", env=os.environ | {"TZ": zone})
        return pd.read_csv(io.StringIO(done.stdout)).groupby("day").seconds.sum().round(2).to_dict(), done.stderr

    in_tokyo, said = days("JST-9")
    assert in_tokyo == {"2024-03-14": 30, "2024-03-15": 10}
    assert "data.time_zone" in said
    assert days("EST5", "data.time_zone=Asia/Tokyo") == (in_tokyo, "")
    assert days("JST-9", "data.time_zone=UTC") == ({"2024-03-14": 40}, "")


def test_predict_takes_the_keys_that_say_how_to_read_a_file(run, new, tmp_path):
    model = load_model(run.path)
    expected = model.predict(new.drop(columns="label"))
    for subject, rows in new.groupby("subject"):
        rows = rows.drop(columns=["subject", "label"]).rename(columns={"time": "čas"})
        rows.to_csv(tmp_path / f"{subject}.csv", index=False, encoding="cp1250")
    found = model.predict(
        tmp_path, "data.pattern={subject}.csv", {"data.encoding": "cp1250", "data.columns.time": "čas"}
    )
    pd.testing.assert_frame_equal(found.drop(columns="recording"), expected.drop(columns="recording"))
    with pytest.raises(HarjaxError, match=r"not train\.epochs"):
        model.predict(tmp_path, "train.epochs=3")


def test_evaluate_scores_the_labels_of_predict(run, new, tmp_path):
    new = new.assign(label=new.label.mask((new.subject == "zoe") & (new.label == "run"), "<b>hop").str.upper())
    new.to_csv(tmp_path / "new.csv", index=False)
    done = harjax("evaluate", run.path, "new.csv", "--json", cwd=tmp_path)
    scores = json.loads(done.stdout)
    true, found = new.label.str.lower(), load_model(run.path).predict(new).label
    assert scores["accuracy"] == pytest.approx(sk.accuracy_score(true, found))
    assert scores["accuracy"] < 0.84
    assert scores["macro_f1"] == pytest.approx(sk.f1_score(true, found, labels=true.unique(), average="macro"))
    assert scores["by_subject"]["01"]["accuracy"] == pytest.approx(sk.accuracy_score(true[:600], found[:600]))
    assert scores["by_class"]["sit"]["recall"] == pytest.approx((found[true == "sit"] == "sit").mean())
    assert (scores["trained_on"], scores["untaught_classes"]) == (["01"], ["<B>HOP"])
    assert "trained on 01" in done.stderr
    assert "does not know &lt;B&gt;HOP" in (tmp_path / "evaluation.html").read_text()
    assert "on the taught classes alone" in harjax("evaluate", run.path, "new.csv", cwd=tmp_path).stdout


@pytest.mark.parametrize("unit", ["window", "take"])
def test_evaluate_uses_the_models_unit_and_the_trainings_pattern(unit, tmp_path):
    for folder, people in (("old", "abc"), ("new", "z")):
        (tmp_path / folder).mkdir()
        for name, rows in takes(people).groupby("recording"):
            path = tmp_path / folder / f"{rows.label.iloc[0]}_{name[0]}_{name}.csv"
            rows[["time", *CHANNELS]].to_csv(path, index=False)
    data = {"name": "csv", "path": "old", "pattern": "{label}_{subject}_*.csv"}
    run = swept(project(tmp_path, unit=unit, data=data, sweep={}))
    found = load_model(run.path).predict(tmp_path / "new")
    scores = hx.evaluate(run.path, tmp_path / "new").scores
    assert scores["support"] == len(found)
    assert scores["unit"] == unit
    assert not scores["trained_on"]
    assert scores["accuracy"] == pytest.approx((found.label == found.recording.str.split("_").str[0]).mean())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda frame: frame.drop(columns="gyro_x"), "lacks the channels gyro_x"),
        (lambda frame: frame.drop(columns="label"), "has no labels"),
        (lambda frame: frame[:0], "is empty"),
    ],
)
def test_bad_new_data_is_refused_and_leaves_nothing(run, new, spoil, words, tmp_path):
    spoil(new).to_csv(tmp_path / "new.csv", index=False)
    with pytest.raises(HarjaxError, match=words):
        hx.evaluate(run.path, tmp_path / "new.csv")
    with pytest.raises(HarjaxError, match=words):
        hx.fine_tune(run.path, tmp_path / "new.csv", output=tmp_path / "tuned")
    assert [path.name for path in tmp_path.iterdir()] == ["new.csv"]


@pytest.mark.long
def test_fine_tuning_adds_a_class_keeps_the_others_and_leaves_the_run(run, tmp_path):
    def files():
        return {path: path.read_bytes() for path in run.path.rglob("*") if path.is_file()}

    taught, later = (synthetic(("zoe",), ("sit", "walk", "run", "hop"), noise=0.15, seed=seed) for seed in (1, 2))
    taught[taught.label.isin(["walk", "hop"])][::2].to_csv(tmp_path / "zoe.csv", index=False)  # at half the rate
    before = files()
    harjax("fine-tune", run.path, tmp_path / "zoe.csv", "--output", tmp_path / "tuned")
    assert files() == before
    assert load_model(tmp_path / "tuned").classes == ["run", "sit", "walk", "hop"]

    again = hx.fine_tune(tmp_path / "tuned", taught[taught.label == "hop"], output=tmp_path / "again")
    found = hx.evaluate(tmp_path / "again", later)
    assert found.scores["by_class"]["hop"]["recall"] > 0.7
    assert found.scores["trained_on"] == ["zoe"]
    others = synthetic(("max", "a", "b", "c"), seed=3)
    first, last = (hx.evaluate(path, others).per_class.recall for path in (run.path, tmp_path / "again"))
    assert first.mean() > 0.7
    assert (last > first - 0.1).all()
    assert json.loads((again.export("c") / "model.c.json").read_text())["labels_agreeing"] > 0.999
    for used in (run.path, tmp_path / "zoe.csv"):
        with pytest.raises(HarjaxError, match="is in use"):
            hx.fine_tune(run.path, taught, output=used)
    with pytest.raises(HarjaxError, match="holds a model, but no sweep"):
        hx.load_run(tmp_path / "tuned")


@pytest.mark.parametrize("model", ["parts", "discriminant", "forest"])
@pytest.mark.long
def test_a_model_without_epochs_is_fine_tuned_too(model, tmp_path):
    run = swept(project(tmp_path, takes("abc"), unit="take", model={"name": model}, window={"length": 32}, sweep={}))
    taught, later = (takes("z", seed) for seed in (1, 2))
    for frame in (taught, later):
        odd = frame.recording.isin(["z0", "z2"])
        frame.loc[odd, CHANNELS] = frame.loc[odd, CHANNELS].abs()
        frame.loc[odd, "label"] = "twice"
    hx.fine_tune(run.path, taught[taught.label == "twice"], output=tmp_path / "tuned")
    before, after = (hx.evaluate(path, later).scores["accuracy"] for path in (run.path, tmp_path / "tuned"))
    assert after >= before + 0.25


@pytest.mark.long
def test_a_model_of_an_earlier_release_is_evaluated_and_fine_tuned(tmp_path):
    old = ROOT / "tests/format_2"
    assert hx.evaluate(old / "run", old / "takes").scores["unit"] == "window"
    model = hx.fine_tune(old / "run", old / "takes", output=tmp_path / "tuned")
    assert {"shake", "sway"} <= set(model.classes)
    assert hx.evaluate(tmp_path / "tuned", old / "takes").scores["accuracy"] > 0.9


def test_relabelled_takes_and_stretches_lead_the_list_of_suspects(tmp_path):
    frame = takes("abcdef")
    swapped = frame.recording.isin(["a0", "d3"])
    frame.loc[swapped, "label"] = frame.label[swapped].map({"up": "down", "down": "up"})
    run = swept(project(tmp_path, frame, unit="take", model={"name": "parts"}, window={"length": 32}, sweep={}))
    found = pd.read_csv(io.StringIO(harjax("suspects", run.path).stdout))
    assert set(found.recording[:2]) == {"a0", "d3"}
    assert len(found) == 2
    assert set(found.file) == {"data.csv"}

    frame = synthetic(length=400, noise=0.2)
    frame.loc[(frame.subject == "03") & frame.time.between(10, 13), "label"] = "sit"
    keys = {"model": {"name": "forest", "features": "simple"}, "window": {"length": 40, "step": 5}, "sweep": {}}
    worst = swept(project(tmp_path, frame, unit="sample", output=str(tmp_path / "two"), **keys)).suspects.iloc[0]
    assert (worst.subject, worst.true, worst.label) == ("03", "sit", "walk")
    assert (worst.start, worst.end) == pytest.approx((10, 13), abs=0.2)
