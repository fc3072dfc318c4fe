import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, read, synthetic
from scipy.signal import firwin

from harjax import HarjaxError
from harjax.config.sections import DataConfig
from harjax.data.channels import channel
from harjax.data.loading import load_data
from harjax.data.overview import overview
from harjax.data.resampling import Resampler, resample
from harjax.text import to_utf8

FRAME = synthetic(("01", "007"), ("NA", "None", "Null", "0", "café"), 30)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
DATES = pd.Timestamp("2024-02-01 23:59:58") + pd.to_timedelta(FRAME.time, unit="s").dt.round("ms")


def saved(tmp_path, content, name="data.csv", **keys):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(tmp_path / name, **keys)


def assert_clean(data):
    assert (data.rate, data.subjects) == (50, ("01", "007"))
    assert [data.classes[i] for i in data.labels] == list(FRAME.label)
    np.testing.assert_allclose(data.signal, FRAME[CHANNELS], atol=1e-6)


def timed(time):
    return FRAME.assign(time=time).to_csv(index=False)


SAVED = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{repr(ending): CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n", "\r\r\n")},
    **{repr(separator): FRAME.to_csv(index=False, sep=separator) for separator in "\t| "},
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "declared separator": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "title": "Study 7, exported 2024-01-05,,,,,,,,\n# rate: 50\n\n" + CLEAN,
    "units row": f"{HEADER}\ns,,,g,g,g,rad/s,rad/s,rad/s\n{BODY}",
    "empty cells": CLEAN + ",,,,,,,,\n , , , , , , , , \n",
    "late trailing separator": CLEAN.rstrip() + ",,\n",
    "spaces": CLEAN.replace(",", " , "),
    "header case": f"{HEADER.upper().replace('_', ' ')}\n{BODY}",
    "label case": CLEAN.replace("café", "CAFÉ ", 3),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 9),
    "typographic minus": CLEAN.replace("-", "−"),
    "joined files": FRAME[:150].to_csv(index=False) + FRAME[150:].to_csv(index=False),
    "another separator in every row": FRAME.assign(note="left; loose | new").to_csv(index=False),
    "index": FRAME.to_csv(),
    "leaks": FRAME.assign(
        k=range(300), uptime_raw=FRAME.time * 3.7, code=pd.factorize(FRAME.label)[0], note="ok"
    ).to_csv(),
    "interleaved": FRAME.sort_values("time", kind="stable").to_csv(index=False),
    "newest first": FRAME.sort_values(["subject", "time"], ascending=False).to_csv(index=False),
    **{
        f"epoch {n}": timed((FRAME.time * 50).round().astype("int64") * (n // 50) + 1_700_000_000 * n)
        for n in (10**3, 10**6, 10**9)
    },
    "milliseconds": timed((FRAME.time * 1000).round()),
    "spreadsheet days": timed(45_000 + FRAME.time / 86_400),
    **{
        spelling: timed(DATES.dt.strftime(spelling))
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.%f+01:00",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%d.%m.%y %H:%M:%S,%f",
            "%d %b %Y %H:%M:%S.%f",
            "%H:%M:%S.%f",
            "%Y-%m-%d %H:%M:%S",
        )
    },
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it(how, tmp_path):
    assert_clean(saved(tmp_path, SAVED[how]))


def test_parquet_frames_and_arrays(tmp_path):
    assert_clean(saved(tmp_path, FRAME.assign(time=DATES).set_index("time").to_parquet(), "data.parquet"))
    assert_clean(load_data(DataConfig(), FRAME))
    arrays = [
        {"signal": part[CHANNELS].to_numpy(), "label": part.label, "subject": s}
        for s, part in FRAME.groupby("subject", sort=False)
    ]
    assert_clean(load_data(DataConfig(rate=50, channels=CHANNELS), arrays))


def test_named_columns_a_rate_and_an_encoding(tmp_path, caplog):
    frame = FRAME.drop(columns="time").rename(columns={"subject": "кто", "label": "что"})
    content, columns = frame.to_csv(index=False).replace("é", "e").encode("cp1251"), {"subject": "кто", "label": "что"}
    with pytest.raises(HarjaxError, match="кто"):
        saved(tmp_path, content, columns=columns)
    assert "read as windows-1252. If its names look wrong: Set data.encoding" in caplog.text
    with pytest.raises(HarjaxError, match=r"set data\.rate"):
        saved(tmp_path, content, encoding="cp1251", columns=columns)
    assert saved(tmp_path, content, encoding="cp1251", columns=columns, rate=50).subjects == ("01", "007")


def with_cell(value, row=200):
    frame = FRAME.astype({"acc_y": object})
    frame.loc[row - 2, "acc_y"] = value
    return frame.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("oops"), "row 200: 'oops' in column 'acc_y'"),
        (with_cell(np.inf), "row 200.*infinite"),
        (with_cell(1e300), "row 200.*too large"),
        ("title\n\n" + with_cell("x", 5), "row 7"),
        ("", "is empty"),
        (HEADER + "\n", "is empty"),
        (CLEAN + "1,2,3,4,5,6,7,8,9,10\n", "row 302.*more fields"),
        (CLEAN.replace("acc_y", "ACC X"), "two columns"),
        (CLEAN.replace(",007,", ",,", 1), "row 152: the subject"),
        (timed(range(300)), "steps of 1"),
        (FRAME.assign(acc_x="1,234").to_csv(index=False), "row 2.*ambiguous"),
    ],
    ids=range(11),
)
def test_faults_name_the_file_and_row(content, message, tmp_path):
    with pytest.raises(HarjaxError, match=rf"data\.csv.*{message}"):
        saved(tmp_path, content)


