import json
import shutil

import numpy as np
import pytest
from gestures import QUICK, people, person, worn_as
from helpers import CHANNELS, swept
from scipy.spatial.transform import Rotation

from harjax import HarjaxError, load_model
from harjax.data.channels import header
from harjax.transforms.levelling import levelled

SHORT = {"train.epochs": 1, "train.epoch_steps": 64, "split.folds": 2}
MODELS = {
    "discriminant": {},
    "resnet": SHORT | {"model.filters": 8, "model.blocks": 1, "unit": "window"},
    "dense": SHORT | {"model.filters": 8, "model.dilations": [1, 2]},
    "drnn": SHORT | {"model.units": 8, "model.layers": 1},
    "tree": {},
}


@pytest.mark.parametrize("singly", [False, True])
def test_no_rotation_changes_a_levelled_window(singly):
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(20, 40, 9)) + np.arange(9)[None, None]
    channels = header([*CHANNELS, "ankle_gyro_x", "ankle_gyro_y", "ankle_gyro_z"])
    rotated = (windows.reshape(-1, 3) @ Rotation.random(rng=rng).as_matrix()).reshape(windows.shape)
    found = levelled(windows, channels, singly)
    np.testing.assert_allclose(levelled(rotated, channels, singly), found, atol=1e-9)
    lengths = [np.linalg.norm(each.reshape(-1, 3), axis=1) for each in (found, windows)]
    np.testing.assert_allclose(*lengths, rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.long
def test_a_model_gives_the_same_labels_however_the_device_lies_and_exports(name, tmp_path):
    keys = {"orientation": "any", "model.name": name, "output": str(tmp_path)}
    model = load_model(swept(QUICK, keys, MODELS[name], data=people("abc", seconds=6)).path)
    expected = model.predict(person("x", seconds=4))
    for rotation in Rotation.random(2, rng=np.random.default_rng(1)):
        found = model.predict(worn_as(person("x", seconds=4), rotation.as_matrix()))
        assert (found.label == expected.label).all()
        np.testing.assert_allclose(found.confidence, expected.confidence, atol=5e-3)

    if name != "tree" and shutil.which("cc"):
        assert json.loads((model.export("c") / "model.c.json").read_text())["labels_agreeing"] >= 0.999
    if name == "resnet":
        assert json.loads(model.export("onnx").with_suffix(".onnx.json").read_text())["labels_agreeing"] == 1


def test_it_needs_all_three_axes(tmp_path):
    with pytest.raises(HarjaxError, match="acc_x, acc_y lack the other axes"):
        swept(QUICK, {"orientation": "any", "output": str(tmp_path)}, data=people("abc").drop(columns="acc_z"))
