"""Samples and takes, from the sweep to `predict` and `stream`."""

import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, ROOT, falls, project, swept, synthetic, takes
from sklearn.metrics import accuracy_score, f1_score

from harjax import HarjaxError, load_model
from harjax.analysis.console import print_result
from harjax.labelling.decoder import Decoder
from harjax.runs.model_files import read_model, write_model

pytestmark = pytest.mark.xdist_group("units")

DENSE = {"name": "dense", "filters": 12, "dilations": [1, 2, 4], "crop": 24}


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    keys = {"model": DENSE, "train": {"epochs": 2, "epoch_steps": 64}, "sweep": {"metric": "segment_f1"}}
    return swept(project(tmp_path_factory.mktemp("falls"), falls("abc"), max_delay=0.6, **keys))


def test_a_brief_rare_class_is_learnt_and_reported_by_event(detector, capsys):
    events = detector.summary["events"]["classes"]["fall"]
    assert (events["events"], events["found"], events["false_alarms"]) == (15, 15, 0)
    assert events["onset_error_seconds"] < 0.1
    assert list(detector.events["class"]) == ["fall"]
    print_result(detector._stored)
    printed = capsys.readouterr().out
    assert "15 of 15" in printed
    assert "accuracy says little" in printed


def test_the_predictions_are_every_sample_and_give_the_headline(detector):
    found, data = detector.predictions, falls("abc")
    assert list(found) == ["fold", "subject", "recording", "time", "true", "label", "confidence"]
    found = found.sort_values(["subject", "time"])
    assert list(found.true) == list(data.label)
    assert np.allclose(found.time, data.time)
    by_fold = [f1_score(rows.true, rows.label, average="macro") for _, rows in found.groupby("fold")]
    assert detector.summary["test"]["macro_f1"]["mean"] == pytest.approx(np.mean(by_fold))


def test_a_class_that_is_never_named_is_said_so(tmp_path, capsys):
    frame = falls("abc").assign(**{name: np.random.default_rng(0).normal(size=9000) for name in CHANNELS})
    model = {"name": "tree", "features": "simple", "min_samples_leaf": 500}
    run = swept(project(tmp_path, frame, model=model, sweep={}, unit="sample", refit=False))
    print_result(run._stored)
    assert run.summary["never_named"] == ["fall"]
    assert "never names fall" in capsys.readouterr().out
    assert "never names fall" in (run.path / "report.html").read_text()


@pytest.mark.parametrize("decoder", [Decoder(), Decoder(2, 2), Decoder(2, 0, 3.0)], ids=str)
def test_no_label_looks_beyond_the_delay_and_a_stream_gives_what_predict_does(detector, decoder, tmp_path):
    write_model(tmp_path / "model", dataclasses.replace(read_model(detector.path)[0], decoder=decoder))
    model = load_model(tmp_path)
    assert decoder.lag <= model.runtime.layout.decoder_steps(30)
    signal = falls("z", 1)[CHANNELS].to_numpy()[:703]
    whole = model.predict(signal)
    assert len(whole) == 703
    assert set(whole.label) == {"Null", "fall"}
    for cut in range(300, 305):
        changed = model.predict(np.concatenate([signal[:cut], 5 * signal[cut:][::-1]]))
        pd.testing.assert_frame_equal(changed[: cut - 30], whole[: cut - 30])
        assert not changed[:cut].equals(whole[:cut])

    stream, live = model.stream(), []
    for number, sample in enumerate(signal):
        live += stream.push(sample)
        assert len(live) >= number + 1 - 30
    pd.testing.assert_frame_equal(pd.DataFrame(live + stream.flush()), whole, atol=1e-4, check_dtype=False)


