"""The server's routes, without a browser."""

import csv
import io
import ssl
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, project, read, swept
from serving import G, browser_samples, motion, serving
from starlette.testclient import TestClient

from harjax import load_model
from harjax.cache import cache_folder
from harjax.phone import limits
from harjax.phone.app import PhoneApp
from harjax.phone.certificate import certificate
from harjax.phone.lineage import Lineage
from harjax.phone.readiness import plan_for
from harjax.phone.recognition import Recogniser, Recognition
from harjax.phone.takes import Takes
from harjax.phone.workshop import Workshop

pytestmark = pytest.mark.xdist_group("phone")

ID, TIME, EPOCH = "0123456789abcdef", np.arange(600) / 60, 1_750_000_000


def truth(label, time):
    linear, gravity, turn = motion(label, time)
    return np.c_[linear + gravity, turn]


def client(folder=None, model=None):
    recognition = Recognition()
    recognition.current = model and Recogniser(model)
    takes = folder and Takes(folder)
    workshop = takes and Workshop(takes, Lineage(), recognition, 60)
    app = PhoneApp("token", recognition, takes, workshop, printed := io.StringIO())
    found = TestClient(app, base_url="http://127.0.0.1/token/")
    found.printed = printed
    return found


def batch(time, label="shake", apple=False, **keys):
    names = {"phone": ID, "take": ID, "subject": "Ann", "label": label, "apple": apple}
    return names | {"samples": browser_samples(label, time, apple)} | keys


def trained_on(folder, names, scale=1, rate=50):
    time, labels = np.arange(8 * rate) / rate, ("shake", "sway")
    rng = np.random.default_rng(0)
    parts = [
        pd.DataFrame((truth(label, time + i) + rng.normal(0, 1e-3, (len(time), 6))) * scale, columns=names).assign(
            time=time + 10 * k, subject=who, label=label
        )
        for i, who in enumerate("abc")
        for k, label in enumerate(labels)
    ]
    return load_model(swept(project(folder, pd.concat(parts)), "sweep.trials=1").path)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """In g and degrees a second, which its header does not say."""
    return trained_on(tmp_path_factory.mktemp("model"), CHANNELS, np.repeat([1 / G, 180 / np.pi], 3))


def test_a_killed_server_keeps_what_it_acknowledged_and_its_certificate(tmp_path):
    with serving("--save", tmp_path) as server:
        trusted = ssl.create_default_context(cafile=cache_folder("phone") / "certificate.pem")
        with httpx.Client(verify=trusted, base_url=server.address) as phone:
            for time in (TIME[:200], TIME[200:400], TIME[200:400], TIME[300:]):
                phone.post("record", json=batch(time, apple=True)).raise_for_status()
        server.process.kill()
    assert server.address.startswith("https://127.0.0.1:")
    assert "█" in server.said
    assert "browser will warn" in server.said
    assert certificate("127.0.0.1")[1] in server.said
    assert certificate("192.168.1.2")[1] not in server.said
    data = read(tmp_path)
    assert (data.subjects, data.classes, data.rate, data.notes.warnings) == (("Ann",), ("shake",), 60, [])
    assert [channel.unit for channel in data.channels[::3]] == ["m/s^2", "rad/s"]
    np.testing.assert_allclose(data.signal, truth("shake", TIME), atol=1e-4)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes() + b"10.0000,Ann,sh")  # as after a power cut
    assert client(tmp_path).get("state?subject=ann").json()["takes"] == [
        {"id": ID, "label": "shake", "seconds": 9.9833, "discarded": False}
    ]
    assert len(read(tmp_path).signal) == 600


def test_the_end_is_left_out_and_only_takes_can_be_discarded(tmp_path):
    (tmp_path / f"mine_{'f' * 16}.csv").write_text("a,b\n1,2\n")
    phone = client(tmp_path)
    phone.post("record", json=batch(TIME))
    assert phone.post("end", json={"phone": ID, "take": ID, "until": 7}).json() == {"kept": True}
    phone.post("record", json=batch(TIME))  # a copy that comes late
    assert len(pd.read_csv(tmp_path / f"shake_Ann_{ID}.csv")) == 421
    for take in (ID, "f" * 16):
        assert phone.post("end", json={"phone": ID, "take": take}).json() == {"kept": False}
    assert [path.name for path in tmp_path.glob("[!.]*")] == [f"mine_{'f' * 16}.csv"]


