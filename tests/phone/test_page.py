"""The page in a real Chromium, whose sensors are emulated."""

import re
import time
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from helpers import read
from playwright.sync_api import expect
from serving import G, browser_samples, motion, serving

from harjax import load_run
from harjax.phone.workshop import latest_run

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
        self.page.on("request", lambda request: request.url.startswith(address) or self.errors.append(request.url))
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
        self.page.evaluate("document.querySelector('details').open = true")
        self.page.get_by_label("Countdown").fill("1")
        self.page.get_by_label("At the end").fill("1")
        self.page.get_by_role("button", name="Record").click()
        self.move_until(label, "#clock", "0 s")

    def stop(self):
        self.page.get_by_role("button", name="Stop").click()
        expect(self.page.get_by_role("button", name="Record")).to_be_visible(timeout=30_000)


def test_from_nothing_to_a_corrected_model_with_no_terminal(browser, tmp_path):
    with serving("--save", tmp_path, "--budget", 16) as server, Phone(browser, server.address, apple=True) as phone:
        page = phone.page
        expect(page.get_by_role("status")).to_have_text("Connected. Everything is saved.")
        phone.begin(MARKUP)
        phone.move_until(MARKUP, "#clock", "3 s")
        phone.stop()
        assert 30 < int(page.text_content("#rate").removesuffix(" Hz")) < 70
        page.get_by_role("button", name="Train").click()
        expect(page.get_by_role("alert")).to_contain_text(f"Each activity needs 8 s, and {MARKUP} has 2 s")

        for digit, label in enumerate(("shake", MARKUP)):
            names = {"phone": "0" * 16, "take": str(digit) * 16, "subject": "Ann", "label": label}
            samples = browser_samples(label, np.arange(900) / 60 + digit / 7)
            page.evaluate("body => ask('record', body)", names | {"samples": samples})
        page.reload()
        expect(page.get_by_label("Your name")).to_have_value("Ann")
        expect(page.locator("#takes .total").last).to_contain_text("shake15 s")

        for button in ("Train", "Cancel"):
            page.get_by_role("button", name=button).click()
        expect(page.locator("#advice")).to_contain_text("Cancelled")
        assert not list((tmp_path / ".runs").iterdir())
        page.get_by_role("button", name="Train").click()
        expect(page.get_by_role("progressbar")).to_be_visible()
        assert "already training" in page.evaluate("ask('train', {}).catch(error => error.message)")
        expect(page.locator("#advice")).to_contain_text("other seconds of the same people", timeout=300_000)

        page.get_by_role("button", name="Start").click()
        for label in ("shake", MARKUP):
            phone.move_until(label, "#activity", label)
        assert page.locator("#timeline i").count() >= 2 and not page.locator("img").count()
        began = time.monotonic()
        phone.move("thrash", lambda: time.monotonic() - began > 7.5 and page.text_content("#activity") == "unknown")
        page.get_by_role("button", name="That is wrong").click()
        page.get_by_label("Or another activity").fill("thrash")
        page.get_by_role("button", name="Teach it").click()
        phone.move_until("thrash", "#activity", "thrash")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

    assert not load_run(tmp_path / ".runs/0001").summary["subject_independent"] and "thrash" in read(tmp_path).classes
    assert latest_run(tmp_path).name == "0002"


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
            assert read(tmp_path).signal.size and len(read(tmp_path).signal) < 2 * read(tmp_path).rate
            phone.context.set_offline(False)
            phone.stop()
            data = read(tmp_path, max_gap=2)
            assert len(data.signal) / data.rate > 2.9 and data.signal[:, 1].mean() == pytest.approx(G, abs=0.5)
            assert np.abs(data.signal[:, 3:]).max() == pytest.approx(0.25, abs=0.02)


def test_a_take_outlives_a_restart_of_the_server(browser, tmp_path):
    with serving("--save", tmp_path) as first:
        phone = Phone(browser, first.address)
        phone.begin("sway")
        phone.move_until("sway", "#clock", "1 s")
    with phone:
        phone.move_until("sway", "#clock", "5 s")
        phone.page.get_by_role("button", name="Stop").click()
        expect(phone.page.get_by_role("status")).to_contain_text("The connection is lost")

        with serving("--save", tmp_path, port=urlsplit(first.address).port) as second:
            assert second.address == first.address
            expect(phone.page.get_by_role("button", name="Record")).to_be_visible(timeout=30_000)
    data = read(tmp_path, max_gap=2)
    assert len(data.signal) / data.rate > 3.9


def test_a_double_tap_discards_one_take_and_it_can_be_undone(browser, tmp_path):
    with serving("--save", tmp_path, "--http") as server:
        samples = browser_samples("sway", np.arange(120) / 60)
        for digit in "123":
            take = {"phone": "0" * 16, "take": digit * 16, "subject": "Ann", "label": "sway", "samples": samples}
            httpx.post(f"{server.address}/record", json=take).raise_for_status()
        before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

        with Phone(browser, server.address) as phone:
            phone.page.get_by_label("Your name").fill("Ann")
            button = phone.page.get_by_role("button", name="Discard").first
            button.scroll_into_view_if_needed()
            box = button.bounding_box()
            for _ in range(2):
                phone.page.mouse.click(box["x"] + box["width"] - 20, box["y"] + 10)
                phone.page.wait_for_timeout(150)
            undo = phone.page.get_by_role("button", name="Undo")
            expect(undo).to_be_enabled()
            assert sorted(path.stem[-1] for path in tmp_path.glob("[!.]*")) == ["2", "3"]

            undo.click()
            expect(phone.page.get_by_role("button", name="Discard")).to_have_count(3)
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
