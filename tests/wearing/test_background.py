import json
import shutil

import numpy as np
import pandas as pd
import pytest
from gestures import QUICK, people, person, worn_as
from helpers import CHANNELS, swept

from harjax import HarjaxError, evaluate, fine_tune, load_model
from harjax.sweep.experiment import prepare

pytestmark = pytest.mark.xdist_group("background")

TAUGHT = ("walk", "row")


def written(path, frame):
    """As another device gives it: at half the rate, in m/s², with other names and no labels."""
    frame = frame[::2].assign(**dict(frame[CHANNELS[:3]][::2] * 9.81)).drop(columns="label")
    frame.rename(columns=dict(zip(CHANNELS, ["ax", "ay", "az", "gx", "gy", "gz"]))).to_csv(path, index=False)
    return {"data.background": str(path)}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    daily = people("pqrst", activities=["wave", "stand", "walk", "lie"], seconds=32)
    return written(tmp_path_factory.mktemp("daily") / "daily.csv", daily)


@pytest.fixture(scope="module")
def run(keys, tmp_path_factory):
    output = {"output": str(tmp_path_factory.mktemp("background"))}
    return swept(
        QUICK, keys, output, {"model.name": "features", "train.epochs": 2}, data=people("abcd", activities=TAUGHT)
    )


def test_everyday_motion_is_unknown_and_the_headline_is_of_the_labelled_data(run):
    model = load_model(run.path)
    assert set(model.predict(person("x", ["wave", "lie"])).label) == {"unknown"}
    assert evaluate(run.path, person("x", TAUGHT)).scores["accuracy"] > 0.95
    assert run.summary["test"]["accuracy"]["mean"] > 0.95
    assert run.per_class.support.sum() == len(people("abcd", activities=TAUGHT))


def test_what_looks_taught_is_left_out_and_counted(run):
    found = run.summary["background"]
    assert found["left_out"] == [4 * 4] * 3  # the 32 s of walking of the four people who are not held out
    assert found["share_as_activity"] == pytest.approx(0.25, abs=0.05)
    assert "false activities an hour" in (run.path / "report.html").read_text()


def test_a_fold_leaves_out_only_what_its_own_people_did(keys):
    only_a_waves = pd.concat([person("a", ["wave", "row"]), people("bcd", activities=TAUGHT)])
    experiment = prepare(QUICK, (keys,), only_a_waves, None)
    spans = experiment.data.spans()
    assert experiment.background.looks_taught(spans).sum() == 32  # waving and walking
    assert experiment.background.looks_taught(spans[1:]).sum() == 16


def test_it_is_null_where_the_data_has_a_null(keys, tmp_path):
    data = people("abc", activities=["walk", "stand"]).replace({"label": {"stand": "Null"}})
    model = load_model(swept(QUICK, keys, {"output": str(tmp_path)}, data=data).path)
    assert model.classes == ["Null", "walk"]
    assert (model.predict(person("x", ["wave"])).label == "Null").mean() > 0.9


def test_fine_tuning_and_the_c_keep_it(run, tmp_path):
    tuned = fine_tune(run.path, worn_as(person("x", TAUGHT), np.eye(3)), output=tmp_path)
    assert set(tuned.predict(person("y", ["wave"])).label) == {"unknown"}
    if shutil.which("cc"):
        assert json.loads((tuned.export("c") / "model.c.json").read_text())["labels_agreeing"] >= 0.999


@pytest.mark.parametrize(
    ("frame", "message"), [(person("p", ["wave"]), "too short"), (person("p").drop(columns="gyro_z"), "lacks")]
)
def test_a_bad_background_is_refused(frame, message, tmp_path):
    keys = written(tmp_path / "daily.csv", frame)
    with pytest.raises(HarjaxError, match=f"data.background: .*{message}"):
        prepare(QUICK, (keys,), people("abc"), None)
