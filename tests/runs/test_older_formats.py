"""Frozen runs of formats 1 and 2, made from synthetic data. Every release must open them as they are."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, read, swept, synthetic

from harjax import HarjaxError, load_model, load_run

FROZEN = {1: ROOT / "tests/format_1", 2: ROOT / "tests/format_2/run"}


@pytest.fixture(params=FROZEN)
def folder(request, tmp_path):
    return shutil.copytree(FROZEN[request.param], tmp_path / "old run")


def test_it_opens_whole_reports_and_compares(folder):
    stored, run = json.loads((folder / "summary.json").read_text()), load_run(folder)
    assert {key: run.summary[key] for key in stored} == stored
    table = pd.read_csv(folder / "trials.csv")
    assert list(run.trials.value) == pytest.approx(list(table.value)) and len(run.curves) == 3 * table.epochs.sum()
    assert set(run.folds.part) == {"validation", "test"} and run.confusion.values.sum() % 59 == 0
    assert "Confusion matrix" in run.report().read_text() and "test accuracy" in run.table()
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
