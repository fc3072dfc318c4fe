import io
import json
import pickle
import shutil
import subprocess

import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, swept
from sklearn import metrics
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

from harjax import HarjaxError, Regressor, evaluate, fine_tune, load_model
from harjax.models.discriminant import DiscriminantConfig
from harjax.models.linear import Rows
from harjax.models.trees import TreesConfig
from harjax.sweep.experiment import prepare

pytestmark = pytest.mark.xdist_group("numbers")

ACC = CHANNELS[:3]
KEYS = {"data.columns.target": "speed", "window.length": 64, "split.folds": 3, "wandb.mode": "disabled"}
BY_TAKE = KEYS | {"unit": "take", "window.stretch": 1, "model.name": "trees", "model.trees": 12}


def runs(subjects, takes=8):
    """The faster someone goes, the harder and the quicker the device swings."""
    parts = []
    for subject in subjects:
        rng = np.random.default_rng(list(subject.encode()))
        for number in range(takes):
            speed = rng.uniform(1, 4)
            time = np.arange(256) / 50
            swing = 0.2 * speed * rng.normal(1, 0.03) * np.sin(2 * np.pi * (1 + 0.4 * speed) * time)
            signal = np.outer(swing, [1, 0.3, 0.5]) + np.array([[0, 0, 1]]) + rng.normal(0, 0.03, (256, 3))
            names = {"subject": subject, "recording": f"{subject}{number}", "time": time, "speed": speed}
            parts.append(pd.DataFrame(names | dict(zip(ACC, signal.T))))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    search = {"sweep.sampler": "grid", "sweep.space": {"model.leaves": [2, 64]}}
    return swept(BY_TAKE, search, {"output": str(tmp_path_factory.mktemp("speed"))}, data=runs("abcdef"))


def test_the_scores_are_scikit_learns(run):
    by_fold = run.predictions.groupby("fold")
    functions = {"mae": metrics.mean_absolute_error, "rmse": metrics.root_mean_squared_error, "r2": metrics.r2_score}
    for name, function in functions.items():
        expected = [function(rows.true, rows.value) for _, rows in by_fold]
        np.testing.assert_allclose(run.summary["test"][name]["folds"], expected, rtol=1e-5)
    np.testing.assert_allclose(sorted(run.predictions.true), sorted(runs("abcdef").speed.unique()), rtol=1e-6)
    assert run.summary["test"]["mae"]["mean"] < 0.25 * run.summary["training_mean"]["mae"]["mean"]
    assert run.summary["forest"]["mae"]["mean"] < 0.25 * run.summary["training_mean"]["mae"]["mean"]


def test_lower_is_better_everywhere(run):
    assert run.summary["best"]["params"] == {"model.leaves": 64}
    assert run.summary["best"]["value"] == run.trials.value.min() > 0
    study = optuna.load_study(study_name="harjax", storage=f"sqlite:///{run.path}/study.db")
    assert study.best_value == pytest.approx(run.trials.value.min())
    assert "worse" in run.compare().verdict[1]


def test_the_interval_covers_most_of_new_peoples_values(run):
    new = runs("uvwxyz", 20)
    found = load_model(run.path).predict(new.drop(columns="speed"))
    true = new.groupby("recording", sort=False).speed.first().to_numpy()
    assert list(found)[:4] == ["time", "value", "low", "high"]
    assert 0.8 <= np.mean((found.low <= true) & (true <= found.high)) < 1
    assert evaluate(run.path, new).scores["mae"] == pytest.approx(np.abs(found.value - true).mean(), rel=1e-4)


def test_the_report_has_both_plots(run):
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "Predicted against true" in page
    assert "Bland–Altman" in page
    assert "limits of agreement" in page


def test_the_target_is_no_channel_and_labels_do_not_matter():
    frame = runs("abc")
    frame["speed"] += 0.1 * np.sin(frame.time)
    data = prepare(
        KEYS, ("unit=sample", "model.name=discriminant"), frame.assign(label=np.arange(len(frame))), None
    ).data
    assert [channel.name for channel in data.channels] == ACC
    np.testing.assert_allclose(data.values, frame.speed, rtol=1e-6)


def test_empty_targets_are_unlabelled():
    frame = runs("abc")
    frame.loc[frame.recording == "a0", "speed"] = np.nan
    data = prepare(BY_TAKE, (), frame, None).data
    np.testing.assert_array_equal(data.labels < 0, frame.speed.isna())


@pytest.mark.parametrize(
    ("speed", "message"), [("fast", "'fast' in column 'speed' is not a number"), (2.0, "always 2")]
)
def test_a_bad_target_is_refused(speed, message):
    with pytest.raises(HarjaxError, match=message):
        prepare(BY_TAKE, (), runs("abc").assign(speed=speed), None)


def test_a_label_of_many_numbers_names_the_key(caplog):
    prepare({"unit": "take", "model.name": "discriminant"}, (), runs("abc").rename(columns={"speed": "label"}), None)
    assert "data.columns.target" in caplog.text


