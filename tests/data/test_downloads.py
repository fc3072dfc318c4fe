"""Folders as devices and their apps leave them: with side files, second copies and several clocks."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import read

from harjax import HarjaxError

SECONDS = np.arange(500) / 50
SIGNAL = np.random.default_rng(0).normal(size=(500, 3)).round(3)
TABLE = pd.DataFrame({"time": SECONDS, **dict(zip(("ax", "ay", "az"), SIGNAL.T))})
SIDE_FILES = {
    "two columns of one name": "time;interval;contact;contact\n"
    + "".join(f"{i};{990 + i % 7};1;1\n" for i in range(9)),
    "heart rate with a clock": "time,hr\n" + "".join(f"{i / 2},{60 + i % 7}\n" for i in range(20)),
    "beats": "1495437325.000000, IBI\n" + "".join(f"{i}.5,0.{70 + i % 7}\n" for i in range(20)),
    "markers": "1495437326.25\n1495437329.50\n",
}


@pytest.mark.parametrize("kind", SIDE_FILES)
def test_a_side_file_is_named_and_passed_over(kind, tmp_path):
    TABLE.to_csv(tmp_path / "motion.csv", index=False)
    (tmp_path / "aside.csv").write_text(SIDE_FILES[kind])
    data = read(tmp_path)
    np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-6)
    assert "aside.csv" in " ".join(data.notes.warnings)


def test_a_damaged_file_of_motion_is_no_side_file(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    TABLE.astype(object).replace(SIGNAL[9, 0], "oops").to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(HarjaxError, match="oops"):
        read(tmp_path)


def test_a_download_beside_its_archive_is_read_once(tmp_path):
    (tmp_path / "data").mkdir()
    TABLE.to_csv(tmp_path / "data/a.csv", index=False)
    shutil.move(shutil.make_archive(tmp_path / "export", "zip", tmp_path / "data"), tmp_path / "data")
    assert len(read(tmp_path / "data").signal) == 500


def test_sensors_of_one_device_are_joined_on_its_clock(tmp_path):
    for sensor, late in (("ACC", 0), ("GYRO", 0.38)):
        clocks = {"Phone timestamp": pd.Timestamp("2024-03-14") + pd.to_timedelta(SECONDS + late, unit="s")}
        clocks["sensor timestamp [ns]"] = 763_718_400 * 10**9 + np.arange(500) * 20_000_000
        pd.DataFrame(clocks | dict(zip("XYZ", SIGNAL.T))).to_csv(tmp_path / f"Sense_{sensor}.txt", sep=";", index=False)
    data = read(tmp_path)
    np.testing.assert_allclose(data.signal[:, :3], data.signal[:, 3:], atol=1e-3)
    assert data.origins[0] == pytest.approx(pd.Timestamp("2024-03-14").timestamp(), abs=1e-3)


def test_a_clock_in_matlabs_days(tmp_path):
    TABLE.assign(time=739_325 + SECONDS / 86_400).to_csv(tmp_path / "a.csv", index=False)
    data = read(tmp_path)
    assert data.rate == pytest.approx(50, rel=1e-3)
    assert data.origins[0] == pytest.approx(pd.Timestamp("2024-03-14").timestamp(), abs=1e-3)


def test_a_first_row_that_describes_the_logger_is_no_sample(tmp_path):
    (tmp_path / "a.csv").write_text("40213,1710403200,50\n" + pd.DataFrame(SIGNAL).to_csv(index=False, header=False))
    np.testing.assert_allclose(read(tmp_path, rate=50).signal, SIGNAL, atol=1e-6)