@pytest.mark.parametrize(
    "name", ["../../up", "=cmd|' /C calc'!A0", "'quoted", 'a,"b";c', "007", "NA", "走る🏃" * 20, "..."]
)
def test_names_stay_text(name, tmp_path):
    assert client(tmp_path / "in").post("record", json=batch(TIME, subject=name) | {"label": name}).is_success
    (file,) = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert file.parent == tmp_path / "in"
    assert not list(csv.reader(file.read_text().splitlines()))[1][1].startswith("=")
    assert read(file.parent).subjects == read(file.parent).classes == (name,)
    assert client(file.parent).get("state", params={"subject": name}).json()["takes"][0]["label"] == name


def test_every_request_needs_the_token(tmp_path):
    phone = client(tmp_path)
    for path in ("/", "/state", "/tokens/", "/toke/record", "/x/token/record", "/é/push", "/favicon.ico"):
        for method in ("GET", "POST"):
            assert phone.request(method, f"http://127.0.0.1{path}", json=batch(TIME)).status_code == 403
    for path, words in (("/wrong", "Scan the code"), ("/token/<b>", "no such page")):
        refused = phone.get(f"http://127.0.0.1{path}")
        assert refused.headers["content-type"].startswith("text/html")
        assert words in refused.text
    assert phone.post("http://127.0.0.1/wrong/train", json={"phone": ID}).status_code == 403
    assert "Record two activities" in phone.post("train", json={"phone": ID, "config": "/etc/x"}).json()["error"]
    page = phone.get("http://127.0.0.1/token")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "://" not in page.text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("limit", "body", "status", "words"),
    [
        ({}, batch(TIME, subject=" "), 400, "subject: should be 1 to 80"),
        ({}, batch(TIME, take="../x"), 400, "take"),
        ({}, batch(TIME, samples=[[0, "a"]]), 400, "samples.0"),
        ({}, batch(TIME / 100), 400, "1000 Hz"),
        ({}, batch(np.arange(3001)), 400, "at most 3000"),
        ({}, batch(TIME, padding="x" * 2**21), 413, "2 MB"),
        ({"PHONES": 1}, batch(TIME, phone="a" * 16), 429, "already has 1 phones"),
        ({"REQUEST_BURST": 0}, batch(TIME), 429, "requests a second"),
        ({"FOLDER_BYTES": 1000}, batch(TIME), 507, "folder of recordings is full"),
        ({"FREE_BYTES": 2**62}, batch(TIME), 507, "free"),
        ({"TAKE_SAMPLES": 100}, batch(TIME), 507, "100 samples"),
    ],
    ids=range(11),
)
def test_a_refusal_says_why_and_changes_nothing(limit, body, status, words, tmp_path, monkeypatch):
    (phone := client(tmp_path)).post("record", json=batch(TIME[:60]))
    for name, value in limit.items():
        monkeypatch.setattr(limits, name, value)
    answer = phone.post("record", json=body)
    assert (answer.status_code, len(read(tmp_path).signal)) == (status, 60)
    assert words in answer.json()["error"]


def test_ten_phones_each_get_the_labels_of_their_own_stream(model):
    def hear(number):
        label, rate = ("shake", "sway")[number % 2], (50, 60, 100)[number % 3]
        time = (np.arange(6 * rate) + np.random.default_rng(number).uniform(0, 0.3 * (rate != 50), 6 * rate)) / rate
        bodies = [batch(part, label, number > 6, phone=f"{number:016x}") for part in np.array_split(time, 30)]
        answers = [phone.post("recognise", json=body).json() for body in [*bodies[:9], *bodies[8:]]]
        assert answers[-1]["samples"] == len(time)
        assert not answers[-1]["warning"]
        return label, [found for answer in answers for found in answer["labels"]]

    with serving(model.folder.path, "--http") as server, httpx.Client(base_url=server.address) as phone:
        heard = list(ThreadPoolExecutor(10).map(hear, range(10)))
    for label, found in heard:
        assert len(found) >= 27
        assert np.mean([each[1] == label for each in found]) > 0.9
    expected = model.stream().push(truth("shake", np.arange(300) / 50) * np.repeat([1 / G, 180 / np.pi], 3))
    assert [(pytest.approx(t), name, pytest.approx(p)) for t, name, p in heard[0][1]] == [tuple(e) for e in expected]