def test_a_tree_takes_names_from_paths_and_matches_columns_by_name(tmp_path):
    for (subject, label), part in FRAME.groupby(["subject", "label"]):
        (tmp_path / f"{label}_1").mkdir(exist_ok=True)
        part[["time", *(CHANNELS if subject == "007" else CHANNELS[::-1])]].to_csv(
            tmp_path / f"{label}_1/sub_{subject}.csv", index=False
        )
    data = read(tmp_path, pattern="{label}_*/sub_{subject}.csv")
    for subject, (start, stop) in zip(data.subjects, data.spans()):
        part = FRAME[(FRAME.subject == subject) & (FRAME.label == data.classes[data.labels[start]])]
        np.testing.assert_allclose(data.signal[start:stop], part[[c.name for c in data.channels]], atol=1e-6)
    FRAME[["time", "acc_x"]].rename(columns={"acc_x": "pulse"}).to_csv(tmp_path / "NA_1/sub_9.csv", index=False)
    warnings = read(tmp_path, pattern="{label}_*/sub_{subject}.csv").notes.warnings
    assert any("sub_9.csv has no motion" in warning for warning in warnings)
    elsewhere = {name: f"ankle_{name}" for name in CHANNELS}
    FRAME[["time", *CHANNELS]].rename(columns=elsewhere).to_csv(tmp_path / "NA_1/sub_9.csv", index=False)
    with pytest.raises(HarjaxError, match=r"sub_9\.csv, header row.*differ"):
        read(tmp_path, pattern="{label}_*/sub_{subject}.csv")


@pytest.mark.parametrize("clock", ["seconds", "epoch ms", "since the start"])
def test_labels_from_intervals(clock, tmp_path):
    def on_clock(seconds):
        return seconds if clock == "seconds" else (1.7e12 + seconds * 1000).round().astype("int64")

    spans = FRAME.groupby(["subject", "label"]).time.agg(start="min", end=lambda t: t.max() + 0.02)
    (spans if clock == "since the start" else spans.apply(on_clock)).to_csv(tmp_path / "labels.csv")
    FRAME.drop(columns="label").assign(time=on_clock(FRAME.time)).to_csv(tmp_path / "data.csv", index=False)
    assert_clean(read(tmp_path, intervals=str(tmp_path / "labels.csv")))


def test_short_gaps_are_filled_and_long_ones_cut():
    time = np.r_[0:100, 103:200, 300:400, 0:100] / 50
    frame = pd.DataFrame({"time": time, "x": 2 * time, "label": "a"})
    frame.loc[50, "x"] = frame.loc[330:370, "x"] = np.nan
    data = load_data(DataConfig(), frame)
    assert list(np.diff(data.bounds)) == [200, 100, 33, 26]
    np.testing.assert_allclose(data.signal[:200, 0], np.arange(200) / 25, atol=1e-5)
    assert [overview(data)[key] for key in ("filled_samples", "skipped_rows", "gaps")] == [4, 41, 3]
    said = "41 rows were skipped. 4 samples were filled in. 3 new recordings were started at a long gap"
    assert said in " ".join(overview(data)["warnings"])
    once = load_data(DataConfig(), FRAME.drop(index=50))
    assert "1 sample was filled in." in overview(once)["warnings"]


@pytest.mark.parametrize("ratio", [1.02, 2, 6.4])
def test_the_filter_against_aliasing_is_scipys(ratio):
    taps = Resampler(50 * ratio, 50).taps
    np.testing.assert_allclose(taps, firwin(len(taps), 0.85 / ratio, window=("kaiser", 6.0)), atol=1e-12)


