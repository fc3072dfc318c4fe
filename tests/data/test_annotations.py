"""Labels from annotation tools and diaries. Each recording is 20 s of walking and then 20 s of running."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import read

from harjax import HarjaxError

SECONDS = np.arange(400) / 10
MORNING = pd.Timestamp("2024-03-04 08:00:00")
DATES = MORNING + pd.to_timedelta(SECONDS, unit="s")
CLOCKS = {
    "s": {"time": SECONDS},
    "late": {"time": 1000 + SECONDS},
    "ms": {"time_ms": np.arange(400) * 100},
    "dates": {"time": DATES},
    "zoned": {"time": DATES.tz_localize("Europe/Paris")},
    "epoch": {"time": MORNING.timestamp() + SECONDS},
    "two columns": {"dd/mm/yyyy": "04/03/2024", "clock": DATES.strftime("%H:%M:%S.%f")},
}


def labelled(folder, clock, tables, people=("ann",), **keys):
    (folder / "data").mkdir(exist_ok=True)
    for number, person in enumerate(people):
        signal = dict(zip("xyz", np.random.default_rng(number).normal(size=(3, 400))))
        pd.DataFrame(CLOCKS[clock] | signal).to_csv(folder / f"data/{person}.csv", index=False)
    tables = tables if isinstance(tables, dict) else {"labels.json" if tables[0] == "[" else "labels.csv": tables}
    for name, text in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    intervals = folder / keys.pop("intervals", next(iter(tables)))
    return read(folder / "data", pattern="{subject}.csv", intervals=str(intervals), **keys)


def names(data):
    return [data.classes[label] if label >= 0 else None for label in data.labels]


HALVES = ["walk"] * 200 + ["run"] * 200
REGIONS = [{"start": 0, "end": 20, "timeserieslabels": ["walk"]}, {"start": 20, "end": 40, "timeserieslabels": ["run"]}]
TABLES = {
    "bare seconds": ("s", "start,end,label\n0,20,walk\n20,40,run"),
    "bare, on a late clock": ("late", "start,end,label\n1000,1020,walk\n1020,1040,run"),
    "bare, since a late start": ("late", "from;to;activity\n0;20;walk\n20;40;run"),
    "bare seconds on milliseconds": ("ms", "start,end,label\n0,20,walk\n20,40,run"),
    "bare milliseconds on seconds": ("s", "start,end,label\n0,20000,walk\n20000,40000,run"),
    "samples": ("late", "start_sample,end_sample,label\n0,200,walk\n200,400,run"),
    "a duration": ("s", "onset,duration,what\n0,20,walk\n20,20,run"),
    "another end": ("s", "end_of_rest,start,end,label\n99,0,20,walk\n99,20,40,run"),
    "audacity": ("s", "0.0\t20.0\twalk\n20.0\t40.0\trun"),
    "elan": (
        "dates",
        "a\t\t00:00:00.000\t0.0\t00:00:20.000\t20.0\twalk\na\t\t00:00:20.000\t20.0\t00:00:40.000\t40.0\trun",
    ),
    "elan with a header": ("epoch", "Begin Time - msec\tEnd Time - msec\tGait\n0\t20000\twalk\n20000\t40000\trun"),
    "elan in seconds": ("ms", "Begin Time - ss.msec\tEnd Time - ss.msec\tGait\n0.0\t20.0\twalk\n20.0\t40.0\trun"),
    "boris": (
        "ms",
        "Observation id,Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
        "one,No focal subject,walk,STATE,0,20\none,No focal subject,run,STATE,20,40",
    ),
    "boris by event": (
        "s",
        "Time,Subject,Behavior,Status\n0,ann,walk,START\n20,ann,walk,STOP\n20,ann,run,START\n25,ann,x,POINT\n40,ann,run,STOP",
    ),
    "label studio": (
        "s",
        json.dumps(
            [
                {
                    "data": {"csv": "/u/1/0a1b2c3d-ann.csv"},
                    "annotations": [{"result": [{"value": own} for own in REGIONS]}],
                }
            ]
        ),
    ),
    "label studio, minimal": ("s", json.dumps([{"csv": "/u/ann.csv", "id": 1, "label": REGIONS}])),
    "a diary": ("dates", "day,start,end,activity\n04.03.2024,08:00,08:00:20,walk\n04.03.2024,08:00:20,08:01,run"),
    "a diary, month first": (
        "zoned",
        "date,start,end,activity\n3/4/24,8:00 AM,8:00:20 AM,walk\n3/4/24,8:00:20 AM,9:00 AM,run",
    ),
    "times of day": ("two columns", "start,end,activity\n08:00:00,08:00:20,walk\n08:00:20,08:00:40,run"),
    "dates": (
        "two columns",
        "start,stop,label\n2024-03-04 08:00,2024-03-04 08:00:20,walk\n2024-03-04 08:00:20,2024-03-04 09:00,run",
    ),
    "dates in UTC": (
        "zoned",
        "start,stop,label\n2024-03-04T07:00:00Z,2024-03-04T07:00:20Z,walk\n2024-03-04T07:00:20Z,2024-03-04T07:01:00Z,run",
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_each_table_gives_the_right_samples(kind, tmp_path):
    data = labelled(tmp_path, *TABLES[kind])
    assert names(data) == HALVES and data.notes.facts == ["The intervals give walk 20.0 s, run 20.0 s."]


def test_a_diary_in_local_time_beside_a_clock_in_utc(tmp_path):
    diary = "date,start,end,activity\n2024-03-04,17:00:00,17:00:20,walk\n2024-03-04,17:00:20,17:01:00,run"
    assert names(labelled(tmp_path, "epoch", diary, time_zone="Asia/Tokyo")) == HALVES
    assert "set data.time_zone" in labelled(tmp_path, "epoch", diary.replace("17:", "08:")).notes.warnings[0]


def test_two_plausible_readings_are_refused_and_the_named_key_settles_it(tmp_path):
    (tmp_path / "data").mkdir()
    pd.DataFrame({"time": np.arange(4000) / 100, "x": np.arange(4000) % 7}).to_csv(tmp_path / "data/a.csv", index=False)
    (tmp_path / "labels.csv").write_text("start,end,label\n0,2000,walk\n2000,4000,run")
    keys = {"intervals": str(tmp_path / "labels.csv")}
    with pytest.raises(HarjaxError, match=r"more than one way.*interval_unit=ms.*interval_unit=samples"):
        read(tmp_path / "data", **keys)
    assert names(read(tmp_path / "data", **keys, interval_unit="samples"))[1999:2001] == ["walk", "run"]


def test_columns_can_be_named_and_a_tier_chosen(tmp_path):
    table = "a,b,gait,mood\n0,20,walk,glad\n20,40,run,sad"
    with pytest.raises(HarjaxError, match=r"data\.columns\.start"):
        labelled(tmp_path, "s", table)
    with pytest.raises(HarjaxError, match="any of gait, mood could be the label"):
        labelled(tmp_path, "s", table, columns={"start": "a", "end": "b"})
    assert names(labelled(tmp_path, "s", table, columns={"start": "a", "end": "b", "label": "gait"})) == HALVES

    tiers = "gait\t\t0.0\t20.0\twalk\ngait\t\t20.0\t40.0\trun\nmood\t\t0.0\t40.0\tglad"
    with pytest.raises(HarjaxError, match="row 3: it overlaps"):
        labelled(tmp_path, "s", tiers)
    assert names(labelled(tmp_path, "s", tiers, columns={"label": "gait"})) == HALVES


@pytest.mark.parametrize(("name", "given"), [("labels/{}.txt", "labels"), ("data/{}_labels.csv", "data/*_labels.csv")])
def test_a_file_of_labels_for_each_recording(name, given, tmp_path):
    tables = {name.format("ann"): TABLES["bare seconds"][1], name.format("bo"): "start,end,label\n0,40,sit"}
    data = labelled(tmp_path, "s", tables, ("ann", "bo", "cy"), intervals=given)
    assert (
        names(data) == HALVES + ["sit"] * 400 + [None] * 400 and "No interval is for cy.csv" in data.notes.warnings[-1]
    )


def test_the_path_gives_the_class_and_the_rest_can_be_null(tmp_path):
    for label in ("fall", "trip"):
        (tmp_path / label).mkdir()
        pd.DataFrame(CLOCKS["s"] | {"x": np.cos(SECONDS * len(label))}).to_csv(
            tmp_path / label / "ann.csv", index=False
        )
    (tmp_path / "when.csv").write_text("file,start,end\nfall/ann.csv,1,2\ntrip/ann,5,7")
    keys = {"pattern": "{label}/{subject}.csv", "intervals": str(tmp_path / "when.csv"), "between_intervals": "Null"}
    found = names(read(tmp_path, **keys))
    assert pd.Series(found).value_counts().to_dict() == {"Null": 770, "trip": 20, "fall": 10} and found[450] == "trip"


def test_intervals_outside_are_named_and_a_single_sample_is_an_error(tmp_path):
    data = labelled(tmp_path, "s", "start,end,label\n0,20,walk\n20,40,run\n70,80,sit")
    assert names(data) == HALVES and "rows 4: these intervals cover no sample" in data.notes.warnings[0]
    with pytest.raises(HarjaxError, match="gives hop a single sample"):
        labelled(tmp_path, "s", "start,end,label\n0,20,walk\n20,20.05,hop\n21,40,run")
    with pytest.raises(HarjaxError, match="No interval"):
        labelled(tmp_path, "s", "subject,start,end,label\nbo,0,20,walk\ncy,20,40,run")