def test_a_sensor_that_the_phone_lacks_is_named(model, tmp_path):
    body = batch(TIME, samples=[[*row[:7], None, None, None] for row in browser_samples("shake", TIME)])
    phone = client(tmp_path / "takes", model)
    assert "needs a gyroscope" in phone.post("recognise", json=body).json()["error"]
    assert phone.post("record", json=body).is_success
    assert len(read(tmp_path / "takes").channels) == 3
    compass = trained_on(tmp_path, [name.replace("gyro", "mag") for name in CHANNELS])
    assert "needs a magnetometer" in client(model=compass).get("state").json()["model"]["problem"]


def message(second, device, label="shake"):
    def entries(name, time, values, keys="xyz"):
        return [
            {"name": name, "time": EPOCH * 10**9 + round(t * 1e9), "values": dict(zip(keys, row))}
            for t, row in zip(time, values.tolist())
        ]

    time = second + np.arange(100) / 100
    (linear, gravity, turn), sign = motion(label, time), 1 if device in ("android", "standardised") else -1
    if device == "watch":
        keys = [name + axis for name in ("acceleration", "gravity", "rotationRate") for axis in "XYZ"]
        payload = entries("wrist motion", time, np.c_[-linear / G, -gravity / G, turn], keys)
    else:
        payload = entries("accelerometer", time, sign * linear) + entries("gravity", time, sign * gravity)
        payload += entries("gyroscope", time + 0.001, motion(label, time + 0.001)[2])
        payload += entries("totalacceleration", time, linear + gravity) * (device == "android")
    other = [{"name": "location", "time": EPOCH * 10**9, "values": {"latitude": 1}}, {"name": "battery"}]
    return {"messageId": second, "sessionId": "s", "deviceId": "d", "payload": other + payload}


@pytest.mark.parametrize("device", ["android", "iphone", "standardised", "watch"])
def test_sensor_logger_with_late_and_repeated_messages(device, model, tmp_path):
    phone, address = (
        client(tmp_path, model),
        "push?subject=Bo&label=shake" + "&signs=android" * (device == "standardised"),
    )
    for second in (0, 2, 1, 1, 3, 5, 4, 0):
        assert phone.post(address, json=message(second, device)).is_success
    data = read(tmp_path)
    assert (data.subjects, data.rate, data.channels[0].place) == (("Bo",), 100, "wrist" * (device == "watch"))
    np.testing.assert_allclose(data.signal, truth("shake", np.arange(600) / 100), atol=0.03)
    printed = pd.read_csv(io.StringIO(phone.printed.getvalue()))
    assert (printed.label == "shake").mean() > 0.9
    assert len(printed) >= 27
    np.testing.assert_allclose(np.diff(printed.time), 0.2, atol=1e-3)


def test_sensor_logger_is_told_what_is_missing(tmp_path):
    phone = client(tmp_path)
    assert "subject=NAME" in phone.post("push", json=message(0, "iphone")).json()["error"]
    for second in range(4):
        body = message(second, "iphone")
        body["payload"] = [entry for entry in body["payload"] if entry["name"] != "gravity"]
        answer = phone.post("push?subject=a&label=b", json=body)
    assert "Turn on Accelerometer and Gravity" in answer.json()["error"]
    broken = {"payload": [{"name": "gravity", "time": "soon", "values": []}]}
    assert phone.post("push?subject=a&label=b", json=broken).status_code == 400
    assert phone.post("push?subject=a&label=b", content=b"{").status_code == 400


