"""Frozen runs of formats 1 to 3, made from synthetic data. Every release must open them as they are."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, ROOT, falls, read, swept, synthetic, takes

from harjax import HarjaxError, evaluate, fine_tune, load_model, load_run
from harjax.phone.lineage import latest_run
from harjax.phone.takes import Takes

FROZEN = {1: ROOT / "tests/format_1", 2: ROOT / "tests/format_2/run"}


@pytest.fixture(params=FROZEN)
def folder(request, tmp_path):
    return shutil.copytree(FROZEN[request.param], tmp_path / "old run")


def test_it_opens_whole_reports_and_compares(folder):
    stored, run = json.loads((folder / "summary.json").read_text()), load_run(folder)
    assert {key: run.summary[key] for key in stored} == stored
    table = pd.read_csv(folder / "trials.csv")
    assert list(run.trials.value) == pytest.approx(list(table.value))
    assert len(run.curves) == 3 * table.epochs.sum()
    assert set(run.folds.part) == {"validation", "test"}
    assert run.confusion.values.sum() % 59 == 0
    assert "Confusion matrix" in run.report().read_text()
    assert "test accuracy" in run.table()
    assert run.compare(load_run(folder)).difference[1] == 0
    with pytest.raises(HarjaxError, match="stored no predictions"):
        _ = run.predictions


def test_it_cannot_go_on_and_is_left_as_it_is(folder):
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    with pytest.raises(HarjaxError, match="cannot go on") as refused:
        swept(folder / "config.yaml", {"output": folder, "sweep.trials": 9}, data=synthetic())
    assert shlex.split(str(refused.value).rpartition(": ")[2])[2:] == [f"{folder}/config.yaml", f"output={folder}-new"]
    assert before == {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_models_predict_as_they_did():
    found = load_model(FROZEN[1]).predict(synthetic(("9",)))
    np.testing.assert_allclose(found.confidence, np.loadtxt(FROZEN[1] / "confidence.txt"), atol=1e-4)
    found = load_model(FROZEN[2]).predict(synthetic(("9",), noise=1.5))
    pd.testing.assert_frame_equal(found, pd.read_csv(FROZEN[2].parent / "labels.csv"), atol=1e-4, check_dtype=False)


def test_the_models_export(folder):
    path = load_model(folder).export("onnx")
    assert json.loads(path.with_name("model.onnx.json").read_text())["labels_agreeing"] == 1


def test_a_phones_takes_are_read():
    data = read(FROZEN[2].parent / "takes")
    assert (data.subject_names, data.classes) == (["=Bo", "Ann"], ("shake", "sway"))


FORMAT_3 = ROOT / "tests/format_3"
SWEEPS_OF_FORMAT_3 = ["detector", "takes", "limited", "phone/.runs/0001"]
NEW_DATA = {
    "detector": falls("z", 5),
    "takes": takes("z", 5),
    "tuned": takes("z", 5),
    "limited": synthetic(("z",), seed=5),
    "phone/.runs/0001": FORMAT_3 / "phone",
}


def new_data(name):
    """What the frozen labels of a model of format 3 are of."""
    data = NEW_DATA[name]
    return data.drop(columns=CHANNELS[3:]).round(dict.fromkeys(CHANNELS, 1)) if isinstance(data, pd.DataFrame) else data


@pytest.mark.parametrize("name", SWEEPS_OF_FORMAT_3)
def test_a_run_of_format_3_opens_whole_reports_and_cannot_go_on(name, tmp_path):
    folder = shutil.copytree(FORMAT_3 / name, tmp_path / "old run")
    stored, run = json.loads((folder / "summary.json").read_text()), load_run(folder)
    assert stored.pop("decoder").items() <= run.summary["decoder"].items()
    assert {key: run.summary[key] for key in stored} == stored
    assert len(run.predictions) == run.confusion.values.sum()
    assert "Confusion matrix" in run.report().read_text()
    training = {"detector": falls("abc"), "takes": takes("abc")}.get(name, synthetic())
    with pytest.raises(HarjaxError, match="cannot go on"):
        swept(folder / "config.yaml", {"output": folder}, data=training.drop(columns=CHANNELS[3:]))


@pytest.mark.parametrize("name", NEW_DATA)
def test_a_model_of_format_3_predicts_as_it_did_exports_and_is_fine_tuned(name, tmp_path):
    model = load_model(FORMAT_3 / name)
    found = model.predict(new_data(name), segments=model.unit != "take")
    expected = pd.read_csv(FORMAT_3 / name / "labels.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(found, expected, atol=1e-3, check_dtype=False)

    described = json.loads((model.export("c", tmp_path / "c") / "model.c.json").read_text())
    assert described["labels_agreeing"] is None or described["labels_agreeing"] > 0.99
    fine_tune(FORMAT_3 / name, new_data(name), output=tmp_path / "tuned")
    before, after = (
        evaluate(path, new_data(name)).scores["macro_f1"] for path in (FORMAT_3 / name, tmp_path / "tuned")
    )
    assert after > before - 0.05


def test_a_phones_folder_of_format_3_opens_with_its_takes_its_discard_and_its_model(tmp_path):
    folder = shutil.copytree(FORMAT_3 / "phone", tmp_path / "phone")
    kept = Takes(folder)
    assert sorted(take["label"] for take in kept.of("Ann") if not take["discarded"]) == [
        "shake",
        "shake",
        "sway",
        "sway",
    ]
    assert kept.restore("5" * 16)
    assert load_model(latest_run(folder)).classes == ["shake", "sway"]
