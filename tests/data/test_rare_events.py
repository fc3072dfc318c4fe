"""Thinning and sampling keep every rare event, and their weights stand for the whole. No split cuts an event."""

import numpy as np
import pandas as pd
import pytest
from helpers import read, session
from sklearn.metrics import f1_score

from harjax import HarjaxError
from harjax.config.sections import DataConfig, SplitConfig, WindowConfig
from harjax.data.dataset import Dataset, label_runs
from harjax.data.loading import load_data
from harjax.data.sampling import fair_shares, stratified_sample
from harjax.data.splits import make_folds
from harjax.data.windows import positions
from harjax.labelling.scoring import Scoring
from harjax.sweep.experiment import prepare
from harjax.units.sample import SampleLayout


def marked(size, starts, length=50):
    labels = np.zeros(size, np.int32)
    labels[(np.asarray(starts)[:, None] + np.arange(length)).ravel()] = 1
    return labels


def test_fair_shares_give_the_modest_all_that_they_want():
    assert list(fair_shares(np.array([100, 5, 40]), 65)) == [30, 5, 30]
    assert list(fair_shares(np.array([10, 5]), 65)) == [10, 5]


@pytest.mark.parametrize("falls", [10, 70])
def test_all_falls_in_a_hundred_million_samples_are_kept_and_weigh_what_they_did(falls):
    starts = np.sort(np.random.default_rng(falls).choice(10**5, falls, replace=False)) * 1000 + 500
    edges = np.r_[0, np.column_stack([starts, starts + 50]).ravel(), 10**8]
    runs = np.column_stack([edges[:-1], edges[1:], np.arange(len(edges) - 1) % 2])
    spans, weights = stratified_sample(runs, np.array([[0, 10**8]]), 10**7, 50, 2**14)

    holding = np.searchsorted(spans[:, 0], starts, side="right") - 1
    assert (spans[holding, 0] <= starts - 500).all()
    assert (spans[holding, 1] >= starts + 550).all()
    assert (weights[holding] == 1).all()
    assert np.diff(spans).sum() == pytest.approx(10**7, rel=0.02)
    assert np.diff(spans).ravel() @ weights == pytest.approx(10**8)


@pytest.mark.parametrize("seed", range(20))
def test_a_sample_lies_inside_its_spans_and_stands_for_all_labelled_time(seed):
    rng = np.random.default_rng(seed)
    labels = np.repeat(rng.choice([-1, 0, 1, 2], 300, p=[0.1, 0.6, 0.29, 0.01]), rng.integers(1, 900, 300))
    spans = np.sort(rng.choice(len(labels), 8, replace=False)).reshape(4, 2)
    kept, weights = stratified_sample(label_runs(labels, spans), spans, 9000, 5, 700)

    samples = positions(kept)
    assert len(np.unique(samples)) == len(samples)
    assert np.isin(samples, positions(spans)).all()
    weighted = np.repeat(weights, np.diff(kept).ravel()) @ (labels[samples] >= 0)
    assert weighted == pytest.approx((labels[positions(spans)] >= 0).sum())


