"""The web export, run in Node and in Chromium, and set against the C and against Python."""

import functools
import http.server
import json
import shutil
import subprocess
import threading

import numpy as np
import pytest
from helpers import synthetic
from playwright.sync_api import expect
from random_models import DENSE, LSTM, MODELS, PLAIN, random_model, varied_signal

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.deploy.repetitions import count_repetitions

pytestmark = [
    pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed"),
    pytest.mark.xdist_group("web"),
]

NAMES = {"sit": '=1+"2",3', "walk": "</script><img src=x>", "run": "走る"}


def node(folder, body, given=None):
    """Run JavaScript that has `model` and `given`, and give what it returns."""
    script = f"""
        import * as harjax from "./index.js";
        import {{ readFileSync }} from "node:fs";
        const model = await harjax.load();
        const given = JSON.parse(readFileSync(0));
        console.log(JSON.stringify(await (async () => {{ {body} }})()));"""
    (folder / "probe.mjs").write_text(script)
    return json.loads(subprocess.check_output(["node", folder / "probe.mjs"], input=json.dumps(given).encode()))


def printed(command, signal):
    rows = "".join(",".join(map(repr, row)) + "\n" for row in signal.tolist())
    return subprocess.check_output(command, input=f"\ufeffa,header\r\n\n{rows}".encode())


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    frame = synthetic(("1", "2")).replace({"label": NAMES})
    frame.columns = [
        *frame.columns[:3],
        *(f"{name} ({'g' if 'acc' in name else 'rad/s'})" for name in frame.columns[3:]),
    ]
    model = random_model(folder / "run", "unit=sample", [DENSE], PLAIN, frame)
    return model, model.export("web", folder / "package")


def assert_the_same_csv(model, folder):
    model.export("c", folder / "c")
    subprocess.run(["cc", "-std=c99", "model.c", "example.c", "-o", "example"], cwd=folder / "c", check=True)
    package = model.export("web", folder / "web")
    expected = printed([folder / "c/example"], varied_signal())
    assert len(expected.splitlines()) > 1
    assert printed(["node", package / "example.mjs"], varied_signal()) == expected
    assert json.loads((package / "model.wasm.json").read_text())["labels_agreeing"] >= 0.999


@pytest.mark.long
@pytest.mark.parametrize("name", list(MODELS)[::3])
def test_the_example_prints_what_that_of_the_c_does(name, tmp_path):
    assert_the_same_csv(random_model(tmp_path, *MODELS[name]), tmp_path)


def test_names_stay_text_in_the_csv(exported, tmp_path):
    assert_the_same_csv(exported[0], tmp_path)


@pytest.mark.parametrize("ratio", [0.5, 1, 1.2, 4])
def test_samples_at_another_rate_in_other_units_and_signs_get_pythons_probabilities(ratio, exported):
    model, package = exported
    rate = ratio * model.rate
    signal = varied_signal()[:360]
    expected = model.stream("data.axes=as_written", "data.units.acc=g", rate=rate, probabilities=True).push(signal)
    as_iphone = signal * np.repeat([-1000, 180 / np.pi], 3)
    body = """
        const stream = model.stream({ units: { acc: "mg", gyro: "deg/s" }, signs: "ios" });
        return given.rows.flatMap((row, number) => stream.push(row, 1000 + number / given.rate));"""
    found = node(package, body, {"rows": as_iphone.tolist(), "rate": rate})
    assert len(found) > 5
    for label in found[:-1]:
        wanted = expected[label["sample"]]
        assert label["time"] - 1000 == pytest.approx(wanted.time)
        assert label["probabilities"] == pytest.approx(list(wanted.probabilities.values()), abs=2e-3)


def test_streams_and_models_are_independent_and_a_gap_begins_anew(exported, tmp_path):
    other = random_model(tmp_path, "unit=take", [LSTM], PLAIN)
    body = """
        const second = await harjax.load(readFileSync(given.other));
        const streams = [model.stream(), model.stream(), second.stream()];
        const found = [[], [], []];
        for (const start of [0, 500]) {
          given.rows.forEach((row, number) => {
            streams.forEach((stream, i) => found[i].push(...stream.push(row, start + number / model.rate)));
          });
        }
        return found.map((labels, i) => labels.concat(streams[i].flush()));"""
    signal = varied_signal()[:200]
    given = {"rows": signal.tolist(), "other": str(other.export("web") / "model.wasm")}
    first, again, takes = node(exported[1], body, given)
    assert first == again
    assert [take["label"] for take in takes] == 2 * list(other.predict(signal, "data.axes=as_written").label)
    assert takes[1]["time"] - takes[0]["time"] == pytest.approx(500)


def test_bad_input_is_named(exported):
    body = """
        const tries = [() => model.stream().push([1]), () => model.stream({ units: { acc: "furlong" } })];
        return tries.map((attempt) => { try { attempt(); } catch (error) { return error.message; } });"""
    short, unit = node(exported[1], body)
    assert "needs the values of acc_x" in short
    assert "units.acc cannot be furlong" in unit


def test_repetitions_are_pythons_on_real_exercises(exported):
    data = load_data(DataConfig(subjects=[1, 2]))
    sets = [data.signal[start:stop] for start, stop in data.spans()]
    body = "return given.map((samples) => harjax.countRepetitions(samples, 50));"
    found = node(exported[1], body, [signal.tolist() for signal in sets])
    expected = [count_repetitions(signal, data.channels, data.rate) for signal in sets]
    assert np.mean([one == other for one, other in zip(found, expected)]) > 0.9


@pytest.mark.long
def test_its_page_recognises_from_any_static_server_and_it_runs_in_a_worker(exported, browser):
    model, package = exported
    (package / "worker.js").write_text("""
        import { load } from "./index.js";
        const stream = (await load()).stream();
        stream.push([0, 0, 1, 0, 0, 0]);
        postMessage(stream.flush()[0].label);""")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=package)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser.new_context() as context:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = context.new_page()
        devtools = context.new_cdp_session(page)
        for sensor in ("accelerometer", "linear-acceleration", "gyroscope"):
            devtools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": sensor})
            reading = {"type": sensor, "reading": {"xyz": {"x": 0.1, "y": 0.2, "z": 9.8}}}
            devtools.send("Emulation.setSensorOverrideReadings", reading)
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#answer")).not_to_have_text("…", timeout=20_000)
        assert page.text_content("#answer") in [*model.classes, "unknown"]
        assert not page.locator("img").count()
        worker = "new Promise((done) => (new Worker('worker.js', { type: 'module' }).onmessage = (e) => done(e.data)))"
        assert page.evaluate(worker) in [*model.classes, "unknown"]
        server.shutdown()
