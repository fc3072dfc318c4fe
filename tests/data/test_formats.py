"""One contract for every format of file, and what is passed over or refused."""

import io
import json
import struct
import zipfile

import edfio
import numpy as np
import pandas as pd
import pytest
from helpers import read
from scipy.io import savemat

from harjax import HarjaxError
from harjax.config.sections import SplitConfig, WindowConfig
from harjax.data.splits import make_folds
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


def gt3x(layout, signal=SIGNAL):
    """An ActiGraph's file at 50 Hz, with 256 counts a g."""
    counts = (256 * signal).astype("<i2")

    def packed(part):
        bits = "".join(f"{count & 0xFFF:012b}" for count in part[:, [1, 0, 2]].ravel().tolist())
        return int(bits, 2).to_bytes(len(bits) // 8)

    log = b""
    for second, first in enumerate(range(0, len(counts), 50)):
        part = counts[first : first + 50]
        payload = part.tobytes() if layout == 26 else packed(part)
        record = struct.pack("<BBIH", 0x1E, 26 * (layout == 26), 1_710_403_200 + second, len(payload)) + payload
        log += record + bytes([255 ^ np.bitwise_xor.reduce(list(record))])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(*(("activity.bin", packed(counts)) if layout == "old" else ("log.bin", log)))
        archive.writestr("info.txt", "Serial Number: TAS1\r\nSample Rate: 50\r\nStart Date: 638460000000000000\r\n")
    return buffer.getvalue()


def hdf5(arrays, **attributes):
    buffer = io.BytesIO()
    with pytest.importorskip("h5py").File(buffer, "w") as file:
        file.update(arrays)
        file.attrs.update(attributes)
    return buffer.getvalue()


def edf(*others, **options):
    scale = {"physical_range": (-8, 8), "digital_range": (-2048, 2048), "physical_dimension": "g"}
    signals = [edfio.EdfSignal(values, 50, label=f"Acc {axis}", **scale) for axis, values in zip("XYZ", SIGNAL.T)]
    return edfio.Edf([*signals, *others], data_record_duration=0.2, **options).to_bytes()


def takes_as_lines(takes, labels):
    lines = [":".join([*(",".join(map(str, row)) for row in take.T), label]) for take, label in zip(takes, labels)]
    return "\n".join(["# About it", "@problemName moves", "@classLabel true Up down", "@data", *lines, ""]).encode()


PAYLOAD = {"interval_ms": 20, "sensors": [{"name": axis} for axis in "xyz"], "values": SIGNAL.tolist()}
FILES = {
    "parquet": ("a.parquet", FRAME.to_parquet()),
    "loggers": ("a.cwa", cwa()),
    "arrays": ("a.npy", written(lambda file: np.save(file, SIGNAL))),
    "actigraph": ("a.gt3x", gt3x(26)),
    "matlab": ("a.mat", written(lambda file: savemat(file, {"acc": SIGNAL}))),
    "hdf5": ("a.h5", hdf5({"acc": SIGNAL})),
    "edf": ("a.edf", edf()),
    "takes_as_lines": ("a.ts", takes_as_lines([SIGNAL], ["Up"])),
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

    (tmp_path / file).write_bytes(
        content[: 60 if name in ("empatica", "arrays", "edf") else len(content) // 2] + b"\0" * 9
    )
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
    assert data.signal.shape[1] == channels
    assert data.channels[0].unit == "g"
    assert data.origins[0] > 1.5e9


def test_an_actigraphs_twelve_bits_are_those_that_actfast_reads(real):
    expected = pytest.importorskip("actfast").read(real / "devices/actigraph.gt3x")["timeseries"]["acceleration"]
    np.testing.assert_allclose(read(real / "devices/actigraph.gt3x").signal, expected["acceleration"], atol=1e-6)


def test_a_real_actigraph_link_shows_gravity_between_its_sleeps(real):
    data = read(real / "devices/actigraph_idle_sleep.gt3x")
    assert len(data.names) > 1
    assert np.median(np.linalg.norm(data.signal, axis=1)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("layout", [0, 26, "old"])
def test_each_layout_of_an_actigraph(layout, tmp_path):
    (tmp_path / "a.gt3x").write_bytes(gt3x(layout))
    data = read(tmp_path / "a.gt3x")
    np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-6)
    assert data.origins == (1_710_403_200,)


def test_an_array_that_was_cut_off_gives_its_whole_rows(tmp_path):
    (tmp_path / "a.npy").write_bytes(FILES["arrays"][1][: -10 * SIGNAL[0].nbytes - 1])
    data = read(tmp_path / "a.npy", rate=50)
    np.testing.assert_allclose(data.signal, SIGNAL[:-11], atol=1e-6)
    assert "ends early" in " ".join(data.notes.warnings)


@pytest.mark.parametrize("ending", ["mat", "h5", "npz"])
def test_named_arrays_give_sensors_labels_and_the_rate(ending, tmp_path):
    arrays = {"acc": SIGNAL, "gyro": SIGNAL.T, "activity": np.repeat([1, 2], 40), "Fs": 50.0, "subject": "ann"}
    writers = {"mat": lambda file: savemat(file, {"study": arrays}), "npz": lambda file: np.savez(file, **arrays)}
    (tmp_path / f"a.{ending}").write_bytes(hdf5(arrays) if ending == "h5" else written(writers[ending]))
    data = read(tmp_path / f"a.{ending}")
    np.testing.assert_allclose(data.signal, np.hstack([SIGNAL, SIGNAL]), atol=1e-6)
    assert [channel.kind for channel in data.channels] == ["acc"] * 3 + ["gyro"] * 3
    assert (data.rate, data.subjects, data.classes) == (50, ("ann",), ("1", "2"))


def test_a_pattern_names_the_groups_of_an_hdf5_file(tmp_path):
    (tmp_path / "a.h5").write_bytes(hdf5({"ann/walk/acc": SIGNAL, "bob/run/acc": 2 * SIGNAL}, sampling_rate=50))
    data = read(tmp_path / "a.h5", pattern="{subject}/{label}")
    assert (data.rate, data.subjects, data.classes) == (50, ("ann", "bob"), ("run", "walk"))


def test_takes_and_their_labels_as_x_and_y(tmp_path):
    np.savez(tmp_path / "a.npz", X=SIGNAL.reshape(4, 20, 3).transpose(0, 2, 1), y=["a", "b", "a", "b"])
    data = read(tmp_path / "a.npz", rate=50)
    np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-6)
    assert data.labels[data.bounds[:-1]].tolist() == [0, 1, 0, 1]


def test_an_edf_gives_its_motion_and_annotations(tmp_path):
    heart = edfio.EdfSignal(np.sin(np.arange(400)), 250, label="ECG")
    annotations = [edfio.EdfAnnotation(0, 0.8, "walk"), edfio.EdfAnnotation(0.8, 0.8, "run")]
    (tmp_path / "a.edf").write_bytes(edf(heart, annotations=annotations))
    data = read(tmp_path / "a.edf")
    np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-6)
    assert [data.classes[label] for label in data.labels] == ["walk"] * 40 + ["run"] * 40


def test_a_published_split_with_no_subjects_is_validated_by_recording(tmp_path):
    rng = np.random.default_rng(0)
    for part, count in (("TRAIN", 20), ("TEST", 6)):
        takes = [rng.normal(size=(30 + number, 2)) for number in range(count)]
        (tmp_path / f"Moves_{part}.ts").write_bytes(takes_as_lines(takes, ["Up", "down"] * 10))
    data = read(tmp_path, rate=10)
    with pytest.raises(HarjaxError, match=r"split\.kind=official"):
        make_folds(data, SplitConfig(), WindowConfig(), 0)
    [fold] = make_folds(data, SplitConfig(kind="official"), WindowConfig(), 0)
    assert [len(part) for part in (fold.train, fold.validation, fold.tests["test"])] == [16, 4, 6]
    assert all("TEST" in data.names[number] for number in data.recording_at(fold.tests["test"][:, 0]))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.fit", b"\x0e\x10\x43\x08\x78\x06\x09\x00.FIT" + bytes(99), "FitCSVTool"),
        ("a.pkl", written(FRAME.to_pickle), "pickle"),
        ("a.datx", np.random.default_rng(0).bytes(999), "binary format"),
    ],
)
def test_a_binary_format_that_is_not_read_is_named(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(HarjaxError, match=words):
            read(path)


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
    assert len(data.signal) == 80
    assert "were not read: empty.csv, people.csv" in " ".join(data.notes.warnings)


def test_many_small_files_read_together_give_what_each_gives_alone(tmp_path, monkeypatch):
    for number in range(60):
        frame = (FRAME + number)[: 20 + number].assign(time=lambda rows: np.arange(len(rows)) / 50)
        frame.to_csv(tmp_path / f"{'ab'[number % 2]}_p{number % 3}_{number}.csv", index=False)
    together = read(tmp_path, pattern="{label}_{subject}_*.csv")
    monkeypatch.setattr("harjax.data.tabular.small_files._LEAST_FILES", 99)
    alone = read(tmp_path, pattern="{label}_{subject}_*.csv")
    assert together.digest() == alone.digest()
    assert together.names == alone.names
    assert len(alone.names) == 60

    monkeypatch.undo()
    (tmp_path / "a_p0_0.csv").write_text("x,y,z,time\n1,2,3,0\n1,2,3,0.02\n1,oops,3,0.04\n")
    with pytest.raises(HarjaxError, match=r"a_p0_0\.csv, row 4"):
        read(tmp_path)
