"""Looking at mistakes, correcting labels, and drafts for annotation tools."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pympi
import pytest
from helpers import CHANNELS, falls, harjax, project, read, swept, synthetic

import harjax as hx
from harjax import HarjaxError
from harjax.deploy.csv_output import write_csv

pytestmark = pytest.mark.xdist_group("mistakes")

KEYS = {"unit": "sample", "window": {"length": 20, "step": 5}, "sweep": {"space": {}, "trials": 1}}


def ragged_with_wrong_falls():
    """Give falls whose labels all end late, with one that has no label and one label that has no fall."""
    frame = falls("abcd").reset_index(drop=True)
    right = frame.label.copy()
    falling = frame.label != "Null"
    starts = np.flatnonzero(falling & ~falling.shift(fill_value=False))
    stops = np.flatnonzero(~falling & falling.shift(fill_value=False))
    for stop in stops:
        frame.loc[stop : stop + np.random.default_rng(stop).integers(12), "label"] = frame.label[stop - 1]
    frame.loc[starts[1] : stops[1] + 12, "label"] = "Null"
    invented = (stops[7] + starts[8]) // 2
    frame.loc[invented : invented + stops[7] - starts[7], "label"] = right[starts[7]]
    return frame, frame.loc[[(starts[1] + stops[1]) // 2, invented + 10]]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    frame, wrong = ragged_with_wrong_falls()
    folder = tmp_path_factory.mktemp("planted")
    return swept(project(folder, frame, **KEYS)), wrong


def test_whole_wrong_stretches_come_before_ragged_edges(planted):
    run, wrong = planted
    top = run.suspects.head(2)
    for row in wrong.itertuples():
        assert ((top.subject == row.subject) & (top.start <= row.time) & (row.time < top.end)).any()
    assert (run.suspects.true != run.suspects.label).all()


def test_the_listed_mistakes_are_those_that_were_counted_and_each_opens_to_its_signal(planted):
    run, _ = planted
    events = run.summary["events"]
    assert events["missed"]
    assert events["false_alarms"]
    assert run.mistakes.kind.value_counts().to_dict() == {
        "missed": events["missed"],
        "false alarm": events["false_alarms"],
    }
    page = (run.path / "report.html").read_text()
    assert page.count('class="sketch"') == len(run.mistakes) + len(run.suspects.head(40))


def test_any_stretch_is_drawn_with_the_signal_of_the_file(planted):
    run, _ = planted
    frame = ragged_with_wrong_falls()[0].query("subject == 'b' and 10 <= time < 15")
    figure = run.plot("timeline", recording=run.suspects.recording[0], subject="b", start=10, end=15)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), frame[["time", CHANNELS[0]]], atol=1e-2)
    for stretch, words in (({"start": 10}, "Name one recording"), ({"subject": "b", "start": 1e6}, "The clock runs")):
        with pytest.raises(HarjaxError, match=words):
            run.plot("timeline", **stretch)


def test_the_data_command_draws_a_stretch_with_no_labels(tmp_path):
    falls("a").drop(columns="label").to_csv(tmp_path / "a.csv", index=False)
    keys = ["data.name=csv", f"data.path={tmp_path / 'a.csv'}"]
    harjax("data", "best", *keys, "--plot", tmp_path / "seen.svg", "--start", 20, "--end", 30)
    assert ">28<" in (tmp_path / "seen.svg").read_text()


def printed(table):
    text = io.StringIO()
    write_csv(table, text)
    return text.getvalue()


@pytest.mark.parametrize("saved_by", ["harjax", "a spreadsheet"])
def test_suspects_are_corrections(saved_by, planted, tmp_path):
    run, wrong = planted
    frame = ragged_with_wrong_falls()[0]
    source = shutil.copy(next(run.path.parent.glob("*.csv")), tmp_path)
    text = printed(run.suspects.head(2))
    if saved_by == "a spreadsheet":
        text = "\ufeff" + pd.read_csv(io.StringIO(text)).to_csv(
            sep=";", decimal=",", index=False, lineterminator="\r\n"
        )
    (tmp_path / "fixes.csv").write_bytes(text.encode())
    data = read(source, corrections=str(tmp_path / "fixes.csv"))
    labels = np.array(data.classes)[data.labels]
    assert (labels[wrong.index] != wrong.label).all()
    assert (labels != frame.label).sum() == round((run.suspects.end - run.suspects.start)[:2].sum() * data.rate)
    assert "flatter its score" in " ".join(data.notes.warnings)


def test_takes_that_share_a_name_and_a_clock_are_told_apart_and_an_edited_truth_is_noticed(tmp_path):
    signal = np.random.default_rng(0).normal(size=(150, 3))
    takes = pd.DataFrame(signal, columns=CHANNELS[:3]).assign(time=np.arange(150) % 50 / 10, subject="007", label="=up")
    takes.to_csv(tmp_path / "a.csv", index=False)
    rows = ["a.csv,a.csv #2,7,0,5,'=up,down", "a.csv,a.csv #3,7,0,2,down,", "b.csv,b.csv,7,0,2,up,down"]
    (tmp_path / "fixes.csv").write_text("\n".join(["file,recording,subject,start,end,true,label", *rows, ""]))
    data = read(tmp_path / "a.csv", corrections=str(tmp_path / "fixes.csv"))
    assert data.labels.tolist() == [0] * 50 + [1] * 50 + [-1] * 20 + [0] * 30
    said = " ".join(data.notes.warnings)
    assert "rows 3: `true` is not the label" in said
    assert "rows 4: these corrections cover no sample" in said
    assert "relabelled 5.0 s and took out 2.0 s" in said


def test_intervals_beside_a_label_column_say_what_they_do(tmp_path):
    falls("a").to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "diary.csv").write_text("start,end,label\n1.5,20.5,walk\n")
    said = " ".join(read(tmp_path / "a.csv", intervals=str(tmp_path / "diary.csv")).notes.warnings)
    assert "takes the place of the labels in the column 'label'" in said
    assert "data.corrections" in said


CLOCKS = {
    "late seconds": lambda time: {"time": time + 3},
    "milliseconds": lambda time: {"time (ms)": (1000 * time).round().astype(int)},
    "dates": lambda time: {"time": pd.Timestamp("2024-03-14 08:00") + pd.to_timedelta(time, unit="s").dt.round("ms")},
    "none": lambda time: {},
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("format", ["elan", "label-studio"])
def test_a_draft_reads_back_as_the_labels_of_predict(format, clock, planted, tmp_path):
    model = hx.load_model(planted[0].path)
    (tmp_path / "new").mkdir()
    for person in "xy":
        frame = falls(person)
        frame[model.channels].assign(**CLOCKS[clock](frame.time)).to_csv(tmp_path / f"new/{person} 1.csv", index=False)
    (tmp_path / "drafts").mkdir()
    for name, content in model.draft(tmp_path / "new", format=format).items():
        path = tmp_path / "drafts" / name
        path.write_bytes(content)
        if format == "elan":  # as another program saves it
            pympi.Eaf(path).to_file(str(path))
        else:  # as Label Studio exports predictions that were accepted
            path.write_text(json.dumps([task | {"annotations": task["predictions"]} for task in json.loads(content)]))
    data = read(tmp_path / "new", intervals=str(tmp_path / "drafts"), rate=model.rate if clock == "none" else None)
    labels = np.array([*data.classes, "unknown"])[data.labels]
    assert labels.tolist() == model.predict(tmp_path / "new").label.tolist()


def test_a_draft_is_never_overwritten(planted, tmp_path):
    falls("x").to_csv(tmp_path / "x.csv", index=False)
    words = ["predict", planted[0].path, tmp_path / "x.csv", "--format", "elan", "--output", tmp_path / "x.eaf"]
    harjax(*words)
    assert pympi.Eaf(tmp_path / "x.eaf").get_annotation_data_for_tier("activity")
    assert "may hold corrections" in harjax(*words, code=2).stderr


def test_the_evaluation_names_its_file_its_expected_score_and_its_warnings(planted, tmp_path):
    run, _ = planted
    frame = falls("ax", seed=1)
    frame.loc[:600, "label"] = "Null"
    frame.drop(frame.index[300:303]).to_csv(tmp_path / "later.csv", index=False)
    page = hx.evaluate(run.path, tmp_path / "later.csv").report(tmp_path / "page.html").read_text()
    expected = f"expected a macro F1 of {100 * run.summary['test']['macro_f1']['mean']:.1f}%"
    for words in ("later.csv", expected, "filled in", "was trained on a", 'class="sketch"', "The worst test recording"):
        assert words in page


def test_people_and_classes_are_ranked_only_where_there_is_enough(tmp_path, caplog):
    frame = synthetic("abcde")
    first, second, _ = frame.label.unique()
    frame = frame[(frame.subject != "e") | (frame.label == first)]
    frame.loc[(frame.subject == "a") & (frame.label == second), "label"] = "limp"
    run = swept(project(tmp_path, frame, **KEYS))
    page = (run.path / "report.html").read_text()
    assert f"not ranked: only {first}" in page
    assert "not ranked: too few people" in page
    assert "Only subject a has the class &#39;limp&#39;" in page
    assert "never names limp" not in page
    assert "limp" not in set(run.suspects.true)


@pytest.mark.long
def test_runs_at_another_rate_with_fewer_sensors_and_people_are_tested_against_the_best(tmp_path):
    shared = {"split.kind": "fixed", "split.test": list("defg"), "refit": False}
    config = project(tmp_path, synthetic("abcdefg", noise=1.0), **KEYS)
    less = {"data.rate": 10, "data.channels": ["acc_x"], "data.subjects": list("abdefg"), "model.max_depth": 1}
    worse = swept(config, shared, less, {"output": tmp_path / "less/run"})
    better = swept(config, shared, {"output": tmp_path / "all/run"})
    table = worse.compare(better)
    assert list(table.verdict) == ["worse than all/run", "best"]
    assert list(table["people in training"]) == [2, 3]