def rows_and_positions():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 6)).astype(np.float32)
    bins = np.clip(np.rint(24 + 4 * features[:, 0] - 3 * features[:, 1]), 0, 47).astype(int)
    return Rows(features, np.eye(48, dtype=np.float32)[bins], np.ones(200, np.float32)), bins


def mean_bin(logits):
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights @ np.arange(48) / weights.sum(axis=1)


def test_a_linear_model_of_a_number_is_scikit_learns_ridge():
    rows, bins = rows_and_positions()
    model = DiscriminantConfig(name="discriminant")
    expected = (
        Ridge(200 * model.ridge * rows.features.var(axis=0).mean()).fit(rows.features, bins).predict(rows.features)
    )
    np.testing.assert_allclose(
        mean_bin(model.logits(model.regress(rows, None), rows.features, 48)), expected, atol=0.01
    )


def test_the_trees_are_scikit_learns():
    rows, bins = rows_and_positions()
    model = TreesConfig(name="trees", trees=5, leaves=20)
    forest = ExtraTreesRegressor(
        5, max_depth=14, max_leaf_nodes=20, min_samples_leaf=2, max_features=0.3, random_state=0
    )
    expected = forest.fit(rows.features, bins).predict(rows.features)
    np.testing.assert_allclose(
        mean_bin(model.logits(model.regress(rows, None), rows.features, 48)), expected, atol=0.01
    )


@pytest.mark.long
def test_fine_tuning_follows_a_person_who_is_faster_than_they_look(run, tmp_path):
    faster = runs("x", 16).assign(speed=lambda frame: frame.speed.clip(upper=3.2) * 1.25)
    taught, others = faster[: len(faster) // 2], faster[len(faster) // 2 :]
    fine_tune(run.path, taught, output=tmp_path)
    assert evaluate(tmp_path, others).scores["mae"] < 0.9 * evaluate(run.path, others).scores["mae"]


def test_the_report_and_the_list_of_suspects_have_the_largest_errors(run):
    errors = (run.suspects.value - run.suspects.true).abs()
    assert errors.is_monotonic_decreasing
    assert errors[0] == pytest.approx((run.predictions.value - run.predictions.true).abs().max(), rel=0.5)
    assert 'class="sketch"' in (run.path / "report.html").read_text()


@pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed")
def test_the_web_export_gives_the_value(run, tmp_path):
    model = load_model(run.path)
    signal = runs("x")[ACC][:256]
    rows = signal.to_csv(index=False, header=False)
    printed = subprocess.check_output(["node", model.export("web", tmp_path) / "example.mjs"], input=rows, text=True)
    found = np.array(printed.splitlines()[-1].split(","), float)
    np.testing.assert_allclose(found[1:], model.predict(signal.to_numpy()).iloc[-1, 1:4].astype(float), rtol=1e-3)


@pytest.mark.long
def test_onnx_gives_the_value(run, tmp_path):
    model = load_model(run.path)
    path = model.export("onnx", tmp_path)
    import onnxruntime

    window = runs("x")[ACC].to_numpy(np.float32)[:64]
    found = onnxruntime.InferenceSession(path).run(["value", "low", "high"], {"samples": window[None]})
    np.testing.assert_allclose(np.ravel(found), model.predict(window).iloc[0, 1:4].astype(float), rtol=1e-4)
    if shutil.which("cc"):
        assert json.loads((model.export("c", tmp_path / "c") / "model.c.json").read_text())["labels_agreeing"] >= 0.999


@pytest.mark.parametrize(("unit", "name"), [("sample", "features"), ("window", "discriminant")])
@pytest.mark.long
def test_predict_stream_and_c_agree_by_sample_and_by_window(unit, name, tmp_path):
    keys = {"unit": unit, "model.name": name, "train.epochs": 2, "output": str(tmp_path / "run")}
    run = swept(KEYS, keys, data=runs("abcd"))
    assert run.summary["test"]["r2"]["mean"] > 0.9
    signal = runs("x", 2)[ACC]
    expected = load_model(run.path).predict(signal.to_numpy())
    rows = signal.to_csv(index=False, header=False)
    printed = [harjax("stream", run.path, input=rows).stdout]
    if shutil.which("cc"):
        load_model(run.path).export("c", tmp_path)
        subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "model.c", "example.c", "-lm"], cwd=tmp_path, check=True)
        printed.append(subprocess.run([tmp_path / "a.out"], input=rows, capture_output=True, text=True).stdout)
    for text in printed:
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), expected, rtol=1e-3)


@pytest.mark.long
def test_the_regressor():
    takes = [rows for _, rows in runs("abcde").groupby("recording")]
    X = np.array([rows[ACC] for rows in takes])
    y, groups = ([rows[name].iloc[0] for rows in takes] for name in ("speed", "subject"))
    regressor = Regressor(budget=None, overrides={"sweep.trials": 1, "split.folds": 2}).fit(X[:32], y[:32], groups[:32])
    regressor = pickle.loads(pickle.dumps(regressor))
    assert regressor.score(X[32:], y[32:]) > 0.9
    low, high = regressor.predict_interval(X[32:]).T
    assert ((low < regressor.predict(X[32:])) & (regressor.predict(X[32:]) < high)).all()
