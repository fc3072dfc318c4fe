import http.server
import io
import shutil
import tarfile
import threading
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import read
from scipy import constants
from scipy.io import savemat

from harjax import HarjaxError
from harjax.config.sections import DataConfig, SplitConfig, WindowConfig
from harjax.data import splits
from harjax.data.loading import load_data
from harjax.data.windows import cut, gather

RNG = np.random.default_rng(0)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def table(values):
    buffer = io.StringIO()
    np.savetxt(buffer, values, fmt=" %.7e")
    return buffer.getvalue().replace("nan", "NaN")


def official(data, validation="none"):
    return splits.make_folds(data, SplitConfig(kind="official", validation=validation), WindowConfig(), 0)[0]


def test_watch(watch):
    assert (len(set(watch.subjects)), len(watch.classes), len(watch.names), watch.signal.shape) == (
        10,
        7,
        140,
        (244_102, 6),
    )


def test_another_pickle_is_never_opened(tmp_path):
    np.save(tmp_path / "watch_dataset.npy", {"X": []})
    with pytest.raises(HarjaxError, match="SHA-256"):
        read(tmp_path, name="watch")


def test_hasc(real):
    data = read(real / "hasc.zip", name="hasc")
    fold = official(data)
    assert [len(part) for part in (fold.train, *fold.tests.values())] == [432, 108, 18]
    assert [np.diff(part).sum() for part in (np.r_[fold.train, fold.tests["test"]], fold.tests["sequences"])] == [
        1_132_199,
        213_345,
    ]
    assert list(np.bincount(data.labels[fold.tests["test"][:, 0]])) == [18] * 6
    assert all((data.labels[a:b] >= 0).mean() > 0.7 for a, b in fold.tests["sequences"])
    assert len(set(data.subjects)) == 7
    assert not splits.subject_independent(splits.describe(data, [fold]))


def samples(data, spans):
    rows = np.concatenate([np.c_[data.signal[a:b], data.labels[a:b]] for a, b in spans])
    return rows[np.lexsort(rows.T)]


def test_hasc_joins_held_out_training_trials_end_to_end(real):
    plain, data = (read(real / "hasc.zip", name="hasc", task=task) for task in ("all", "joined"))
    before, fold = official(plain), splits.make_folds(data, SplitConfig(kind="official"), WindowConfig(), 0)[0]
    assert (len(fold.train), len(fold.validation)) == (346, 7)
    assert all(len(set(data.labels[a:b])) == 6 for a, b in fold.validation)
    np.testing.assert_array_equal(samples(data, splits.joined(fold).train), samples(plain, before.train))
    for name, spans in fold.tests.items():
        np.testing.assert_array_equal(samples(data, spans), samples(plain, before.tests[name]))


def test_hascs_probes_hold_the_labelled_samples_of_the_other_test_sets(real):
    data = read(real / "hasc.zip", name="hasc", task="probes")
    fold = official(data)
    assert len(fold.train) == 432
    assert np.diff(fold.tests["pieces"]).max() == 1200
    assert {len(set(data.labels[a:b])) for a, b in fold.tests["activities"]} == {1}
    for probe, source in (("joined", "test"), ("pieces", "sequences"), ("activities", "sequences")):
        ours, theirs = (samples(data, fold.tests[name]) for name in (probe, source))
        np.testing.assert_array_equal(ours[ours[:, 3] >= 0], theirs[theirs[:, 3] >= 0])


def test_hapt(real):
    data = read(real / "hapt.zip", name="hapt")
    assert (len(set(data.subjects)), len(data.names), len(data.signal), (data.labels >= 0).sum()) == (
        30,
        61,
        1_122_772,
        815_614,
    )
    (described,) = splits.describe(data, [official(data, "auto")])
    assert described["test"] == ["2", "4", "9", "10", "12", "13", "18", "20", "24"]
    assert len(described["train"]) + len(described["validation"]) == 21
    si = read(real / "hapt.zip", name="hapt", task="si")
    np.testing.assert_allclose(si.signal, data.signal * np.repeat([constants.g, 1], 3), rtol=1e-6)
    assert [(loaded.channels[0].unit, loaded.channels[3].unit) for loaded in (data, si)] == [
        ("g", "rad/s"),
        ("m/s^2", "rad/s"),
    ]


def test_dsa_as_archive_and_folder(real, tmp_path):
    data = read(real / "dsa-first-40s.zip", name="dsa")
    assert (len(set(data.subjects)), len(data.classes), data.signal.shape) == (8, 19, (19 * 8 * 8 * 125, 45))
    with zipfile.ZipFile(real / "dsa-first-40s.zip") as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if "a01/p1/" in name])
    np.testing.assert_array_equal(read(tmp_path, name="dsa", channels=["right_arm"]).signal, data.signal[:1000, 9:18])


