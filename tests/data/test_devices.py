"""Files in the layouts that apps and devices write. Every one holds the same known motion."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pytest
from helpers import harjax, read
from scipy.constants import g as G

from harjax import HarjaxError
from harjax.config.sections import WindowConfig
from harjax.data.channels import triads
from harjax.data.overview import overview, short_classes

SINCE = pd.Timestamp("2025-06-01 10:00")


def motion(rate=40, seconds=10):
    """The time, linear acceleration and total acceleration in m/s², and the rate of turn in rad/s."""
    t = np.arange(round(rate * seconds)) / rate
    waves = np.sin(2 * np.pi * t[:, None] + np.arange(6))
    return t, waves[:, :3], waves[:, :3] + np.array([0, G, 0]), waves[:, 3:]


T, LINEAR, ACC, GYRO = motion()


def named(pattern, values, axes="xyz"):
    return {pattern.format(axis): column for axis, column in zip(axes, values.T)}


def save(path, *parts, above="", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame = pd.DataFrame({name: column for part in parts for name, column in part.items()})
    path.write_text(above + frame.to_csv(index=False, **options))


def sensor(data, kind):
    (columns,) = triads(data.channels, kind)
    return data.signal[: data.bounds[1], list(columns)]


def said(data):
    return " ".join(overview(data)["warnings"])


@pytest.mark.parametrize("path", ["{0}_walk_{1}.csv", "{0}_walk_1/{1}.csv", "{1}/{0}_walk_1.csv"])
def test_a_file_for_each_sensor_is_joined_on_one_clock(path, tmp_path):
    fast, _, _, turning = motion(80)
    for who in "ab":
        save(tmp_path / path.format(who, "acc"), {"time": T}, named("{}", ACC))
        save(tmp_path / path.format(who, "gyro"), {"time": fast}, named("{}", turning))
    data = read(
        tmp_path, pattern="{subject}_{label}_*" + "/*" * (".csv" not in path.partition("/")[0] and path[1] == "0")
    )
    assert (data.subjects, data.classes, data.rate) == (("a", "b"), ("walk",), 40)
    np.testing.assert_allclose(sensor(data, "acc"), ACC, atol=1e-4)
    np.testing.assert_allclose(sensor(data, "gyro")[20:-20], GYRO[20:-20], atol=0.01)


def test_files_that_could_be_sensors_or_takes_are_pointed_out(tmp_path):
    for name, values in (("first", ACC), ("second", GYRO)):
        save(tmp_path / f"walk_{name}.csv", {"time": T}, named("{}", values))
    assert "two takes, or two sensors" in said(read(tmp_path, pattern="{label}_*.csv"))
    assert "two takes" not in said(read(tmp_path, pattern="{label}_{recording}.csv"))
    np.testing.assert_allclose(read(tmp_path, pattern="{label}_{sensor}.csv").signal, np.c_[ACC, GYRO], atol=1e-4)


def test_a_pattern_that_fits_twice_shows_both_readings_and_its_advice_works(tmp_path):
    for name in ("ann_walk_06_01", "bo_walk_07_02"):
        save(tmp_path / f"{name}.csv", {"time": T}, named("a{}", ACC))
    warning = said(read(tmp_path, pattern="{subject}_{label}_*.csv"))
    assert "subject 'ann_walk' and label '06'" in warning
    assert "subject 'ann' and label 'walk'" in warning
    data = read(tmp_path, pattern=warning.partition("second '")[2].partition("'")[0])
    assert (data.subjects, data.classes, data.notes.warnings) == (("ann", "bo"), ("walk",), [])


def test_blank_rows_separate_takes_but_a_stray_one_changes_nothing(tmp_path):
    rows = [",".join(map(str, row)) for row in ACC]

    def lengths(blanks, **keys):
        lines = [row + "\n" * (i + 1 in blanks) for i, row in enumerate(rows)]
        (tmp_path / "walk.csv").write_text("\n".join(["ax,ay,az", *lines, ""]))
        return list(np.diff(read(tmp_path, rate=40, **keys).bounds))

    assert lengths({100, 200, 300, 400}) == lengths({100, 130, 200, 300}) == [100] * 4
    assert lengths({137}) == lengths({200}) == lengths({100, 200, 300}, blank_rows="ignore") == [400]
    assert lengths({137}, blank_rows="split") == [137, 263]


def test_a_sensor_that_stops_early_does_not_cut_the_others(tmp_path):
    save(tmp_path / "Accelerometer.csv", {"Time (s)": T}, named("{} (m/s^2)", ACC, "XYZ"))
    save(tmp_path / "Gyroscope.csv", {"Time (s)": T[:80]}, named("{} (rad/s)", GYRO[:80], "XYZ"))
    data = read(tmp_path)
    np.testing.assert_allclose(data.signal, ACC, atol=1e-4)
    assert "gyro_x, gyro_y, gyro_z start late or stop early" in said(data)
    both = read(tmp_path, channels=["acc", "gyro"])
    assert both.signal.shape == (80, 6)
    assert "gyro_x, gyro_y, gyro_z cover only" in said(both)


def logger(folder, platform, standardised):
    clock = {"time": SINCE.value + (T * 1e9).round().astype("int64"), "seconds_elapsed": T}
    save(
        folder / "Metadata.csv",
        {"platform": [platform]},
        {} if standardised is None else {"standardisation": [standardised]},
    )
    return clock


@pytest.mark.parametrize(
    ("platform", "standardised", "sign"),
    [("android", False, 1), ("ios", True, 1), ("ios", False, -1), ("ios", None, -1)],
)
def test_every_phone_is_read_with_androids_signs(platform, standardised, sign, tmp_path):
    clock = logger(tmp_path, platform, standardised)
    for name, values in (("Accelerometer", sign * LINEAR), ("Gravity", sign * (ACC - LINEAR)), ("Gyroscope", GYRO)):
        save(tmp_path / f"{name}.csv", clock, named("{}", values[:, ::-1], "zyx"))
    data = read(tmp_path)
    for kind, values in (("acc", ACC), ("linear_acc", LINEAR), ("gyro", GYRO)):
        np.testing.assert_allclose(sensor(data, kind)[:399], values[:399], atol=1e-3)
    np.testing.assert_allclose(sensor(read(tmp_path, signs="as_written"), "acc")[:399], sign * ACC[:399], atol=1e-3)


@pytest.mark.parametrize(("file", "factor"), [("WristMotion", -1 / G), ("Headphone", -1 / G), ("WristMotion", 1)])
def test_a_watch_or_headphones(file, factor, tmp_path):
    parts = {"acceleration{}": factor * LINEAR, "gravity{}": factor * (ACC - LINEAR), "rotationRate{}": GYRO}
    clock = logger(tmp_path, "ios", factor == 1)
    save(tmp_path / f"{file}.csv", clock, *(named(name, values, "XYZ") for name, values in parts.items()))
    for kind, values in (("acc", ACC), ("gyro", GYRO)):
        np.testing.assert_allclose(sensor(read(tmp_path), kind)[:399], values[:399], atol=1e-3)


def test_a_stock_experiment_of_phyphox(tmp_path):
    size = {"Absolute (rad/s)": np.linalg.norm(GYRO, axis=1)}
    save(tmp_path / "turn/Raw Data.csv", {"Time (s)": T}, named("Gyroscope {} (rad/s)", GYRO), size)
    save(tmp_path / "turn/meta/device.csv", {"property": ["version"], "value": ["1.2"]})
    data = read(tmp_path, pattern="{label}")
    assert data.classes == ("turn",)
    np.testing.assert_allclose(sensor(data, "gyro"), GYRO, atol=1e-6)


def test_a_has_no_gravity_beside_a_g_force(tmp_path):
    save(tmp_path / "a.csv", {"time": T}, named("gF{}", ACC / G), named("a{}", LINEAR), named("w{}", GYRO))
    details = overview(read(tmp_path))["channel_details"]
    assert [(d["kind"], d["unit"]) for d in details[::3]] == [("acc", "g"), ("linear_acc", "m/s^2"), ("gyro", "rad/s")]
    assert (details[1]["mean"], details[3]["std"]) == pytest.approx((1, 0.5**0.5), abs=1e-4)


DATES = pd.Series(SINCE + pd.to_timedelta((T * 1000).round(), "ms"))
XYZ = named("acc_{}", ACC)
TABLE = pd.DataFrame({"time": T} | XYZ)
TEXT = TABLE.to_csv(index=False)
PAYLOAD = {"interval_ms": 25, "sensors": [{"name": n, "units": "m/s2"} for n in XYZ], "values": ACC.tolist()}
LAYOUTS = {
    "a clock under another name": lambda p: save(p, XYZ, {"uptime": 5000 + T * 1000}),
    "a colon before the milliseconds": lambda p: save(p, {"when": DATES.dt.strftime("%H:%M:%S:%f").str[:-3]}, XYZ),
    "no header": lambda p: save(p, {"t": DATES}, XYZ, header=False),
    "no header, and an epoch last": lambda p: save(p, XYZ, {"t": 1.75e12 + T * 1000}, header=False),
    "a rate above the header": lambda p: save(p, XYZ, above="Logger 7\nLow-pass filter,10 Hz\nSample rate,40 Hz\n"),
    "zero bytes above the header": lambda p: p.write_text("Serial:\0\0\0 12\nNotes:\0\0\n" + TEXT),
    "a semicolon after each row": lambda p: p.write_text(TEXT.replace("\n", ";\n")),
    "a dash among the units": lambda p: p.write_text(TEXT.replace("\n", "\n-,m/s2,m/s2,m/s2\n", 1)),
    **{
        f"{suffix}": lambda p, m=module, s=suffix: p.with_suffix(f".csv.{s}").write_bytes(m.compress(TEXT.encode()))
        for suffix, module in (("gz", gzip), ("bz2", bz2), ("xz", lzma))
    },
    "a workbook": lambda p: TABLE.to_excel(p.with_suffix(".xlsx"), index=False, startrow=2),
    "a workbook with dates": lambda p: TABLE.assign(time=DATES).to_excel(p.with_suffix(".xlsx"), index=False),
    "json": lambda p: p.with_suffix(".json").write_text(json.dumps({"signature": "0", "payload": PAYLOAD})),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout(layout, tmp_path):
    LAYOUTS[layout](tmp_path / "take.csv")
    data = read(tmp_path)
    assert data.rate == 40
    np.testing.assert_allclose(data.signal, ACC, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv.gz", gzip.compress(TEXT.encode())[:200], "damaged"),
        ("a.xlsx", b"PK\x03\x04 cut short", "not a workbook"),
        ("a.json", b"[1, 2]", "Edge Impulse"),
        ("a.csv", TEXT.encode() + b"\0\0", "row 402.*zero bytes"),
    ],
    ids=range(4),
)
def test_a_damaged_file_is_named(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(HarjaxError, match=f"{name}.*{message}"):
        read(tmp_path)


def test_files_whose_columns_and_units_differ(tmp_path):
    save(
        tmp_path / "a.csv",
        {"time": T, "light": GYRO[:, 0]},
        named("acc_{} (m/s²)", ACC),
        named("gyro_{} (rad/s)", GYRO),
    )
    save(tmp_path / "b.csv", {"time": T}, named("gyro_{} (°/s)", np.degrees(GYRO)), named("acc_{} (g)", ACC / G))
    data = read(tmp_path)
    np.testing.assert_allclose(data.signal, np.tile(np.c_[ACC, GYRO], (2, 1)), atol=1e-5)
    assert "Left out: light" in said(data)
    assert "Values in g were converted to m/s²" in said(data)


def test_a_class_shorter_than_the_window_is_named_with_a_window_that_fits(tmp_path):
    save(tmp_path / "a.csv", {"time": T, "label": np.tile(np.repeat(["walk", "trip"], [180, 20]), 2)}, XYZ)
    (warning,) = short_classes(read(tmp_path), WindowConfig(length=64))
    assert "'trip' gets no windows" in warning
    assert "window.length=20 window.step=10" in warning
    assert not short_classes(read(tmp_path), WindowConfig(length=20, step=10))


def test_the_command_shows_and_draws_what_was_read(tmp_path):
    save(tmp_path / "a.csv", {"time": T, "label": np.repeat(["$walk$", "run"], 200)}, named("acc_{} (m/s2)", ACC))
    shown = harjax("data", "best", "data.name=csv", f"data.path={tmp_path}", "--plot", tmp_path / "seen.svg").stdout
    assert any({"acc", "m/s2", "9.81", "0.707"} <= set(line.split()) for line in shown.splitlines()), shown
    assert "$walk$" in (tmp_path / "seen.svg").read_text()