@pytest.mark.parametrize("source", [200, 98, 30])
def test_resampling_keeps_slow_waves_removes_fast_ones_and_streams_alike(source):
    t = np.arange(10 * source) / source
    signal = (np.sin(2 * np.pi * t) + (source > 50) * np.sin(2 * np.pi * 40 * t))[:, None]
    whole, _ = resample(signal, source, 50)
    np.testing.assert_allclose(whole[25:-25, 0], np.sin(2 * np.pi * np.arange(len(whole)) / 50)[25:-25], atol=0.01)
    live = Resampler(source, 50)
    pieces = np.concatenate([live.push(piece) for piece in np.split(signal, [1, 2, 9, 100, 101, 250])])
    assert len(whole) - len(pieces) <= 13
    np.testing.assert_allclose(pieces, whole[: len(pieces)], atol=1e-6)
    assert load_data(DataConfig(rate=50), pd.DataFrame({"time": t, "x": signal[:, 0]})).signal == pytest.approx(
        whole, abs=1e-5
    )


def test_null_is_kept_dropped_or_left_out_of_the_score():
    kept, dropped, ignored = (load_data(DataConfig(null_class=how), FRAME) for how in ("keep", "drop", "ignore"))
    assert kept.unscored is None
    assert ignored.classes[ignored.unscored] == "Null"
    assert "Null" not in dropped.classes
    assert (dropped.labels < 0).sum() == 60


def test_warnings_that_matter():
    twin = FRAME[FRAME.subject == "01"].assign(subject="1", label="lonely")
    warnings = " ".join(overview(load_data(DataConfig(), pd.concat([FRAME, twin]).assign(acc_z=1.0)))["warnings"])
    for words in (
        "Only subject 1 has the class 'lonely'",
        "acc_z are constant",
        "filed under two subjects",
        "01, 1 count as different",
    ):
        assert words in warnings


def test_an_archive_writes_nothing_and_may_not_explode(tmp_path):
    (tmp_path / "inner").mkdir()
    with zipfile.ZipFile(tmp_path / "inner/a.zip", "w") as archive:
        archive.writestr("../escaped.csv", CLEAN)
    assert_clean(read(tmp_path / "inner/a.zip"))
    assert [path.name for path in tmp_path.rglob("*.*")] == ["a.zip"]
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", b"0" * 70 * 2**20)
    with pytest.raises(HarjaxError, match="expands to more than"):
        read(tmp_path / "bomb.zip")
    with pytest.raises(HarjaxError, match="damaged"):
        saved(tmp_path, b"PK\x03\x04 cut short", "cut.zip")


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("ax", ("acc", "", "x")),
        ("wz", ("gyro", "", "z")),
        ("userAcceleration.y", ("linear_acc", "", "y")),
        ("x_wrist_acc", ("acc", "wrist", "x")),
        ("gyrAnkleZ", ("gyro", "ankle", "z")),
        ("Magnetic Field x (µT)", ("mag", "", "x")),
        ("gFx", ("acc", "", "x")),
        ("gyroRotationY(rad/s)", ("gyro", "", "y")),
        ("motionUserAccelerationZ(G)", ("linear_acc", "", "z")),
        ("Shimmer_9F_Accel_LN_X_CAL", ("acc", "shimmer9f", "x")),
        ("accuracy", ("", "", "")),
        ("index", ("", "", "")),
    ],
)
def test_channel_names(name, meaning):
    assert (channel(name).kind, channel(name).place, channel(name).axis) == meaning


def test_a_large_file_names_the_row_of_a_late_fault(tmp_path):
    content = HEADER + "\n" + BODY * 1000
    assert saved(tmp_path, content).subjects[::1000] == ("01", "007")
    for fault, message in (("0,01,NA,1,1,1,1,1,x", "'x'"), ("0,01,NA,1,1,1,1,1,1,1", "more fields")):
        with pytest.raises(HarjaxError, match=f"row 300002.*{message}"):
            saved(tmp_path, content + fault)


def test_a_file_that_is_left_out_or_has_no_labels_is_named(tmp_path):
    for name in ("take_a.csv", "notes.csv"):
        (tmp_path / name).write_text(CLEAN)
    FRAME.drop(columns="label").to_csv(tmp_path / "take_b.csv", index=False)
    warnings = " ".join(read(tmp_path, pattern="take_*.csv").notes.warnings)
    assert "leaves 1 file unread: notes.csv" in warnings
    assert "1 file will be unlabelled: take_b.csv" in warnings


def test_text_that_is_not_unicode_is_read_with_a_warning_that_names_the_encoding(caplog):
    rows = ["time,label,x", *(f"{i},été,0.5" for i in range(5000))]
    assert to_utf8("\n".join(rows).encode("cp1252"), "a.csv").decode().splitlines() == rows
    assert "a.csv is not UTF-8, and was read as windows-1252" in caplog.text


@pytest.mark.parametrize(("saved_as", "given"), [("cp1251", "cp1251"), ("utf-8-sig", "cp1251"), ("utf-16-le", None)])
def test_a_given_encoding_or_a_marked_one_is_read_in_silence(saved_as, given, caplog):
    assert to_utf8("1,бег,0.5".encode(saved_as), "a.csv", given).decode() == "1,бег,0.5"
    assert not caplog.text
