"""Labels from annotation tools and diaries. Each recording is 20 s of walking and then 20 s of running."""

import json

import numpy as np
import pandas as pd
import pympi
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
                    "annotations": [{"result": [{"value": region} for region in REGIONS]}],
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
    assert names(data) == HALVES
    assert data.notes.facts == ["The intervals give walk 20.0 s, run 20.0 s."]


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
    assert names(data) == HALVES + ["sit"] * 400 + [None] * 400
    assert "No interval is for cy.csv" in data.notes.warnings[-1]


def test_the_path_gives_the_class_and_the_rest_can_be_null(tmp_path):
    for label in ("fall", "trip"):
        (tmp_path / label).mkdir()
        pd.DataFrame(CLOCKS["s"] | {"x": np.cos(SECONDS * len(label))}).to_csv(
            tmp_path / label / "ann.csv", index=False
        )
    (tmp_path / "when.csv").write_text("file,start,end\nfall/ann.csv,1,2\ntrip/ann,5,7")
    keys = {"pattern": "{label}/{subject}.csv", "intervals": str(tmp_path / "when.csv"), "between_intervals": "Null"}
    found = names(read(tmp_path, **keys))
    assert pd.Series(found).value_counts().to_dict() == {"Null": 770, "trip": 20, "fall": 10}
    assert found[450] == "trip"


def test_intervals_outside_are_named_and_a_single_sample_is_an_error(tmp_path):
    data = labelled(tmp_path, "s", "start,end,label\n0,20,walk\n20,40,run\n70,80,sit")
    assert names(data) == HALVES
    assert "rows 4: these intervals cover no sample" in data.notes.warnings[0]
    with pytest.raises(HarjaxError, match="gives hop a single sample"):
        labelled(tmp_path, "s", "start,end,label\n0,20,walk\n20,20.05,hop\n21,40,run")
    with pytest.raises(HarjaxError, match="No interval"):
        labelled(tmp_path, "s", "subject,start,end,label\nbo,0,20,walk\ncy,20,40,run")


def task(path, regions, **data):
    result = [{"value": region} for region in regions]
    return {"id": 1, "annotations": [{"result": result}], "data": data | {"csv": path}}


def in_rows(region):
    return region | {"start": 10 * region["start"], "end": 10 * region["end"]}


MORE_TABLES = {
    "a participant's number": ("s", "doing\t3\t0.0\t20.0\t20.0\twalk\ndoing\t3\t20.0\t40.0\t20.0\trun\n"),
    "that and milliseconds": ("s", "doing\t3\t0\t20000\twalk\ndoing\t3\t20000\t40000\trun\n"),
    "a tier for each class": ("s", "walk\t\t0.0\t20.0\t\nrun\t\t20.0\t40.0\t\n"),
    "a slight overlap": ("s", "start,end,label\n0,20.3,walk\n19.7,40,run\n"),
    "a duration in its own unit": ("s", "start (ms),duration (s),label\n0,20,walk\n20000,20,run\n"),
    "an end in its own unit": ("s", "start (s),end (ms),label\n0,20000,walk\n20,40000,run\n"),
    "a duration after a time of day": ("dates", "start,duration (s),label\n08:00:00,20,walk\n08:00:20,20,run\n"),
    "a duration in hours and minutes": ("s", "start,duration,label\n0,00:00:20,walk\n20,00:00:20,run\n"),
    "a spreadsheet's days": (
        "dates",
        f"Time;Event Type;Duration (s)\n{45355 + 8 / 24};walk;20\n{45355 + 28820 / 86400 - 1e-10};run;20\n",
    ),
    "Label Studio's rows": ("ms", json.dumps([task("/data/upload/1/0a1b2c3d-ann.csv", map(in_rows, REGIONS))])),
    "Label Studio's CSV": (
        "s",
        pd.DataFrame([{"csv": "/a/ann.csv", "label": json.dumps(REGIONS)}]).to_csv(index=False),
    ),
}


@pytest.mark.parametrize("kind", MORE_TABLES)
def test_each_tools_habit_gives_the_right_samples(kind, tmp_path):
    assert names(labelled(tmp_path, *MORE_TABLES[kind])) == HALVES


