import dataclasses
import io
import json
import shutil
import socket
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, project, swept, synthetic, trained
from scipy.signal import lfilter, resample_poly

from harjax import HarjaxError, load_model
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.deploy import converters
from harjax.deploy.live import follow
from harjax.errors import require
from harjax.runs.model_files import read_model, write_model

pytestmark = pytest.mark.xdist_group("deploy")

LABELS = ("sit", "=1+1", "walk, fast")
NEW = synthetic(("9",), LABELS, noise=0.2, seed=5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    keys = {"model": {"layers": 1, "units": 24, "init": "orthogonal", "dropout": 0}, "split.folds": 4}
    train = {"epochs": 10, "batching": "streams", "batch_size": 4, "truncation": 10, "learning_rate": 0.01}
    training = trained(load_data(DataConfig(), synthetic(labels=LABELS, noise=0.2)), keys, {"train": train}, folds=1)
    write_model((folder := tmp_path_factory.mktemp("run")) / "model", training.stored())
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return load_model(folder)


def test_predict_and_stream_print_the_same_csv(folder, tmp_path):
    shuffled = (
        NEW[["time", *CHANNELS[::-1]]].rename(columns={"acc_x": "Accelerometer X (g)"}).assign(time=NEW.time * 1000)
    )
    shuffled.to_csv(tmp_path / "new.csv", index=False)
    lines = (tmp_path / "new.csv").read_text().splitlines()
    noisy = "\n".join([*lines[:50], "garbage", "1,2", "", "0,nan,1,1,1,1,1", "x" * 200_000, *lines[50:]])
    stored, live = harjax("predict", folder, tmp_path / "new.csv"), harjax("stream", folder, input=noisy)
    tables = [pd.read_csv(io.StringIO(done.stdout)) for done in (stored, live)]
    pd.testing.assert_frame_equal(*tables, atol=2e-4)
    assert (tables[0].label == NEW.label.replace("=1+1", "'=1+1")).mean() > 0.8
    assert "4 of 604 lines were skipped" in live.stderr
    assert not stored.stderr


def test_tcp_survives_split_lines_and_reconnects(model):
    text = NEW[CHANNELS].to_csv(index=False, header=False).encode()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            for _ in range(2):
                with server.accept()[0] as phone:
                    for at in range(0, len(text), 37):
                        phone.sendall(text[at : at + 37])
                    phone.sendall(b"1,1,1,1,1,0.12")  # cut short, though it would parse
            server.close()

        address, output = f"127.0.0.1:{server.getsockname()[1]}", io.StringIO()
        threading.Thread(target=serve, daemon=True).start()
        follow(model, address, 0.5, None, 0, output)
    assert list(pd.read_csv(io.StringIO(output.getvalue())).label.str.lstrip("'")) == 2 * list(model.predict(NEW).label)
    with pytest.raises(HarjaxError, match="Cannot connect"):
        follow(model, address, 0, None, 0, io.StringIO())


def test_streaming_keeps_memory_constant(model):
    stream, sizes = model.stream(smooth=1, rate=100), []
    tracemalloc.start()
    for _ in range(3):
        for sample in NEW[CHANNELS].to_numpy()[:512]:
            stream.push(sample)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 10_000


def test_another_rate_is_resampled(model):
    fast = resample_poly(NEW[CHANNELS], 2, 1)
    found = model.predict(fast, rate=100)
    assert len(found) == 600
    assert (found.label == model.predict(NEW).label).mean() > 0.95
    stream = model.stream(rate=100)
    live = [label.label for row in fast for label in stream.push(dict(zip(CHANNELS, row)))]
    assert len(live) > 580
    assert live == list(found.label[: len(live)])


def test_missing_channels_and_wrong_units(model, caplog):
    with pytest.raises(HarjaxError, match="lacks the channels gyro_z"):
        model.predict(NEW.drop(columns="gyro_z"))
    for factor, warnings in ((1, 0), (9.81, 1), (1 / 9.81, 2)):
        model.predict(NEW.assign(**{name: NEW[name] * factor for name in CHANNELS[:3]}))
        assert caplog.text.count("Check the units") == warnings


def test_smoothing_is_a_causal_average_and_segments_tile_the_recording(model):
    raw, _ = model.runtime.samples(NEW[CHANNELS].to_numpy(np.float32), None)
    memory = np.exp(-1 / 25)
    expected, _ = lfilter([1 - memory], [1, -memory], raw, axis=0, zi=memory * raw[:1])
    np.testing.assert_allclose(model.predict(NEW, smooth=0.5).confidence, expected.max(1), atol=1e-4)
    segments = model.predict(NEW, smooth=0.5, segments=True)
    assert tuple(segments.label[-3:]) == LABELS
    assert [*segments.start, 11.98] == [0, *segments.end]


@pytest.mark.parametrize("format", ["onnx", "litert"])
@pytest.mark.long
def test_export_checks_itself_and_int8_is_close(model, format, tmp_path):
    paths = [model.export(format, tmp_path, int8=int8) for int8 in (False, True)]
    exact, small = (json.loads(path.with_name(path.name + ".json").read_text()) for path in paths)
    assert exact["difference_from_jax"] < 1e-5 < small["difference_from_jax"] < 0.1
    assert exact["labels_agreeing"] == 1
    assert small["labels_agreeing"] > 0.97
    assert paths[1].stat().st_size < paths[0].stat().st_size
    assert (exact["rate"], exact["classes"], [c["name"] for c in exact["channels"]]) == (50, model.classes, CHANNELS)


@pytest.mark.parametrize("damage", [np.zeros_like, np.negative, lambda scale: 0.1 * scale])
def test_a_broken_int8_file_is_not_kept(model, damage, tmp_path, monkeypatch):
    onnx = require("onnx", "onnx")

    def broken(graph, weights, quantise=converters._quantise_onnx):
        quantise(graph, weights)
        for tensor in (tensor for tensor in graph.graph.initializer if tensor.name.endswith("_scale")):
            tensor.CopyFrom(onnx.numpy_helper.from_array(damage(onnx.numpy_helper.to_array(tensor)), tensor.name))

    monkeypatch.setattr(converters, "_quantise_onnx", broken)
    with pytest.raises(HarjaxError, match=r"on \d+% of labels.*not kept"):
        model.export("onnx", tmp_path, int8=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["har.onnx/photo.jpg", "har.onnx.json", "har.onnx"])
def test_export_replaces_nothing_that_it_did_not_write(model, name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(HarjaxError, match="would be overwritten"):
        model.export("onnx", tmp_path / "har.onnx")
    assert (tmp_path / name).read_text() == "mine"


def test_export_replaces_its_own_file_unless_that_was_changed(model, tmp_path):
    onnx = require("onnx", "onnx")

    for _ in range(2):
        path = model.export("onnx", tmp_path / "har.onnx")
    assert max(each.version for each in onnx.load(path).opset_import) <= 21
    path.write_text("tuned by hand")
    with pytest.raises(HarjaxError, match="would be overwritten"):
        model.export("onnx", path)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda raw: raw[:-1] + bytes([raw[-1] ^ 1]), "checksum"),
        ("model.json", lambda raw: raw[:100], "damaged"),
        ("model.json", lambda raw: raw.replace(b'"format": 4', b'"format": 5'), "Upgrade harjax"),
        ("model.json", lambda raw: raw.replace(b'"model.units": 24', b'"model.units": 25'), "do not fit"),
        ("model.json", lambda raw: raw.replace(b'"drnn"', b'"os:abort"'), "runs no code"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(folder, tmp_path, file, damage, message):
    copy = shutil.copytree(folder / "model", tmp_path / "model")
    (copy / file).write_bytes(damage((copy / file).read_bytes()))
    with pytest.raises(HarjaxError, match=message):
        load_model(copy)


@pytest.fixture(scope="module")
def upright(tmp_path_factory):
    """A model trained with gravity and known units, its folder, and a recording for it."""
    units = {name: f"{name} ({'m/s^2' if 'acc' in name else 'rad/s'})" for name in CHANNELS}
    frame, new = (
        each.assign(acc_y=each.acc_y + 9.81, acc_z=each.acc_z + 3 * (each.label == "sit")).rename(columns=units)
        for each in (synthetic(), NEW)
    )
    run = swept(project(tmp_path_factory.mktemp("upright"), frame), "sweep.trials=1", "model.max_depth=4")
    return load_model(run.path), run.path, new


def test_known_units_are_converted(upright, caplog, monkeypatch):
    model, _, new = upright
    other = new[["time"]].assign(
        **{f"a{axis} [g]": new[f"acc_{axis} (m/s^2)"] / 9.80665 for axis in "xyz"},
        **{f"gyro_{axis} (deg/s)": np.degrees(new[f"gyro_{axis} (rad/s)"]) for axis in "xyz"},
    )
    expected, stream, output = list(model.predict(new).label), model.stream(), io.StringIO()
    assert list(model.predict(other).label) == expected
    assert len(set(expected)) == 3
    assert [found.label for row in other.to_dict("records") for found in stream.push(row)] == expected
    monkeypatch.setattr("harjax.deploy.sources.from_standard_input", other.to_csv(index=False).encode().splitlines)
    follow(model, None, 0, None, 0, output)
    assert list(pd.read_csv(io.StringIO(output.getvalue())).label) == expected
    assert "Check the" not in caplog.text


def test_input_without_gravity_is_warned_of(upright, caplog):
    model, _, new = upright
    model.predict(new)
    assert "gravity" not in caplog.text
    moving = new[model.channels].to_numpy() * 0 + 6 * np.sin(np.arange(600)[:, None] / 4 + np.arange(6))
    model.predict(moving)
    model.stream().push(moving)
    assert caplog.text.count("seems to lack gravity") == 2


def test_a_model_of_format_1_reads_an_iphone_as_it_was_trained(upright, tmp_path):
    model, run, new = upright
    (tmp_path / "export").mkdir()
    (tmp_path / "export/Metadata.csv").write_text("platform,standardisation\nios,false\n")
    signal = new[model.channels].to_numpy()
    for name, values in (("TotalAcceleration", signal[:, :3]), ("Gyroscope", signal[:, 3:])):
        table = pd.DataFrame(values, columns=list("xyz")).assign(time=new.time, seconds_elapsed=new.time)
        table.to_csv(tmp_path / f"export/{name}.csv", index=False)
    stored = read_model(run)[0]
    keys = {key: value for key, value in stored.config.items() if key not in ("data.signs", "data.blank_rows")}
    write_model(tmp_path / "old", dataclasses.replace(stored, config=keys))
    described = tmp_path / "old/model.json"
    described.write_text(described.read_text().replace('"format": 4', '"format": 1'))
    unturned = "data.axes=as_written"
    as_written, flipped = (list(model.predict(signal * np.repeat([sign, 1], 3), unturned).label) for sign in (1, -1))
    assert list(load_model(tmp_path / "old").predict(tmp_path / "export", unturned).label) == as_written
    assert list(model.predict(tmp_path / "export", unturned).label) == flipped != as_written