@pytest.mark.parametrize("seed", range(5))
def test_the_outputs_that_a_fold_keeps_have_every_event_and_the_scores_of_the_whole(seed):
    rng, size = np.random.default_rng(seed), 2_000_000
    labels = marked(size, rng.choice(size // 2000, 4, replace=False) * 2000 + 1000)
    data = Dataset(np.zeros((size, 0)), labels, np.array([0, size]), ("",), ("",), ("",), (), ("Null", "fall"), 50)
    layout = SampleLayout(25, 25)
    whole = layout.part(labels, data.spans(), None)
    part, kept = layout.sampled_part(data, data.spans(), whole)
    assert len(kept) < 0.3 * len(whole.at)

    guesses = labels[whole.at]
    guesses[20::80] = 1  # a thousand false alarms
    scoring = Scoring(2, null=0, rate=50)
    events, found, _, false_alarms, *_ = scoring.events(part.truth, guesses[kept])[1]
    assert (events, found) == (4, 4)
    assert false_alarms == pytest.approx(1000, rel=0.05)
    assert part.truth.amount.sum() == pytest.approx(size, rel=0.002)
    expected = f1_score(labels, np.repeat(guesses, 25), average="macro")
    assert scoring.scores(part.truth, guesses[kept])["macro_f1"] == pytest.approx(expected, abs=0.002)


@pytest.fixture
def sparse(monkeypatch):
    """Six long recordings of one person, with three falls in each."""
    monkeypatch.setattr("harjax.data.thinning._PIECE", 500)
    days = [
        session(*[("Null", 200), ("fall", 1)] * 3, seed=day, subject="ann", recording=f"day {day}") for day in range(6)
    ]
    return pd.concat(days, ignore_index=True)


def test_thinning_keeps_the_falls_their_signal_and_their_share_of_the_time(sparse):
    data = load_data(DataConfig(max_samples=40_000), sparse)
    assert len(data.signal) < 45_000
    assert list(np.bincount(data.labels, data.weights)) == pytest.approx([900, 180_000])
    np.testing.assert_allclose(data.signal[data.labels == 0], sparse[sparse.label == "fall"].iloc[:, -3:], atol=1e-6)


def test_one_persons_labels_do_not_change_what_is_kept_of_another(sparse):
    other = sparse.assign(subject="bo")
    kept = []
    for theirs in (
        other,
        other.assign(label=other.label.map({"Null": "fall", "fall": "Null"}).where(other.time < 99, "x")),
    ):
        data = load_data(DataConfig(max_samples=80_000), pd.concat([sparse, theirs]))
        kept.append(data.signal[positions(data.spans(np.flatnonzero(np.array(data.subjects) == "ann")))])
    np.testing.assert_array_equal(*kept)


@pytest.mark.parametrize("cut_by", ["thinning", "gaps"])
def test_the_pieces_of_a_recording_stay_on_one_side(cut_by, sparse, tmp_path):
    (sparse if cut_by == "thinning" else sparse[sparse.time % 50 < 45]).to_csv(tmp_path / "a.csv", index=False)
    data = read(tmp_path / "a.csv", max_samples=40_000 if cut_by == "thinning" else None)
    assert len(data.names) > 30
    for fold in make_folds(data, SplitConfig(kind="recordings", folds=3), WindowConfig(), 0):
        parts = (fold.train, fold.validation, fold.tests["test"])
        days = [{data.names[number] for number in data.recording_at(spans[:, 0])} for spans in parts]
        assert list(map(len, days)) == [2, 2, 2]


def day(falls, seed=0, **columns):
    return session(*[("Null", 15), ("fall", 2)] * falls, ("Null", 5), seed=seed, **columns)


def two_classes_in_turn(**columns):
    return session(*[("Null", 9), ("fall", 1)] * 6, ("Null", 300), *[("fit", 4), ("Null", 5)] * 3, **columns)


def without_pauses():
    return session(*[("walk", 4), ("fall", 1), ("lie", 3)] * 10)


LAYOUTS = {
    "four sessions": ("recordings", pd.concat(day(5, k, subject="ann", recording=k) for k in range(4))),
    "two sessions": ("recordings", pd.concat(day(5, k, subject="ann", recording=k) for k in range(2))),
    "falls in one session": ("time", pd.concat(day(6 * (k == 1), k, subject="ann", recording=k) for k in range(3))),
    "one session": ("time", day(20)),
    "one session with a long pause": ("time", two_classes_in_turn()),
    "one session with no Null": ("time", without_pauses()),
    "two people": ("subjects", pd.concat(day(5, k, subject=k) for k in range(2))),
    "some people never fall": ("subjects", pd.concat(day(5 * (k < 3), k, subject=k) for k in range(5))),
    "only two people fall": ("subjects", pd.concat(day(5 * (k < 2), k, subject=k) for k in range(5))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_event_is_cut_and_each_fold_trains_and_validates_on_some(layout, tmp_path):
    kind, frame = LAYOUTS[layout]
    keys = {"output": tmp_path, "sweep.false_alarms": 5, "sweep.alarm_classes": ["fall"]}
    experiment = prepare("best", (keys,), frame, None)
    data = experiment.data
    assert experiment.config.split.kind == kind
    assert experiment.info.has_events

    events = data.stretches()
    events = {tuple(event) for event in events[events[:, 2] != data.null].tolist()}
    for fold in experiment.folds:
        parts = (fold.train, fold.validation, fold.tests["test"])
        assert sorted(np.concatenate(list(map(positions, parts)))) == list(range(len(frame)))
        held = [{tuple(event) for event in data.stretches(spans).tolist() if event[2] != data.null} for spans in parts]
        assert set().union(*held) == events
        assert {label for *_, label in held[0]} == {label for *_, label in events}
        assert {label for *_, label in held[1]} == {label for *_, label in events}
    tested = np.concatenate([positions(fold.tests["test"]) for fold in experiment.folds])
    assert sorted(tested) == list(range(len(frame)))


def test_several_sessions_with_no_subject_may_be_of_several_people(tmp_path):
    with pytest.raises(HarjaxError, match="Name the subjects"):
        prepare("best", ({"output": tmp_path},), pd.concat(day(5, k, recording=k) for k in range(4)), None)
