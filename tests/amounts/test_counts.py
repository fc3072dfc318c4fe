import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, swept
from scipy.signal import find_peaks

from harjax import HarjaxError, evaluate, fine_tune, load_model
from harjax.labelling import decoder as decoding
from harjax.labelling.decoder import Decoder
from harjax.sweep.experiment import prepare

pytestmark = pytest.mark.xdist_group("counts")

ACC = CHANNELS[:3]
PEAKS = {"unit": "count", "model.name": "peaks", "split.folds": 3, "wandb.mode": "disabled"}
NETWORK = PEAKS | {"model.name": "dense", "model.filters": 8, "model.dilations": [1, 2], "model.steps_a_second": 15}
NETWORK |= {"train.epochs": 3, "train.epoch_steps": 64, "split.folds": 2}


def walk(subject, seconds=40, rate=30, pause=(15, 25)):
    """Steps at an uneven pace, with a rest in the middle."""
    rng = np.random.default_rng(list(subject.encode()))
    time = np.arange(seconds * rate) / rate
    steps = np.cumsum(rng.uniform(0.45, 0.65, 3 * seconds))
    steps = np.round(steps[(steps < seconds - 0.5) & ((steps < pause[0]) | (steps > pause[1]))] * rate).astype(int)
    bumps = np.exp(-0.5 * (np.subtract.outer(time, time[steps]) / 0.06) ** 2).sum(axis=1)
    signal = np.outer(bumps, [0.2, 0, 0.6]) + np.array([[0, 0.1, 1]]) + rng.normal(0, 0.02, (len(time), 3))
    labels = np.where(np.isin(np.arange(len(time)), steps), "step", "Null")
    return pd.DataFrame({"subject": subject, "time": time, "label": labels} | dict(zip(ACC, signal.T)))


def walks(subjects, **options):
    return pd.concat([walk(subject, **options) for subject in subjects], ignore_index=True)


def marks_of(frame):
    return frame.time[frame.label == "step"].to_numpy()


