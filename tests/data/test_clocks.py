"""Clocks that are out of order, stamped in bursts, counted, shared by devices, or moved for summer time."""

import numpy as np
import pandas as pd
import pytest
from helpers import read

from harjax.config.sections import DataConfig
from harjax.data.dataset import Notes
from harjax.data.readers import memory

TIME = np.arange(600) / 50
SIGNAL = np.column_stack([np.sin(2 * TIME), np.cos(3 * TIME), 1 + TIME / 20]).round(5)
FRAME = pd.DataFrame(SIGNAL, columns=["acc_x", "acc_y", "acc_z"])


def saved(folder, frame, above="", **keys):
    (folder / "a.csv").write_text(above + frame.to_csv(index=False))
    return read(folder / "a.csv", **keys)


def local(start, zone):
    return pd.Series(pd.Timestamp(start, tz="UTC") + pd.to_timedelta(TIME, unit="s").round("ms")).dt.tz_convert(zone)


SWAPPED = np.arange(600).reshape(-1, 30)[:, [*range(10), 11, 12, 10, *range(13, 30)]].ravel()
SIZES = np.tile([3, 5, 4, 4], 38)
BURSTS = np.repeat(TIME[(SIZES.cumsum() - SIZES).clip(0, 599)], SIZES)[:600]
SPRING, AUTUMN = local("2024-03-31 00:59:54", "Europe/Paris"), local("2024-10-27 00:59:54", "Europe/Paris")
KEPT = np.arange(600) % 17 != 5
TABLES = {
    "out of order": FRAME.assign(time=TIME).iloc[SWAPPED],
    "one wild time": FRAME.assign(time=np.where(np.arange(600) == 77, 9e4, 500 + TIME)),
    "bursts": FRAME.assign(stamp=(np.arange(600) // 5 / 10 + np.arange(600) % 5 / 1000).round(3)),
    "uneven bursts": FRAME.assign(time=BURSTS),
    "a temperature named T": FRAME.assign(T=20 + np.arange(600) // 100 / 10, millis_raw=np.arange(600) * 20),
    "noise named time": FRAME.assign(time=np.cos(TIME * 90), elapsed=TIME),
    "a named zone": FRAME.assign(time=SPRING.dt.strftime("%Y-%m-%d %H:%M:%S.%f%z [Europe/Paris]")),
    "only the zone's name": FRAME.assign(time=AUTUMN.dt.strftime("%Y-%m-%d %H:%M:%S.%f Europe/Paris")),
    "its abbreviation": FRAME.assign(time=AUTUMN.dt.strftime("%d/%m/%Y %H:%M:%S.%f %Z")),
    "to summer time": FRAME.assign(time=SPRING.dt.tz_localize(None)),
    "from summer time": FRAME.assign(time=AUTUMN.dt.tz_localize(None)),
    "a counter that wraps": FRAME.assign(packet=(200 + np.arange(600)) % 256)[KEPT],
}


@pytest.mark.parametrize("kind", TABLES)
def test_each_clock_gives_the_true_signal(kind, tmp_path):
    data = saved(tmp_path, TABLES[kind], "# sampling rate: 50 Hz\n" * ("counter" in kind))
    assert (len(data.names), data.rate) == (1, 50)
    np.testing.assert_allclose(data.signal, SIGNAL, atol=0.01)


@pytest.mark.parametrize(
    ("kind", "dates"), [("a named zone", SPRING), ("only the zone's name", AUTUMN), ("from summer time", AUTUMN)]
)
def test_the_local_dates_are_kept(kind, dates):
    (recording,) = memory.read(TABLES[kind], DataConfig(), Notes()).recordings
    assert (recording.zone.dates(recording.time) == dates.dt.tz_localize(None)).all()


def test_a_start_above_the_header_dates_the_rows_and_a_sleeping_logger_leaves_a_gap(tmp_path):
    asleep = FRAME.copy()
    asleep[200:400] = asleep.iloc[200].to_numpy()
    (tmp_path / "when.txt").write_text("start,end,label\n2024-03-04 08:00:02,2024-03-04 08:00:10,walk")
    above = "Made by ActiGraph, date format M/d/yyyy at 50 Hz\nStart Time 08:00:00\nStart Date 3/4/2024\n"
    data = saved(tmp_path, asleep, above, intervals=str(tmp_path / "when.txt"))
    assert data.origins == (0, 8)
    assert np.flatnonzero(data.labels == 0)[[0, -1]].tolist() == [100, 299]


@pytest.mark.parametrize(
    "time", [TIME % 7, TIME % 0.3, np.r_[TIME[:300], TIME[250:550] + 0.01]], ids=["wraps", "takes", "set back"]
)
def test_a_clock_that_starts_again_is_never_sorted(time, tmp_path):
    data = saved(tmp_path, FRAME.assign(time=time.round(4)))
    assert len(data.names) > 1
    np.testing.assert_allclose(data.signal, SIGNAL, atol=1e-5)


@pytest.mark.parametrize("in_turn", [True, False])
@pytest.mark.parametrize(("column", "names"), [("device", ["left", "right"]), ("what", ["acc (g)", "gyro_dps"])])
def test_two_sources_in_one_table_are_joined(column, names, in_turn, tmp_path):
    frame = FRAME if column == "device" else FRAME.set_axis(list("xyz"), axis=1)
    both = pd.concat(
        [(sign * frame).assign(time=TIME, label="a", **{column: name}) for sign, name in zip((1, -1), names)]
    )
    data = saved(tmp_path, both.sort_values("time") if in_turn else both)
    np.testing.assert_allclose(data.signal, np.hstack([SIGNAL, -SIGNAL]), atol=1e-5)
    expected = (
        [("acc", "left", ""), ("acc", "right", "")] if column == "device" else [("acc", "", "g"), ("gyro", "", "dps")]
    )
    assert [(item.kind, item.place, item.unit) for item in data.channels[::3]] == expected
    assert (data.labels == 0).all()


def test_a_device_for_each_person_is_no_second_sensor(tmp_path):
    people = pd.concat([FRAME.assign(time=TIME, subject=name, device=name * 2) for name in "ab"]).sort_values("time")
    assert saved(tmp_path, people).signal.shape == (1200, 3)
