"""The exported C, built with real compilers and set against Python."""

import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, project, swept, synthetic
from random_models import DENSE, FEATURES, LSTM, MODELS, PLAIN, random_model, varied_signal

from benchmarks import board
from harjax import HarjaxError, load_model
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.labelling.decoder import Decoder
from harjax.units.framing import joined
from harjax.units.labeller import Labeller

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITISED = ["-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def built(folder, *flags, compiler="gcc"):
    command = [compiler, *STRICT, *flags, "model.c", "example.c", "-lm", "-o", "example"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return folder / "example"


def as_text(signal):
    return "".join(",".join(map(repr, row)) + "\n" for row in signal.tolist())


def printed(program, signal):
    done = subprocess.run([program], input=as_text(signal), capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), keep_default_na=False)


@pytest.fixture(scope="module", params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in MODELS])
def exported(request, tmp_path_factory):
    model = random_model(tmp_path_factory.mktemp(request.param), *MODELS[request.param])
    folder = model.export("c")
    return model, folder, built(folder, *SANITISED)


def test_it_gives_the_labels_of_predict_and_of_a_live_stream(exported):
    model, _, program = exported
    signal = varied_signal()
    labels = set()
    for piece in (signal, signal[:61], signal[360:510], signal[510:660], signal[: 1 + 60 * (model.unit == "window")]):
        found, expected = printed(program, piece), model.predict(piece)
        assert len(found) == len(expected)
        assert np.allclose(found.time, expected.time, atol=1e-4)
        assert (found.label == expected.label).mean() > 0.99
        assert np.quantile(abs(found.confidence - expected.confidence), 0.98) < 2e-3
        labels |= set(found.label)
    assert ("unknown" in labels) == bool(model.runtime.novelty)
    assert labels - {"unknown"}

    stream = model.stream()
    live = [label for sample in signal for label in stream.push(sample)] + stream.flush()
    pd.testing.assert_frame_equal(pd.DataFrame(live), model.predict(signal), atol=1e-3, check_dtype=False)


def test_wild_samples_break_nothing_and_bad_ones_are_skipped(exported):
    _, folder, program = exported
    signal = varied_signal()[:360].astype(float)
    wild = signal.copy()
    wild[100:140:7] = [9e29, -9e29, 1e-42, 0, 1e20, -1e-30]
    found = printed(program, wild)
    assert found.confidence.between(0, 1).all()
    assert len(found) == len(printed(program, signal))

    (folder / "bad.c").write_text("""
        #include <math.h>
        #include <string.h>
        #include "model.h"
        static model_state state, before;
        int main(void) {
          model_label label;
          float sample[MODEL_CHANNELS] = {1, 2, 3, 4, 5, 6}, bad[] = {NAN, INFINITY, -INFINITY};
          model_reset(&state);
          model_push(&state, sample, &label);
          memcpy(&before, &state, sizeof state);
          for (int i = 0; i < 3; i++) if (sample[2 * i] = bad[i], model_push(&state, sample, &label)) return 1;
          return memcmp(&before, &state, sizeof state) != 0;
        }""")
    subprocess.run(["gcc", "model.c", "bad.c", "-o", "bad"], cwd=folder, check=True)
    assert subprocess.run([folder / "bad"]).returncode == 0


@pytest.mark.skipif(not shutil.which("clang"), reason="Clang is not installed")
def test_clang_builds_it_without_a_warning(exported):
    subprocess.run(["clang", *STRICT, "-fsyntax-only", "model.c", "example.c"], cwd=exported[1], check=True)


@pytest.mark.skipif(not board.AVAILABLE, reason="the ARM compiler or QEMU is not installed")
@pytest.mark.parametrize("core", ["m4", "m0"])
def test_it_runs_on_a_cortex_m_within_its_estimated_size(exported, core):
    model, folder, _ = exported
    signal = varied_signal()[100:420]
    labeller = Labeller(model.runtime)
    expected = joined([labeller.push(signal), labeller.flush()]).decoded.labels
    found = board.run(folder, signal, core)
    assert len(found.labels) == len(expected)
    assert np.mean(found.labels == expected) > 0.98
    if core == "m4":
        estimate = json.loads((folder / "model.c.json").read_text())
        assert 1 <= estimate["flash"] / board.flash(folder) <= 1.15
        assert 1 <= estimate["ram"] / found.ram <= 1.15


