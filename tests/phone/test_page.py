"""The page in a real Chromium, whose sensors are emulated."""

import os
import re
import shutil
import time
import zipfile
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from helpers import read, swept
from playwright.sync_api import expect
from serving import G, browser_samples, motion, serving

from harjax import load_run
from harjax.phone.lineage import latest_run, lineage_of

pytestmark = [pytest.mark.xdist_group("phone"), pytest.mark.long]

IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) AppleWebKit/605.1.15 Version/18.0 Mobile Safari/604.1"
SENSORS = ("accelerometer", "linear-acceleration", "gyroscope")
MARKUP = "<img src=x> sway"


class Phone:
    def __init__(self, browser, address, apple=False, permission="granted"):
        self.context = browser.new_context(
            viewport={"width": 390, "height": 844}, ignore_https_errors=True, user_agent=IPHONE if apple else None
        )
        self.page, self.sign, self.errors = self.context.new_page(), -1 if apple else 1, []
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.requests = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.origin = address.rpartition("/")[0]
        if apple:  # Safari asks only inside a tap
            answer = f"navigator.userActivation.isActive ? '{permission}' : 'denied'"
            self.page.add_init_script(f"DeviceMotionEvent.requestPermission = async () => {answer}")
        self.devtools = self.context.new_cdp_session(self.page)
        for sensor in SENSORS:
            self.devtools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": sensor})
        self.page.goto(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()
        assert not self.errors
        assert all(self.origin in url for url in self.requests)

    def move(self, label, until):
        deadline = time.monotonic() + 180
        while not until():
            assert time.monotonic() < deadline, self.page.inner_text("body")
            linear, gravity, turn = (each[0] for each in motion(label, [time.monotonic()]))
            for sensor, values in zip(SENSORS, (self.sign * (linear + gravity), self.sign * linear, turn)):
                reading = {"type": sensor, "reading": {"xyz": dict(zip("xyz", values))}}
                self.devtools.send("Emulation.setSensorOverrideReadings", reading)
            time.sleep(0.01)

    def move_until(self, label, element, text):
        self.move(label, lambda: self.page.text_content(element) == text)

    def begin(self, label):
        self.page.get_by_label("Your name").fill("Ann")
        self.page.get_by_label("Activity", exact=True).fill(label)
        self.page.get_by_label("Countdown").fill("1")
        self.page.get_by_label("At the end").fill("1")
        self.tap("Record")
        self.move_until(label, "#clock", "0 s")

    def stop(self):
        self.tap("End take")
        expect(self.button("Record")).to_be_enabled(timeout=30_000)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def tap(self, name):
        """Tap twice, as a hasty finger does. The second tap lands on whatever is there by then."""
        button = self.button(name).first
        expect(button).to_be_enabled(timeout=30_000)
        self.page.wait_for_timeout(550)
        button.scroll_into_view_if_needed()
        box = button.bounding_box()
        for _ in range(2):
            self.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            self.page.wait_for_timeout(120)

    def places(self):
        """Give where the controls above the list of takes are on the page."""
        return self.page.evaluate(
            """[...document.querySelectorAll("main button[id], main input")]
                .map((control) => Math.round(control.getBoundingClientRect().top + scrollY))"""
        )

    def move_for(self, label, seconds):
        began = time.monotonic()
        self.move(label, lambda: time.monotonic() - began > seconds)

    def look(self, name):
        if os.environ.get("HARJAX_SCREENSHOTS"):
            self.page.screenshot(path=f"{os.environ['HARJAX_SCREENSHOTS']}/{name}.png")


def upload(address, *labels, seconds=15):
    for digit, label in enumerate(labels):
        names = {"phone": "0" * 16, "take": str(digit) * 16}
        samples = browser_samples(label, np.arange(60 * seconds) / 60 + digit / 7)
        take = names | {"subject": "Ann", "label": label, "samples": samples}
        httpx.post(f"{address}/record", json=take, verify=False).raise_for_status()
        httpx.post(f"{address}/end", json=names | {"until": 1000}, verify=False).raise_for_status()


@pytest.fixture(scope="module")
def trained(browser, tmp_path_factory):
    """A folder in which the page went from nothing to a model, with no terminal and with no control moving."""
    folder = tmp_path_factory.mktemp("takes")
    with serving("--save", folder, "--budget", 16) as server:
        phone = Phone(browser, server.address, apple=True)
        page = phone.page
        expect(page.get_by_role("status")).to_have_text("Connected. Everything is saved.")
        expect(phone.button("Record")).to_be_visible()
        places = phone.places()
        phone.look("1 before")
        phone.begin(MARKUP)
        phone.move_until(MARKUP, "#clock", "3 s")
        assert phone.places() == places
        phone.stop()
        phone.tap("Train")
        expect(page.get_by_role("alert")).to_contain_text(f"need 8 s each, and {MARKUP} has")
        expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
        phone.look("2 refused")

        upload(server.address, "shake", MARKUP)
        page.reload()
        expect(page.get_by_label("Your name")).to_have_value("Ann")
        expect(page.locator("#totals li").last).to_contain_text("shake15 s", timeout=30_000)
        for button in ("Train", "Cancel"):
            phone.tap(button)
        expect(page.locator("#advice")).to_contain_text("Cancelled")
        assert not list((folder / ".runs").glob("0*"))
        phone.tap("Train")
        expect(page.locator("#advice")).to_contain_text("Training.")
        expect(page.get_by_role("progressbar")).to_be_in_viewport()

    with phone, serving("--save", folder, "--budget", 16, port=urlsplit(server.address).port):
        expect(page.locator("#advice")).to_contain_text("stopped before the training had ended", timeout=30_000)
        phone.tap("Train")
        expect(page.locator("#advice")).to_contain_text("other seconds of the same people", timeout=300_000)
        expect(phone.button("Start")).to_be_enabled()
        assert phone.places() == places
    assert not load_run(latest_run(folder)).summary["subject_independent"]
    return folder


def test_it_recognises_in_the_page_and_corrections_outlast_the_server(browser, trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "takes")
    with serving("--save", folder) as server:
        phone = Phone(browser, server.address, apple=True)
        page = phone.page
        with page.expect_download() as download:
            phone.tap("Download model")
        assert "model/model.wasm" in zipfile.ZipFile(download.value.path()).namelist()

    phone.tap("Start")
    for label in (MARKUP, "shake"):
        phone.move_until(label, "#activity", label)
    phone.move("shake", lambda: re.search(r"1\d repetitions", page.text_content("#confidence")))
    phone.look("3 recognising")
    assert page.locator("#timeline i").count() >= 2
    assert not page.locator("img").count()
    assert not any("recognise" in url for url in phone.requests)

    phone.move_for("thrash", 4)
    phone.tap("That is wrong")
    phone.look("4 correcting")
    page.get_by_label("Or another activity").fill("thrash")
    phone.tap("Teach it")
    expect(page.get_by_role("status")).to_contain_text("A change is not yet saved")

    with phone, serving("--save", folder, port=urlsplit(server.address).port):
        expect(page.get_by_role("status")).to_have_text("Connected. Everything is saved.", timeout=30_000)
        correction = read(next(folder.glob("thrash_me_*")), max_gap=2)
        assert len(correction.signal) / correction.rate > 2
        assert correction.signal[: round(correction.rate / 2), 0].std() > 100  # none of it is of the shaking before

        phone.move_for("thrash", 3)
        phone.tap("That is wrong")
        page.get_by_label("Or another activity").fill("thrash")
        phone.tap("Teach it")
        phone.move("thrash", lambda: len(lineage_of(folder, None).taught) == 2)
        phone.move_until("thrash", "#activity", "thrash")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        expect(page.locator("#takes li")).to_have_count(2)
        phone.look("5 takes")
        for button in phone.button("Discard").all():
            button.click()
            page.wait_for_timeout(550)
        phone.move_until("thrash", "#activity", "unknown")
        expect(page.locator("#legend")).not_to_contain_text("thrash")


def test_a_model_that_cannot_be_exported_is_served(browser, trained, tmp_path):
    keys = {"data.name": "csv", "data.path": str(trained), "output": str(tmp_path), "split.kind": "blocks"}
    swept({"model.name": "forest", "window.length": 60, "split.folds": 3, "sweep.trials": 1}, keys)
    with serving(tmp_path) as server, Phone(browser, server.address) as phone:
        phone.tap("Start")
        phone.move_for("thrash", 6)
        phone.move_until("shake", "#activity", "shake")
        expect(phone.page.get_by_role("alert")).to_be_hidden()
        expect(phone.page.get_by_role("status")).to_have_text("Connected.")
        expect(phone.button("Download model")).to_be_disabled()


def test_seconds_that_a_revoked_address_loses_are_not_called_saved(browser, tmp_path):
    with serving("--save", tmp_path) as first:
        phone = Phone(browser, first.address)
        phone.begin("sway")
    with phone, serving("--save", tmp_path, "--new-address", port=urlsplit(first.address).port):
        expect(phone.page.get_by_role("status")).to_contain_text("s could not be saved", timeout=30_000)
        expect(phone.page.get_by_role("status")).not_to_contain_text("Everything")


def test_the_clock_of_a_take_stops_with_the_sensors(browser, tmp_path):
    with serving("--save", tmp_path, "--http") as server, Phone(browser, server.address) as phone:
        phone.page.evaluate("addEventListener('devicemotion', (e) => window.off && e.stopImmediatePropagation())")
        phone.begin("sway")
        phone.page.evaluate("window.off = true")
        expect(phone.page.locator("#doing")).to_contain_text("No motion arrives")
        clock = phone.page.text_content("#clock")
        phone.page.wait_for_timeout(1500)
        assert phone.page.text_content("#clock") == clock


def test_refused_permission_an_iphones_signs_and_a_dropped_connection(browser, tmp_path):
    with serving("--save", tmp_path, "--http") as server:
        with Phone(browser, server.address, apple=True, permission="denied") as phone:
            phone.page.get_by_label("Your name").fill("Ann")
            phone.page.get_by_role("button", name="walk").click()
            phone.page.get_by_role("button", name="Record").click()
            expect(phone.page.get_by_role("alert")).to_contain_text("Permission to use the motion sensors was refused")
        with Phone(browser, server.address, apple=True) as phone:
            phone.begin("sway")
            phone.move_until("sway", "#clock", "1 s")
            phone.context.set_offline(True)
            phone.move_until("sway", "#clock", "4 s")
            expect(phone.page.get_by_role("status")).to_contain_text(re.compile(r"is lost. [2-9] s are not yet saved"))
            assert read(tmp_path).signal.size
            assert len(read(tmp_path).signal) < 2 * read(tmp_path).rate
            phone.context.set_offline(False)
            phone.stop()
            data = read(tmp_path, max_gap=2)
            assert len(data.signal) / data.rate > 2.9
            assert data.signal[:, 1].mean() == pytest.approx(G, abs=0.5)
            assert np.abs(data.signal[:, 3:]).max() == pytest.approx(0.25, abs=0.02)


def test_a_take_outlives_a_restart_of_the_server(browser, tmp_path):
    with serving("--save", tmp_path) as first:
        phone = Phone(browser, first.address)
        phone.begin("sway")
        phone.move_until("sway", "#clock", "1 s")
    with phone:
        phone.move_until("sway", "#clock", "5 s")
        phone.tap("End take")
        expect(phone.page.get_by_role("status")).to_contain_text("The connection is lost")

        with serving("--save", tmp_path, port=urlsplit(first.address).port) as second:
            assert second.address == first.address
            expect(phone.button("Record")).to_be_enabled(timeout=30_000)
    data = read(tmp_path, max_gap=2)
    assert len(data.signal) / data.rate > 3.9


def test_a_double_tap_discards_one_take_and_it_can_be_undone_after_a_reload(browser, tmp_path):
    with serving("--save", tmp_path, "--http") as server:
        upload(server.address, "sway", "sway", "sway", seconds=2)
        before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        with Phone(browser, server.address) as phone:
            phone.page.get_by_label("Your name").fill("Ann")
            phone.tap("Discard")
            expect(phone.button("Undo").first).to_be_enabled()
            assert sorted(path.stem[-1] for path in tmp_path.glob("[!.]*")) == ["1", "2"]

            phone.page.reload()
            phone.tap("Undo")
            expect(phone.button("Discard").first).to_be_enabled()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_wake_lock_is_asked_for_before_the_permission(browser, tmp_path):
    with serving("--save", tmp_path, "--http") as server, Phone(browser, server.address) as phone:
        phone.page.evaluate(
            """() => {
              window.calls = [];
              navigator.wakeLock.request = async () => (calls.push("lock"), { release: () => calls.push("release") });
              DeviceMotionEvent.requestPermission = async () => (calls.push("permission"), "granted");
            }"""
        )
        phone.begin("sway")
        assert phone.page.evaluate("calls") == ["lock", "permission"]
        phone.stop()
        assert phone.page.evaluate("calls") == ["lock", "permission", "release"]
