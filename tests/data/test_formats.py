"""One contract for every format of file, and what is passed over or refused."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import read

from harjax import HarjaxError
from harjax.data.tabular.formats import FORMATS

SIGNAL = np.random.default_rng(0).integers(-64, 64, (80, 3)) / 64
FRAME = pd.DataFrame(SIGNAL, columns=list("xyz"))


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def cwa():
    """One header and one block of an Axivity AX3, at 50 Hz, with three 16-bit axes in 1/256 g."""
    header = bytearray(b"MD" + (1020).to_bytes(2, "little") + bytes(1020))
    header[36] = 0x49
    block = bytearray(b"AX" + (508).to_bytes(2, "little") + bytes(508))
    block[14:18] = (24 << 26 | 3 << 22 | 4 << 17 | 8 << 12).to_bytes(4, "little")
    block[24:26] = 0x49, 0x32
    block[28:30] = (80).to_bytes(2, "little")
    block[30:510] = (256 * SIGNAL).astype("<i2").tobytes()
    block[510:] = (-int(np.frombuffer(block, "<u2").sum()) % 2**16).to_bytes(2, "little")
    return bytes(header + block)


PAYLOAD = {"interval_ms": 20, "sensors": [{"name": axis} for axis in "xyz"], "values": SIGNAL.tolist()}
FILES = {
    "parquet": ("a.parquet", FRAME.to_parquet()),
    "loggers": ("a.cwa", cwa()),
    "arrays": ("a.npy", written(lambda file: np.save(file, SIGNAL))),
    "edge_impulse": ("a.json", json.dumps({"payload": PAYLOAD}).encode()),
    "microbit": ("a.json", json.dumps([{"name": "wave", "recordings": [{"data": FRAME.to_dict("list")}]}]).encode()),
    "workbook": ("a.xlsx", written(lambda file: FRAME.to_excel(file, index=False))),
    "empatica": (
        "ACC.csv",
        b"1.7e9\n".replace(b"1.7e9", b", ".join([b"1700000000.000000"] * 3))
        + b"50.0, 50.0, 50.0\n"
        + (64 * FRAME).astype(int).to_csv(index=False, header=False).encode(),
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_read_alone_in_a_folder_and_in_an_archive_and_damage_is_named(name, tmp_path):
    file, content = FILES[name]
    (tmp_path / "folder").mkdir()
    for other, text in {file: content, "README.txt": b"About this, and that.", "photo.jpg": b"\xff\xd8"}.items():
        (tmp_path / "folder" / other).write_bytes(text)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr(file, content)
    for path in (tmp_path / "folder" / file, tmp_path / "all.zip", tmp_path / "folder"):
        data = read(path, rate=50)
        np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-6)
    assert all(other in " ".join(data.notes.warnings) for other in ("README.txt", "photo.jpg"))

    (tmp_path / file).write_bytes(content[: 60 if name == "empatica" else len(content) // 2] + b"\0" * 9)
    with pytest.raises(HarjaxError, match=file):
        read(tmp_path / file, rate=50)


@pytest.mark.parametrize(
    ("file", "rate", "seconds", "channels"),
    [
        ("axivity_ax3.cwa", 100, 36.4, 3),
        ("axivity_ax6.cwa", 100, 12.1, 6),
        ("actigraph.gt3x", 60, 81, 3),
        ("geneactiv.bin", 60, 100, 3),
    ],
)
def test_real_loggers_files(real, file, rate, seconds, channels):
    data = read(real / "devices" / file)
    assert (data.rate, len(data.signal) / data.rate) == pytest.approx((rate, seconds), rel=0.02)
    assert data.signal.shape[1] == channels and data.channels[0].unit == "g" and data.origins[0] > 1.5e9


def test_a_logger_that_gives_no_samples_is_said_to(real):
    with pytest.raises(HarjaxError, match=r"idle_sleep\.gt3x gives no samples"):
        read(real / "devices/actigraph_idle_sleep.gt3x")


def test_a_download_of_edge_impulse_has_its_labels(tmp_path):
    ranges = [{"startIndex": 0, "endIndex": 29, "label": "up"}, {"startIndex": 30, "endIndex": 79, "label": "down"}]
    labels = {"1.json": {"type": "label", "label": "up"}, "2.json": {"type": "multi-label", "labels": ranges}}
    (tmp_path / "training").mkdir()
    for name in labels:
        (tmp_path / "training" / name).write_bytes(FILES["edge_impulse"][1])
    entries = [{"path": name, "label": label} for name, label in labels.items()]
    (tmp_path / "training/info.labels").write_text(json.dumps({"files": entries}))
    data = read(tmp_path)
    assert [data.classes[label] for label in data.labels] == ["up"] * 110 + ["down"] * 50


def test_a_list_of_participants_and_an_empty_file_are_passed_over_by_name(tmp_path):
    FRAME.assign(time=np.arange(80) / 50).to_csv(tmp_path / "take.csv", index=False)
    (tmp_path / "people.csv").write_text("who,score\nann,3\nbo,1\n")
    (tmp_path / "empty.csv").touch()
    data = read(tmp_path)
    assert len(data.signal) == 80 and "were not read: empty.csv, people.csv" in " ".join(data.notes.warnings)


def test_many_small_files_read_together_give_what_each_gives_alone(tmp_path, monkeypatch):
    for number in range(60):
        frame = (FRAME + number)[: 20 + number].assign(time=lambda own: np.arange(len(own)) / 50)
        frame.to_csv(tmp_path / f"{'ab'[number % 2]}_p{number % 3}_{number}.csv", index=False)
    together = read(tmp_path, pattern="{label}_{subject}_*.csv")
    monkeypatch.setattr("harjax.data.tabular.small_files._LEAST_FILES", 99)
    alone = read(tmp_path, pattern="{label}_{subject}_*.csv")
    assert together.digest() == alone.digest() and together.names == alone.names and len(alone.names) == 60

    monkeypatch.undo()
    (tmp_path / "a_p0_0.csv").write_text("x,y,z,time\n1,2,3,0\n1,2,3,0.02\n1,oops,3,0.04\n")
    with pytest.raises(HarjaxError, match=r"a_p0_0\.csv, row 4"):
        read(tmp_path)