@pytest.mark.parametrize("unit", ["sample", "take"])
def test_a_very_long_stream_keeps_its_count(unit, tmp_path):
    keys = "model.name=resnet model.filters=2 model.blocks=1 window.length=8 window.step=64 window.pooled=true"
    folder = random_model(tmp_path, f"unit={unit}", [keys], PLAIN).export("c")
    (folder / "long.c").write_text("""
        #include <stdio.h>
        #include "model.h"
        static model_state state;
        int main(void) {
          model_label label;
          float sample[MODEL_CHANNELS] = {0};
          model_reset(&state);
          state.position = 4294967296u - 999999; /* as if it had run for years */
          for (long i = 0; i < 3000001; i++) sample[i % 6] = (float)(i % 17) / 9, model_push(&state, sample, &label);
          while (model_flush(&state, &label))
            printf("%llu %f\\n", (unsigned long long)(label.first + label.count), label.confidence);
        }""")
    subprocess.run(["gcc", *SANITISED, "model.c", "long.c", "-o", "long"], cwd=folder, check=True)
    end, confidence = subprocess.check_output([folder / "long"]).split()[-2:]
    assert int(end) == 2**32 - 999_999 + 3_000_001
    assert 0 <= float(confidence) <= 1


def test_names_stay_text_and_the_example_prints_what_stream_does(tmp_path):
    names = ['a "b", */ \\n ??/', "歩く%s", "=1+1"]
    frame = synthetic(("1", "2"), names).rename(columns={"gyro_z": 'odd */ "one"'})
    folder = random_model(tmp_path, "unit=sample", [DENSE], PLAIN, frame).export("c")
    text = as_text(varied_signal())
    ours = subprocess.run(
        [built(folder)], input=f"\ufeffnot a sample\r\n\n{text}", capture_output=True, text=True
    ).stdout
    ours, theirs = (
        pd.read_csv(io.StringIO(output), dtype=str) for output in (ours, harjax("stream", tmp_path, input=text).stdout)
    )
    pd.testing.assert_frame_equal(ours.drop(columns="confidence"), theirs.drop(columns="confidence"))
    assert ours.label.nunique() > 2


def test_two_models_link_into_one_c_plus_plus_program_and_an_arduino_library(tmp_path):
    random_model(tmp_path / "a", "unit=sample", [DENSE], PLAIN).export("c", tmp_path / "one", name="one", arduino=True)
    second = random_model(tmp_path / "b", "unit=take", [LSTM], PLAIN)
    second.export("c", tmp_path / "two", arduino=True)
    second.export("c", tmp_path / "two", name="Two", arduino=True)
    assert sorted(path.name for path in (tmp_path / "two/src").iterdir()) == ["Two.c", "Two.h"]
    (tmp_path / "main.cpp").write_text("""
        #include <iostream>
        #include <one.h>
        struct {
          void begin(long) {}
          int read() { return '\\n'; }
          template <class T> void print(T text) { std::cout << text; }
          template <class T> void println(T text) { std::cout << text << "\\n"; }
        } Serial;
        unsigned long clock_now = 2000000;
        unsigned long micros() { return clock_now; }
        #include "two/examples/Label/Label.ino"
        int main() {
          static one_state first;
          one_reset(&first);
          setup();
          loop();
          std::cout << "later\\n";
          clock_now += 4 * period;
          loop();
          return shown < 0;
        }""")
    for name, source in (("one", "one/src/one.c"), ("two", "two/src/Two.c")):
        subprocess.run(["gcc", "-c", source, "-o", f"{name}.o"], cwd=tmp_path, check=True)
    build = ["g++", "-Wall", "-Werror", "-Ione/src", "-Itwo/src", "main.cpp", "one.o", "two.o"]
    subprocess.run(build, cwd=tmp_path, check=True)
    in_time, late = subprocess.check_output([tmp_path / "a.out"]).split(b"later")
    assert b"keep up" not in in_time
    assert b"cannot keep up. Samples missed: 3" in late
    assert (
        not subprocess.check_output(["nm", "--undefined-only", "one.o"], cwd=tmp_path)
        .replace(b"__stack_chk_fail", b"")
        .strip(b" U\n")
    )