def with_totals(frame):
    piece = frame.subject + (frame.time // 10).astype(str)
    return frame.assign(recording=piece, label="step", count=(frame.label == "step").groupby(piece).transform("sum"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return swept(PEAKS, {"output": str(tmp_path_factory.mktemp("peaks"))}, data=walks("abcd"))


def test_each_step_is_found_at_its_time_and_rest_counts_nothing(run):
    found = load_model(run.path).predict(walk("x"))
    assert list(found) == ["time", "label", "confidence"]
    np.testing.assert_allclose(found.time, marks_of(walk("x")), atol=0.1)
    assert load_model(run.path).predict(walk("x", pause=(0, 99))).empty


def test_the_summary_has_the_headline_and_the_baseline(run):
    assert run.summary["metric"] == "miscount"
    assert run.summary["test"]["miscount"]["mean"] < 0.01
    assert run.summary["test"]["moment_f1"]["mean"] > 0.99
    assert run.summary["peak_detector"]["miscount"]["mean"] < 0.01
    assert run.predictions.true.sum() == len(marks_of(walks("abcd")))
    assert "peak detector" in (run.path / "report.html").read_text()


def test_totals_give_the_count_and_its_rate_even_when_that_is_none(run):
    both = pd.concat([walk("x"), walk("y", pause=(0, 99))])
    totals = load_model(run.path).predict(both, totals=True)
    assert totals["count"].tolist() == [len(marks_of(walk("x"))), 0]
    np.testing.assert_allclose(totals.per_minute, totals["count"] * 60 / 40, rtol=1e-3)


def test_a_miscount_in_one_span_is_not_hidden_by_another(run):
    frame = walk("x", seconds=60, pause=(50, 99))
    true = len(marks_of(frame))
    frame.loc[frame.index[frame.label == "step"][:5], "label"] = "Null"
    frame.loc[[1600, 1620, 1640, 1660, 1680], "label"] = "step"
    scores = evaluate(run.path, frame).scores
    assert scores["miscount"] == pytest.approx(10 / true)
    assert scores["total_error"] == 0
    assert scores["moment_f1"] == pytest.approx((true - 5) / true)


def test_a_stream_gives_the_same_moments_within_the_delay(run):
    model = load_model(run.path)
    stream = model.stream()
    found = []
    for number, sample in enumerate(walk("x")[ACC].to_numpy()):
        for moment in stream.push(sample):
            assert number / 30 - moment.time <= 2
            found.append(moment.time)
    found += [moment.time for moment in stream.flush()]
    np.testing.assert_allclose(found, model.predict(walk("x")).time, atol=1e-6)


def printed_by_c(model, folder, frame):
    model.export("c", folder)
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "model.c", "example.c", "-lm"], cwd=folder, check=True)
    rows = frame[ACC].to_csv(index=False, header=False)
    done = subprocess.run([folder / "a.out"], input=rows, capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("summing", [False, True])
def test_the_c_prints_the_same_moments(run, tmp_path, summing):
    model = load_model(run.path)
    if summing:
        model.runtime.decoder = Decoder(null=model.runtime.target.null, threshold=0.1, per_step=0.6)
    expected = model.predict(walk("x"))
    assert len(expected) > 20
    np.testing.assert_allclose(printed_by_c(model, tmp_path, walk("x")).time, expected.time, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_peaks_are_scipys_wherever_the_steps_are_cut(seed):
    rng = np.random.default_rng(seed)
    activity = np.zeros(300, np.float32)
    activity[np.cumsum(rng.integers(2, 12, 25))] = rng.random(25)
    probabilities = np.column_stack([1 - activity, activity])
    decoder = Decoder(1, 1, null=0, threshold=0.4)
    state = decoding.init(decoder, 2)
    labels = []
    for piece in np.split(probabilities, np.unique(rng.integers(1, 300, 9))):
        state, decoded = decoding.step(decoder, state, piece[None])
        labels += decoded.labels[0].tolist()
    np.testing.assert_array_equal(np.flatnonzero(labels[1:]), find_peaks(activity, 0.4)[0])


@pytest.mark.long
def test_a_network_learns_from_totals_alone_and_is_fine_tuned(tmp_path):
    keys = {"output": str(tmp_path / "run"), "data.columns.count": "count"}
    run = swept(NETWORK, keys, data=with_totals(walks("abcd")))
    assert list(run.summary["test"]) == ["miscount", "total_error"]
    assert evaluate(run.path, walk("x")).scores["moment_f1"] > 0.9
    tuned = fine_tune(run.path, with_totals(walk("y")), output=tmp_path / "tuned")
    assert len(tuned.predict(walk("x"))) == pytest.approx(len(marks_of(walk("x"))), abs=3)


def moments_read(*keys, data=None):
    dataset = prepare(PEAKS, keys, data, None).data
    return np.flatnonzero(dataset.values) / dataset.rate


def test_no_mark_is_lost_at_a_lower_rate():
    assert len(moments_read("data.rate=10", data=walks("abc"))) == len(marks_of(walks("abc")))


def test_marks_may_stand_among_empty_cells():
    frame = walks("abc")
    np.testing.assert_array_equal(moments_read(data=frame.replace({"Null": None})), moments_read(data=frame))


@pytest.mark.parametrize("columns", [{}, {"Behavior": "step", "Behavior type": "POINT"}])
def test_marks_may_be_a_table_of_times(tmp_path, columns):
    frame = walks("abc")
    marks = frame[frame.label == "step"]
    pd.DataFrame({"Subject": marks.subject, "Time": marks.time + 0.01} | columns).to_csv(
        tmp_path / "taps.csv", index=False
    )
    found = moments_read({"data.intervals": str(tmp_path / "taps.csv")}, data=frame.drop(columns="label"))
    np.testing.assert_array_equal(found, moments_read(data=frame))


def test_marks_of_one_subject_among_several_are_named_as_the_reason_for_no_split(tmp_path):
    (tmp_path / "taps.csv").write_text("subject,time\nb,1.5\nb,2.5\n")
    with pytest.raises(HarjaxError, match="only b has any"):
        moments_read({"data.intervals": str(tmp_path / "taps.csv")}, data=walks("abc").drop(columns="label"))


def test_marks_outside_every_recording_are_refused(tmp_path):
    (tmp_path / "taps.csv").write_text("subject,time\na,90000\nb,90001\n")
    with pytest.raises(HarjaxError, match=r"taps\.csv"):
        moments_read({"data.intervals": str(tmp_path / "taps.csv")}, data=walks("abc").drop(columns="label"))


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda frame: frame.assign(count=-1), {"data.columns.count": "count"}, "below zero"),
        (lambda frame: frame.assign(count=frame.time // 5), {"data.columns.count": "count"}, "needs one for all"),
        (lambda frame: frame, {}, "needs marks"),
        (lambda frame: frame, {"data.columns.count": "count", "sweep.metric": "accuracy"}, "scored by miscount"),
    ],
)
def test_bad_totals_are_refused(change, keys, message):
    with pytest.raises(HarjaxError, match=message):
        moments_read(keys, data=change(with_totals(walks("abc"))))


def test_a_sweep_by_sample_suggests_the_unit(caplog):
    caplog.set_level("INFO")
    prepare({"unit": "sample", "model.name": "discriminant"}, (), walks("abc"), None)
    assert "unit=count" in caplog.text


def test_the_commands(run, tmp_path):
    walk("x").to_csv(tmp_path / "x.csv", index=False)
    assert harjax("predict", run.path, tmp_path / "x.csv", "--totals").stdout.startswith("label,count,per_minute")
    scores = harjax("evaluate", run.path, tmp_path / "x.csv", "--json", "--output", tmp_path / "page.html").stdout
    assert json.loads(scores)["miscount"] == 0
    assert "Bland–Altman" in (tmp_path / "page.html").read_text(encoding="utf-8")