@pytest.mark.parametrize(
    ("app", "file", "rate"), [("phyphox", "Accelerometer", 100), ("sensor-logger", "TotalAcceleration", 50)]
)
def test_phone_exports(real, tmp_path, app, file, rate):
    data = read(real / "phone" / app)
    assert [c.name for c in data.channels[:3]] == ["acc_x", "acc_y", "acc_z"]
    assert {"gyro_x", "mag_z", "linear_acc_y"} <= {c.name for c in data.channels}
    assert data.rate == pytest.approx(rate, rel=0.1)
    assert len(data.signal) / data.rate == pytest.approx(30, abs=1)
    raw = pd.read_csv(real / "phone" / app / f"{file}.csv").rename(columns=lambda name: name[0].lower())
    np.testing.assert_allclose(data.signal[:, :3].mean(0), raw[["x", "y", "z"]].mean(), atol=0.1)
    shutil.make_archive(tmp_path / "walk_07", "zip", real / "phone" / app)
    named = read(tmp_path, pattern="{label}_{subject}.zip")
    np.testing.assert_array_equal(named.signal, data.signal)
    assert (named.classes, named.subjects) == (("walk",), ("07",))


WISDM = (
    "1,Walking,50000000,1,2,3;\n1,Walking,100000000,4,5,6,;\n\n1,Walking,150000000,7,8,9\n1,Walking,0,0,0,0;\n"
    "1,Walking,200000000,1,1,;\n27,Jogging,50000000,-1.5,2,3;27,Jogging,100000000,4,5E-2,6;\n27,Jogging,9000000000,0,0,1;\n"
)


def test_wisdm_and_actitracker(tmp_path):
    (tmp_path / "WISDM_ar_v1.1_raw.txt").write_text(WISDM)
    (tmp_path / "WISDM_at_v2.0_raw.txt").write_text(WISDM.replace("000000,", ","))
    for name, parts in (("wisdm", ("train", "test", "test")), ("actitracker", ("", "", ""))):
        data = read(tmp_path, name=name)
        assert (list(data.signal[:, 0]), list(data.bounds), data.parts) == ([1, 4, 7, -1.5, 4, 0], [0, 3, 5, 6], parts)
        assert data.notes.counts["skipped_rows"] == 2
        assert "the published" in data.notes.warnings[0]


def test_uci_har_gives_back_the_published_windows(tmp_path):
    files = {}
    names = [f"{sensor}_{axis}" for sensor in ("total_acc", "body_acc", "body_gyro") for axis in "xyz"]
    for part, subject in (("train", 1), ("test", 2)):
        windows = RNG.normal(size=(900, 9))[np.array([0, 64, 128, 500, 564])[:, None] + np.arange(128)]
        files |= {
            f"UCI HAR Dataset/{part}/Inertial Signals/{n}_{part}.txt": table(windows[..., i])
            for i, n in enumerate(names)
        }
        files |= {
            f"UCI HAR Dataset/{part}/y_{part}.txt": "5\n5\n5\n1\n1\n",
            f"UCI HAR Dataset/{part}/subject_{part}.txt": f"{subject}\n" * 5,
        }
    (tmp_path / "outer.zip").write_bytes(zipped({"UCI HAR Dataset.zip": zipped(files)}))
    data = read(tmp_path / "outer.zip", name="uci_har")
    starts, labels = cut(data.labels, official(data).tests["test"], WindowConfig())
    np.testing.assert_allclose(gather(data.signal, starts, 128), windows, atol=1e-6)
    assert [data.classes[i] for i in labels] == ["STANDING"] * 3 + ["WALKING"] * 2


def test_opportunity(tmp_path):
    rows = np.arange(250.0) + np.arange(4)[:, None]
    rows[:, 243], rows[:, 249], rows[1, 1] = [0, 1, 2, 5], [0, 406516, 405506, 0], np.nan
    for name in ("S1-ADL4", "S2-Drill", "S2-ADL3", "S3-ADL5", "S4-ADL1"):
        (tmp_path / f"{name}.dat").write_text(table(rows))
    data = read(tmp_path, name="opportunity")
    assert list(data.signal[1]) == list(1 + np.r_[1:46, 50:59, 63:72, 76:85, 89:98, 102:134])
    assert data.classes == ("Null", "Open Door 1", "Toggle Switch")
    fold = official(data, "auto")
    assert [len(part) for part in (fold.train, fold.validation, *fold.tests.values())] == [2, 1, 1]
    walking = read(tmp_path, name="opportunity", task="locomotion", channels=["gyro"])
    assert (walking.classes, len(walking.channels)) == (("Null", "Stand", "Walk", "Lie"), 15)