def test_the_token_is_private_lies_outside_the_takes_and_can_be_revoked(tmp_path):
    with serving("--save", tmp_path, "--http") as server:
        httpx.post(f"{server.address}/record", json=batch(TIME)).raise_for_status()
    old = server.address.rpartition("/")[2]
    kept = cache_folder("phone") / "token"
    assert kept.read_text() == old
    assert kept.stat().st_mode & 0o077 == 0
    assert not any(old in path.read_text() for path in tmp_path.iterdir())

    with serving("--save", tmp_path, "--http", "--new-address") as server:
        place = server.address.rpartition("/")[0]
        assert httpx.get(f"{place}/{old}/state").status_code == 403
        assert httpx.get(f"{server.address}/state").status_code == 200


def test_a_discard_is_not_data_and_can_be_undone_after_a_restart(tmp_path):
    phone = client(tmp_path)
    phone.post("record", json=batch(TIME))
    phone.post("record", json=batch(TIME, "sway", take="f" * 16))
    phone.post("end", json={"phone": ID, "take": ID})
    assert list(read(tmp_path).classes) == ["sway"]

    again = client(tmp_path)
    again.post("record", json=batch(TIME[:100]))  # a late copy of a batch
    assert list(read(tmp_path).classes) == ["sway"]
    assert again.post("restore", json={"phone": ID, "take": ID}).json() == {"kept": True}
    assert len(read(tmp_path).signal) == 2 * len(TIME)


def test_the_page_is_told_to_keep_its_samples_while_the_disk_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 2**60)
    assert client(tmp_path).post("record", json=batch(TIME)).json()["passing"]
    assert not client(tmp_path).post("record", json=batch(TIME, subject="")).json()["passing"]


def recorded(folder, *takes):
    """Give a phone that has recorded takes, each given by its subject, its label and its seconds."""
    phone = client(folder)
    for number, (subject, label, seconds) in enumerate(takes):
        time = np.arange(60 * seconds + 1) / 60 + number / 7
        phone.post("record", json=batch(time, label, take=f"{number:016x}", subject=subject)).raise_for_status()
        phone.post("end", json={"phone": ID, "take": f"{number:016x}", "until": 1000})
    return phone


def test_a_short_new_activity_blocks_nothing_and_spellings_are_one_activity(tmp_path):
    phone = recorded(tmp_path, ("Ann", "shake", 10), ("Ann", "Sway", 5), ("Ann", "sway", 5), ("me", "thrash", 6))
    state = phone.get("state", params={"subject": "ann"}).json()
    assert state["training"]["ready"]
    assert "thrash has 6 s" in state["training"]["advice"]
    assert [take["label"] for take in state["takes"]] == ["shake", "Sway", "Sway"]


def test_a_take_whose_file_was_removed_is_forgotten(tmp_path):
    phone = recorded(tmp_path, ("Ann", "shake", 10), ("Ann", "sway", 10))
    next(tmp_path.glob("sway*")).unlink()
    refusal = phone.post("train", json={"phone": ID}).json()
    assert "another activity besides shake" in refusal["error"]
    assert not refusal["passing"]


@pytest.mark.long
@pytest.mark.parametrize(
    "takes",
    [
        [("Ann", label, 8) for label in ("shake", "sway")],
        [("Ann", label, 3) for label in ("shake", "sway") * 3],
        [("Ann", "shake", 10), ("Ann", "sway", 10), ("Bob", "thrash", 9)],
    ],
    ids=["the least", "many short takes", "an activity of one person"],
)
def test_what_is_called_enough_can_be_trained_on(takes, tmp_path):
    recorded(tmp_path, *takes)
    plan = plan_for(Takes(tmp_path).every())
    assert plan.advice == "There is enough to train on."
    keys = {"data.name": "csv", "data.path": str(tmp_path), "output": str(tmp_path / ".run"), "sweep.trials": 4}
    run = swept("best", keys, plan.keys)
    assert run.summary["test"]["accuracy"]["mean"] > 0.9