def test_elans_own_file_is_for_the_recording_of_its_name_and_moves_by_the_signals_offset(tmp_path):
    document = pympi.Eaf()
    document.add_tier("doing")
    document.add_annotation("doing", 0, 15_000, "walk")
    document.add_secondary_linked_file("bob.csv", mimetype="text/plain", time_origin="5000")
    document.to_file(str(tmp_path / "bob.eaf"))
    data = labelled(tmp_path, "s", {"unused": ""}, people=("ann", "bob"), intervals="bob.eaf")
    assert names(data) == [None] * 450 + ["walk"] * 150 + [None] * 200


def test_the_behaviour_of_two_animals_is_not_laid_on_one_logger(tmp_path):
    table = "Observation id,Subject,Behavior,Start (s),Stop (s)\nann,collared,walk,0,20\nann,companion,run,20,40\n"
    with pytest.raises(HarjaxError, match=r"collared, companion.*data\.interval_subjects"):
        labelled(tmp_path, "s", table)
    assert names(labelled(tmp_path, "s", table, interval_subjects=["collared"])) == ["walk"] * 200 + [None] * 200


def test_point_events_among_states_are_named(tmp_path):
    data = labelled(tmp_path, "s", "Behavior,Status,Time\nwalk,START,0\njump,POINT,5\nwalk,STOP,20\n")
    assert "1 point event (jump)" in " ".join(data.notes.warnings)


def test_label_studios_files_of_one_name_keep_their_own_regions(tmp_path):
    for person in ("ann", "bob"):
        (tmp_path / "data" / person).mkdir(parents=True)
        pd.DataFrame({"time": SECONDS, "x": np.sin(SECONDS)}).to_csv(tmp_path / f"data/{person}/acc.csv", index=False)
    addresses = ["/data/local-files/?d=my%20study/ann/acc.csv", "s3://study/bob/acc.csv?signature=a/b.c", "/cy/acc.csv"]
    tasks = [task(address, [region], video="/film.mp4") for address, region in zip(addresses, 2 * REGIONS)]
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    data = read(tmp_path / "data", pattern="{subject}/acc.csv", intervals=str(tmp_path / "export.json"))
    assert names(data) == ["walk"] * 200 + [None] * 400 + ["run"] * 200


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "epoch"])
def test_a_diary_in_utc_beside_a_logger_in_local_time(spelling, tmp_path):
    times = [MORNING + pd.Timedelta(hours=-1, seconds=second) for second in (0, 20, 40)]
    start, middle, end = (time.timestamp() if spelling == "epoch" else time.strftime(spelling) for time in times)
    diary = f"start,end,label\n{start},{middle},walk\n{middle},{end},run\n"
    assert names(labelled(tmp_path, "dates", diary, time_zone="Europe/Paris")) == HALVES


@pytest.mark.parametrize(
    ("start", "on_the_wall"), [("2024-03-31 01:00", "2024-03-31 04:00"), ("2024-10-27 02:00", "2024-10-27 03:00")]
)
def test_a_loggers_clock_runs_on_through_a_change_of_summer_time(start, on_the_wall, tmp_path):
    seconds = np.arange(5 * 3600) - 3600
    clock = pd.Timestamp(start) + pd.to_timedelta(seconds, unit="s")
    pd.DataFrame({"time": clock, "x": np.sin(seconds)}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "diary.csv").write_text(f"start,duration (min),label\n{on_the_wall},10,walk\n")
    keys = {"intervals": str(tmp_path / "diary.csv")}
    assert names(read(tmp_path / "a.csv", time_zone="Europe/Paris", **keys)).index("walk") == 3 * 3600
    assert "summer time" in " ".join(read(tmp_path / "a.csv", **keys).notes.warnings)


def test_times_of_day_count_from_each_persons_first_day(tmp_path):
    diary = (
        "subject,start,end,label\ncy,16:00:00,16:00:20,walk\nann,08:00:00,08:00:20,walk\nann,08:00:20,08:00:40,run\n"
    )
    assert names(labelled(tmp_path, "dates", diary)) == HALVES