def test_what_c_lacks_is_named_and_no_edited_file_is_replaced(tmp_path):
    for keys, lacking in (
        ("model.name=dccnn", "input.structure|dccnn"),
        ("model.name=resnet input.features=40", "input.features"),
    ):
        with pytest.raises(HarjaxError, match=f"The C export lacks.*({lacking})"):
            random_model(tmp_path / "other", "window.length=60", [keys], PLAIN).export("c")
    model = random_model(tmp_path, "", [LSTM], PLAIN)
    folder = model.export("c")
    model.export("c")
    (folder / "example.c").write_text("/* mine */")
    with pytest.raises(HarjaxError, match=r"example\.c is not as harjax exported it"):
        model.export("c")
    with pytest.raises(HarjaxError, match="--name takes"):
        model.export("c", tmp_path / "new", name="*/")


def test_c_that_disagrees_is_not_kept(tmp_path, monkeypatch):
    model = random_model(tmp_path, "unit=sample", [DENSE], PLAIN)
    monkeypatch.setattr("harjax.firmware.program.EPSILON", 5.0)
    with pytest.raises(HarjaxError, match="The export was not kept"):
        model.export("c")
    assert not (tmp_path / "export").exists()


def limited(folder, **limits):
    sweep = {
        "ensemble": 3,
        "sampler": "grid",
        "space": {"model.filters": [6, 8, 64]},
        "families": {"rocket": {}, "features": {}},
    }
    keys = {"model": {"name": "dense", "dilations": [1, 2], "crop": 16}, "train": {"epochs": 1, "epoch_steps": 64}}
    return project(folder, unit="sample", sweep=sweep | limits, **keys)


@pytest.mark.long
def test_a_sweep_under_limits_trains_only_what_fits_and_scores_the_rounded_weights(tmp_path):
    run = swept(limited(tmp_path, max_flash=10_500, max_ram=4000))
    trials = run.trials[run.trials.state == "complete"]
    assert set(run.trials["model.filters"].dropna()) == {6, 8}
    assert (trials.flash <= 10_500).all()

    model = load_model(run.path)
    exported = json.loads((model.export("c") / "model.c.json").read_text())
    assert exported["int8"]
    assert exported["labels_agreeing"] > 0.99
    assert exported["flash"] == run.summary["device"]["flash"] <= 10_500
    assert exported["ram"] <= 4000
    kernel = next(array for name, array in model.runtime.stored.weights.items() if name.endswith("Dense_0/kernel"))
    steps = 127 * kernel / np.abs(kernel).max(axis=0)
    assert np.allclose(steps, steps.round(), atol=1e-3)
    found = printed(built(run.path / "export"), synthetic(("9",))[CHANNELS].to_numpy())
    assert (found.label == synthetic(("9",)).label).mean() > 0.8
    assert "Score against size" in run.report().read_text()


def test_limits_that_nothing_meets_are_refused_with_the_least_that_would_do(tmp_path):
    with pytest.raises(HarjaxError, match="The least that would do is") as refusal:
        swept(limited(tmp_path, max_flash=900, max_ram=100))
    assert not (tmp_path / "run").exists()
    advice = str(refusal.value).rstrip(".").split()[-2:]
    device = swept(tmp_path / "config.yaml", *advice, "refit=false").summary["device"]
    assert device["flash"] <= device["max_flash"]
    assert device["ram"] <= device["max_ram"]


@pytest.mark.parametrize("keys", ["unit=sample", "unit=window window.step=20"])
def test_it_tells_a_flickering_sensor_from_a_dead_one_as_python_does(keys, tmp_path):
    frame = synthetic(("1", "2"), ("Null", "walk"))
    model = random_model(tmp_path, keys, [FEATURES], Decoder(gains=(1e9, 1.0)), frame)  # every label is Null
    signal = np.ones((5000, 6), np.float32)
    signal[200:1500:300, 0] += 1 / 64
    expected = model.predict(signal)
    assert list(expected.label[expected.label != expected.label.shift()])[-3:] == ["unknown", "Null", "unknown"]
    assert expected.time[expected.label == "Null"].max() == pytest.approx(28 + 60, abs=4)
    assert list(printed(built(model.export("c"), *SANITISED), signal).label) == list(expected.label)

    data = load_data(DataConfig(rate=50), {"signal": signal, "label": "Null"})
    runtime = model.runtime
    part = runtime.layout.part(data.labels, data.spans(), "last")
    excess = runtime.layout.watcher(runtime.novelty).excess(signal, data.spans(), part, np.zeros(len(part.at), int))
    in_test = np.repeat(excess[part.truth.source] > 0, part.truth.size)
    assert list(in_test) == list(expected.label == "unknown")