def test_the_manuals_example_turns_an_exported_file_into_the_labels_of_predict(detector, tmp_path, monkeypatch):
    write_model(tmp_path / "model", dataclasses.replace(read_model(detector.path)[0], decoder=Decoder(2, 0, 3.0)))
    model = load_model(tmp_path)
    monkeypatch.chdir(tmp_path)
    model.export("onnx", "model.onnx")
    names = {"signal": falls("z", 1)[CHANNELS].to_numpy(np.float32)[:703]}
    exec(re.findall(r"```python\n(import json.*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)[0], names)
    assert json.loads((tmp_path / "model.onnx.json").read_text())["unit"] == "sample"
    assert names["labels"] == list(model.predict(names["signal"]).label)


@pytest.fixture(scope="module")
def gestures(tmp_path_factory):
    keys = {"model": {"name": "parts"}, "window": {"length": 32}, "sweep": {"families": {"rocket": {}}, "ensemble": 2}}
    return swept(project(tmp_path_factory.mktemp("takes"), takes("abc"), unit="take", **keys))


def test_each_take_gets_one_label_whatever_its_length(gestures):
    found = gestures.predictions
    assert len(found) == 24
    assert gestures.summary["unit"] == "take"
    assert found.recording.is_unique
    assert gestures.summary["test"]["accuracy"]["mean"] == pytest.approx(accuracy_score(found.true, found.label))

    model, new = load_model(gestures.path), takes("z", 1)
    new.loc[(new.recording == "z0") & (new.time > 0.3), "time"] += 30  # a dropout does not end a named take
    for segments in (False, True):
        found = model.predict(new.drop(columns="label"), segments=segments)
        assert list(found.recording) == [f"z{i}" for i in range(8)]
        assert list(found.label) == ["up", "down"] * 4
        assert list(found)[-2:] == ["subject", "recording"]


def test_a_stream_answers_when_the_take_ends_and_holds_little_of_a_long_one(gestures):
    model = load_model(gestures.path)
    signal = np.resize(takes("z")[CHANNELS].to_numpy(), (6000, 6))
    stream = model.stream()
    for piece in np.split(signal, 60):
        assert stream.push(piece) == []
        assert len(stream._labeller._labeller._framer._buffer) < 2 * 8 * 32
    ((time, label, confidence),) = stream.flush()
    assert [pytest.approx(time), label, pytest.approx(confidence)] == model.predict(signal).iloc[0].tolist()


def test_the_unit_is_suggested_for_takes_and_refused_for_changing_labels(tmp_path, caplog):
    caplog.set_level("INFO", "harjax")
    swept(project(tmp_path, takes("abc"), unit="sample", refit=False, sweep={}))
    assert "add unit=take" in caplog.text
    with pytest.raises(HarjaxError, match=r"needs one label a recording.*unit=sample"):
        swept(project(tmp_path, synthetic(), unit="take"))


def test_the_windows_seconds_are_searched_like_any_other_key(tmp_path):
    sweep = {"sampler": "grid", "space": {"window.seconds": [0.2, 1]}}
    run = swept(project(tmp_path, unit="sample", sweep=sweep, window={}))
    assert list(run.trials["window.length"]) == [10, 50]
    assert len(run.predictions) == 2400
    assert len(load_model(run.path).predict(synthetic(("9",))[:7])) == 7


@pytest.mark.parametrize("pooled", [False, True])
def test_the_manuals_recipe_gives_predicts_answer_for_a_take_of_any_length(pooled, tmp_path, monkeypatch):
    window = {"length": 32, "stretch": 3, "pooled": pooled}
    run = swept(project(tmp_path, takes("abc"), unit="take", model={"name": "parts"}, window=window, sweep={}))
    model = load_model(run.path)
    monkeypatch.chdir(tmp_path)
    model.export("onnx", "model.onnx")
    recipe = re.findall(r"```python\n(import json.*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)[1]

    signal = takes("z", 1)[CHANNELS].to_numpy(np.float32)
    for size in (1, 20, 96, 97, 143, 144, 500, 1100):
        names = {"signal": signal[:size]}
        exec(recipe, names)
        expected = model.predict(signal[:size], probabilities=True).iloc[0]
        assert names["label"] == expected.label or expected.label == "unknown"
        np.testing.assert_allclose(names["probabilities"], expected[["p_down", "p_up"]].astype(float), atol=1e-3)
