"""Scores are of the classes that a part has, and are compared only on the same samples."""

import numpy as np
import pytest
from helpers import project, swept, synthetic
from scipy import stats

from harjax import load_config
from harjax.labelling.parts import numbered
from harjax.search.space import Space
from harjax.units.window import WindowLayout

pytestmark = pytest.mark.xdist_group("scoring")


@pytest.mark.long
def test_macro_f1_holds_for_a_subject_who_lacks_classes(tmp_path):
    frame = synthetic(labels=list("abcde"), noise=1.0)
    frame = frame[(frame.subject != "01") | frame.label.isin(["a", "b"])]
    sweep = {"sampler": "grid", "pruner": "none", "space": {"model.max_depth": [30, 31]}}
    config = project(tmp_path, frame, split={"kind": "loso"}, sweep=sweep, refit=False)
    run = swept(config, "sweep.trials=1")
    lacking = run.per_subject.set_index("subject").loc["01"]
    assert 0.3 < lacking.accuracy < 1
    assert lacking.macro_f1 >= lacking.accuracy - 0.05
    assert run.summary["test"]["macro_f1"]["folds"][0] == lacking.macro_f1


@pytest.mark.parametrize("split", ["subjects", "windows"])
def test_trials_with_different_windows_are_asked_about_every_sample(tmp_path, split):
    space = {"window.label": ["pure", "last"], "window.length": [15, 100]}
    config = project(
        tmp_path, split={"kind": split, "folds": 3}, sweep={"sampler": "grid", "space": space}, refit=False
    )
    run = swept(config)
    assert list(run.trials.state) == ["complete"] * 4
    assert run.summary["unit"] == "sample"
    for number in range(4):
        for part in ("validation", "test"):
            assert run._stored.trial_counts(run._stored.records[number], part)[:, -1].sum() == 2400
    assert run.compare().p[1:].notna().all()


@pytest.mark.parametrize("seed", range(5))
def test_a_sample_takes_the_latest_window_that_has_ended(seed):
    rng = np.random.default_rng(seed)
    labels, (length, step) = rng.integers(-1, 3, 100), rng.integers(4, 15, 2).tolist()
    spans, expected = np.array([[0, 40], [40, 43], [50, 100]]), {}
    for first, stop in spans:
        starts = list(range(first, stop - length + 1, step))
        for at in (at for at in range(first, stop) if labels[at] >= 0):
            expected[at] = max([s for s in starts if s + length - 1 <= at] or starts[:1] or [None])
    part = WindowLayout(length, step).part(labels, spans, None)
    row, place = numbered(part.truth.size)
    found = dict(zip(part.truth.at[row] + place, part.at[part.truth.source[row]]))
    assert found == {at: 40 if start is None else start for at, start in expected.items()}


@pytest.mark.long
def test_runs_scored_on_different_windows_get_no_p_value(tmp_path):
    config = project(tmp_path, sweep={}, refit=False)
    last, pure = (swept(config, f"window.label={rule}", {"output": tmp_path / rule}) for rule in ("last", "pure"))
    row = last.compare(pure).iloc[1]
    assert np.isnan([row.p, row.difference]).all()
    assert "scored on different windows" in row.verdict
    row = last.compare(swept(config, "unit=sample", {"output": tmp_path / "sample"})).iloc[1]
    assert np.isnan(row.p)
    assert row.verdict == "not comparable: scored by sample, not by window"


@pytest.mark.long
def test_runs_of_one_fold_are_paired_by_seed(tmp_path):
    model, split = {"name": "forest", "features": "simple"}, {"kind": "fixed", "test": ["01"]}
    config = project(
        tmp_path, synthetic(noise=1.5), model=model, split=split, train={"seeds": 4}, sweep={}, refit=False
    )
    runs = [swept(config, f"model.trees={trees}", {"output": tmp_path / str(trees)}) for trees in (1, 5)]
    a, b = (run.folds.query("part == 'test'").macro_f1 for run in runs)
    row = runs[0].compare(runs[1]).iloc[1]
    assert (row.p, row["std"]) == pytest.approx((stats.ttest_rel(a, b).pvalue, b.std()))


@pytest.mark.parametrize(
    ("keys", "space", "wasted"),
    [
        ({"model.name": "drnn"}, {"window.length": [10, 20]}, ["window.length"]),
        ({"train.optimizer": "adam"}, {"train.momentum": [0.5, 0.9]}, ["train.momentum"]),
        ({}, {"train.momentum": [0.5, 0.9], "train.optimizer": ["adam", "sgd"]}, []),
        ({"train.schedule": "one_cycle"}, {"train.decay_rate": [0.5, 0.9]}, ["train.decay_rate"]),
        ({"train.batching": "streams"}, {"train.span": [9, 10], "train.jump_every": [9, 10]}, ["train.span"]),
        (
            {"model.name": "lstm"},
            {"input.wavelet": ["haar", "db2"], "input.pca": [1, 2]},
            ["input.wavelet", "input.pca"],
        ),
        ({"model.name": "dcnn"}, {"input.pca": [1, 2], "input.similarity": [0.5, 0.9]}, ["input.similarity"]),
        ({}, {"model.name": ["drnn", "lstm"], "window.length": [10, 20]}, []),
    ],
)
def test_a_search_that_changes_nothing_is_named(keys, space, wasted):
    warnings = Space(load_config(keys | {"sweep.space": space})).wasted()
    assert [warning.split()[1] for warning in warnings] == wasted


def test_points_that_differ_only_in_an_ignored_key_train_once(tmp_path, caplog):
    config = project(tmp_path, sweep={"sampler": "grid", "space": {"train.momentum": [0.5, 0.9]}}, refit=False)
    trials = swept(config).trials
    assert "train.momentum has no effect with tree" in caplog.text
    assert trials.same_as[1] == 0
    assert list(trials["train.momentum"]) == [0.5, 0.9]
