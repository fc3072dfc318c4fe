import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from gestures import QUICK, UPSIDE_DOWN, people, person, worn_as
from helpers import CHANNELS, ROOT, harjax, swept

from harjax import HarjaxError, evaluate, fine_tune, load_config, load_model
from harjax.data.channels import header
from harjax.data.loading import load_data
from harjax.data.turns import TRUE_TURNS, TURNS, axes_of, turn_named, turned
from harjax.wearing.descriptions import block_spans, describe, devices_of, under_turns

pytestmark = pytest.mark.xdist_group("turning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return swept(QUICK, {"output": str(tmp_path_factory.mktemp("turning"))}, data=people("abcde")).path


@pytest.fixture(scope="module")
def model(run):
    return load_model(run)


def labels(model, frame, *keys):
    return model.predict(frame, *keys).label.tolist()


def test_a_description_is_reordered_as_its_signal_is_turned():
    channels = header(CHANNELS)
    signal = person("x")[CHANNELS].to_numpy(np.float32)
    blocks = block_spans(np.array([[0, len(signal)]]), 50)
    (device,) = devices_of(channels)
    expected = under_turns(describe(signal, blocks, 50, device).values)
    for turn in range(len(TURNS)):
        found = describe(turned(signal, channels, {"": turn}), blocks, 50, device).values
        np.testing.assert_allclose(found, expected[turn], atol=1e-4)
        assert turn_named(axes_of(turn)) == turn


@pytest.mark.parametrize("sign", [1, -1])
def test_every_turn_is_undone_with_either_signs(model, sign):
    expected = labels(model, person("x"))
    for turn in TURNS[TRUE_TURNS]:
        assert labels(model, worn_as(person("x"), turn, sign)) == expected


def test_each_person_has_their_own_turn_and_is_named_once(run, caplog):
    mixed = pd.concat([worn_as(person("x"), UPSIDE_DOWN), person("y")])
    assert evaluate(run, mixed).scores["accuracy"] == evaluate(run, people("xy")).scores["accuracy"]
    (message,) = caplog.messages
    assert message.startswith("Subject x:")
    assert "[x, -y, -z]" in message


def test_one_file_of_a_person_is_turned_on_its_own(model, tmp_path):
    for number in range(4):
        frame = person("x") if number else worn_as(person("x"), UPSIDE_DOWN)
        frame.to_csv(tmp_path / f"day{number}.csv", index=False)
    by_file = [rows.label.tolist() for _, rows in model.predict(tmp_path).groupby("recording")]
    assert by_file == [labels(model, person("x"))] * 4


def test_lying_is_never_made_standing(model, caplog):
    assert set(labels(model, person("x", ["lie"], 300))) == {"lie"}
    assert not caplog.messages


def test_one_unknown_posture_is_left_alone_with_a_warning(model, caplog):
    headstand = worn_as(person("x", ["stand"]), UPSIDE_DOWN)
    assert labels(model, headstand) == labels(model, headstand, "data.axes=as_written")
    assert "unlike the training data" in caplog.text


def test_a_swipe_to_the_left_is_never_made_one_to_the_right(tmp_path, caplog):
    swipes = people("abcd", activities=["left", "right"])
    model = load_model(swept(QUICK, {"output": str(tmp_path)}, data=swipes).path)
    left = person("x", ["left"], 60)
    assert set(labels(model, left)) == {"left"}
    labels(model, worn_as(left, UPSIDE_DOWN))  # which could as well be swipes to the right, turned about y
    assert "were read as" not in caplog.text


def test_stated_axes_hold_and_as_written_turns_nothing(model, caplog):
    upside_down = worn_as(person("x"), UPSIDE_DOWN)
    assert labels(model, upside_down, "data.axes=[x, -y, -z]") == labels(model, person("x"))
    assert labels(model, upside_down, "data.axes=as_written") != labels(model, person("x"))
    assert not caplog.messages


def test_signs_as_written_are_not_undone(model):
    opposite = worn_as(person("x"), np.eye(3), -1)
    assert labels(model, opposite, "data.signs=as_written") == labels(model, opposite, "data.axes=as_written")


def test_stated_axes_turn_the_training_data():
    stated = load_data(load_config({}, "data.axes=[x, -y, -z]").data, worn_as(person("x"), UPSIDE_DOWN))
    np.testing.assert_array_equal(stated.signal, load_data(load_config({}).data, person("x")).signal)


@pytest.mark.parametrize("axes", ["[x, x, z]", "[x, y]", "sideways", "{ankle: [x, y, z]}"])
def test_a_bad_mapping_is_refused(model, axes):
    with pytest.raises(HarjaxError, match=r"data\.axes"):
        model.predict(person("x"), f"data.axes={axes}")


def test_a_stream_settles_and_then_agrees_with_predict_with_no_further_delay(model):
    frame = person("x", ["walk", "row", "stand"])
    streams = [model.stream(), model.stream()]
    found = [[], []]
    for as_worn, upside_down in zip(*(each[CHANNELS].to_numpy() for each in (frame, worn_as(frame, UPSIDE_DOWN)))):
        found[0] += streams[0].push(as_worn)
        found[1] += streams[1].push(upside_down)
        assert len(found[0]) == len(found[1])
    settled = [label.label for label in found[1] + streams[1].flush()][20 * 50 :]
    assert settled == labels(model, frame)[20 * 50 :]


def test_a_sweep_names_an_odd_person_and_tests_them_as_predict_would(tmp_path):
    odd = pd.concat([people("abcde"), worn_as(person("f"), UPSIDE_DOWN)])
    run = swept(QUICK, {"output": str(tmp_path / "auto")}, data=odd)
    assert run.summary["turned"] == {"Subject f": {"": "[x, -y, -z]"}}
    assert "Subject f" in (run.path / "report.html").read_text()
    assert run.per_subject.set_index("subject").accuracy["f"] > 0.9

    written = swept(QUICK, {"output": str(tmp_path / "written"), "data.axes": "as_written"}, data=odd)
    assert written.per_subject.set_index("subject").accuracy["f"] < 0.8
    assert written.summary["data_hash"] == run.summary["data_hash"]
    assert written.trials.value.tolist() == run.trials.value.tolist()


def test_a_way_of_wearing_that_was_fine_tuned_on_is_usual(run, tmp_path, caplog):
    upside_down = worn_as(person("x"), UPSIDE_DOWN)
    fine_tune(run, upside_down, "data.axes=as_written", output=tmp_path).predict(upside_down)
    assert "were read as" not in caplog.text


def test_a_model_of_an_earlier_format_is_not_turned(caplog):
    model = load_model(ROOT / "tests/format_3/detector")
    signal = -person("x")[CHANNELS].to_numpy()[:, : len(model.channels)]
    assert labels(model, signal) == labels(model, signal, "data.axes=as_written")


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_takes_a_fixed_mapping(run, model, tmp_path):
    harjax("export", run, "data.axes=[y, -x, z]", "--format", "c", "--output", tmp_path)
    subprocess.run(["cc", "-std=c99", "model.c", "example.c", "-lm"], cwd=tmp_path, check=True)
    quarter_turned = worn_as(person("x"), np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]))
    rows = quarter_turned[CHANNELS].to_csv(index=False, header=False)
    printed = subprocess.run([tmp_path / "a.out"], input=rows, capture_output=True, text=True, check=True).stdout
    assert [line.split(",")[1] for line in printed.splitlines()[1:]] == labels(model, person("x"))