def test_skoda(tmp_path):
    rows = np.tile(np.arange(71.0), (400, 1))
    rows[:, 0] = np.tile(np.repeat([48, 32], 10), 20)
    savemat(tmp_path / "right_classall_clean.mat", {"right_classall_clean": rows})
    data = read(tmp_path, name="skoda")
    assert list(data.signal[0, :6]) == [2, 3, 4, 9, 10, 11]
    assert (data.signal.shape, data.classes, len(data.names)) == ((400, 30), ("Null", "write on notepad"), 10)


def test_actitracker_keeps_only_sound_rows_and_leaves_its_large_member_packed(tmp_path, monkeypatch):
    sound = [f"5,Walking,{1_370_000_000_000 + 50 * i},{i / 10},9.8,0.5;" for i in range(40)]
    corrupt = ["5,Walking,1370000000075,3.1e7,9.8,0.5;", "5,Walking,9223372036854775807,1,1,1;"]
    files = {"WISDM_at_v2.0_raw.txt": "\n".join([*sound[:20], "5,,;", *corrupt, *sound[10:], ""]).encode()}
    files["WISDM_at_v2.0_unlabeled_raw.txt"] = RNG.bytes(8 * 2**20)
    with tarfile.open(tmp_path / "at.tar.gz", "w:gz", compresslevel=1) as tar:
        for name, content in files.items():
            (member := tarfile.TarInfo(f"at/{name}")).size = len(content)
            tar.addfile(member, io.BytesIO(content))
    monkeypatch.setattr("harjax.data.archive.SMALL_BYTES", 2**20)
    read(tmp_path / "at.tar.gz", name="actitracker")  # loads the libraries
    tracemalloc.start()
    data = read(tmp_path / "at.tar.gz", name="actitracker")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(data.signal[:, 0], np.arange(40) / 10)
    assert (len(data.names), data.notes.counts["rows"], data.notes.counts["skipped_rows"]) == (1, 52, 12)
    assert peak < 4 * 2**20


def test_unimib(tmp_path):
    names = np.array([["Standing up from sitting", "Walking at a normal pace"], ["StandingUpFS", "Walking"]], object)
    parts = {
        "data": np.arange(906.0).reshape(2, 453),
        "labels": np.array([[2, 7, 1], [1, 30, 1]], np.uint8),
        "names": names,
    }
    for part, value in parts.items():
        savemat(tmp_path / f"adl_{part}.mat", {f"adl_{part}": value})
    data = read(tmp_path, name="unimib", task="adl")
    assert (list(data.signal[1]), data.subjects, data.classes[data.labels[0]]) == (
        [1, 152, 303],
        ("7", "30"),
        "Walking",
    )


def test_realworld_aligns_the_clocks(tmp_path):
    def sensor(start):
        ms = start + np.arange(200) * 20
        return pd.DataFrame(
            {"id": range(200), "attr_time": 1_435_991_056_000 + ms, "attr_x": ms / 1000, "attr_y": 0, "attr_z": 1}
        ).to_csv(index=False)

    folder = tmp_path / "proband3/data"
    folder.mkdir(parents=True)
    (folder / "acc_walking_csv.zip").write_bytes(
        zipped({"acc_walking_2_csv.zip": zipped({"acc_walking_2_chest.csv": sensor(0)})})
    )
    (folder / "gyr_walking_csv.zip").write_bytes(zipped({"Gyroscope_walking_2_chest.csv": sensor(507)}))
    (folder / "acc_lying_csv.zip").write_bytes(zipped({"acc_lying_chest.csv": sensor(0)}))
    data = read(tmp_path, name="realworld")
    np.testing.assert_allclose(data.signal[:, 0], data.signal[:, 3], atol=1e-4)
    assert (len(data.signal), data.subjects, data.classes) == (174, ("3",), ("walking",))
    assert "lacks chest_gyro" in data.notes.warnings[0]


def test_downloads_happen_once_and_failures_leave_nothing(tmp_path, monkeypatch):
    buffer, asked = io.BytesIO(), []
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        member = tarfile.TarInfo("WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt")
        member.size = len(WISDM)
        tar.addfile(member, io.BytesIO(WISDM.encode()))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            body = b"<html>Sign in</html>" if "page" in self.path else buffer.getvalue()
            self.send_response(404 if "missing" in self.path else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:50] if "broken" in self.path else body)

    monkeypatch.setenv("HARJAX_CACHE", str(tmp_path))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def load(name):
            return load_data(DataConfig(name="wisdm", url=f"http://127.0.0.1:{server.server_port}/{name}.tar.gz"))

        for name, cause in (("missing", "404"), ("broken", "broken"), ("page", "not an archive")):
            with pytest.raises(HarjaxError, match=f"{cause}.*Fetch it yourself"):
                load(name)
        assert not [path for path in (tmp_path / "data").iterdir() if path.suffix != ".lock"]
        assert len(load("good").signal) == len(load("good").signal) == 6
        server.shutdown()
    assert asked.count("/good.tar.gz") == 1
