"""`harjax.Classifier` with scikit-learn's own tools."""

import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, takes
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from harjax import Classifier, HarjaxError, classifier, load_model, load_run
from harjax.sweep import job
from harjax.sweep.dispatcher import in_this_process

pytestmark = pytest.mark.xdist_group("classifier")

QUICK = {
    "model.name": "parts",
    "window.length": 32,
    "sweep.space": {},
    "augment": {"rotation": 0, "scaling": 0, "time_warp": 0},
}


@pytest.fixture(scope="module")
def data():
    groups = [rows for _, rows in takes("abcd").groupby("recording")]
    labels = np.array([{"up": 10, "down": 2}[rows.label.iloc[0]] for rows in groups])
    return [rows[CHANNELS].to_numpy() for rows in groups], labels, [rows.subject.iloc[0] for rows in groups]


@pytest.fixture
def without_workers(monkeypatch):
    """Starting a process and writing a report would take far longer than these fits."""
    monkeypatch.setattr(
        job, "_report", lambda experiment, folder, *_: job.write_tables(folder, experiment.info, [], {})
    )
    monkeypatch.setattr("harjax.classifier.run_experiment", lambda *given: job.run_experiment(*given, in_this_process))


def test_it_fits_takes_of_any_length_leaves_nothing_and_saves_as_a_run(data, tmp_path, monkeypatch):
    X, y, groups = data
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    model = Classifier(rate=50, budget=None, channels=CHANNELS, overrides=QUICK).fit(X[:24], y[:24], groups[:24])
    assert not list(tmp_path.iterdir())
    assert model.summary_["subject_independent"]
    assert list(model.classes_) == [2, 10]
    assert model.score(X[24:], y[24:]) > 0.8
    found = model.predict_proba(X[24:])
    assert np.allclose(found.sum(axis=1), 1)
    assert np.allclose(pickle.loads(pickle.dumps(model)).predict_proba(X[24:]), found)

    model.save("kept")
    assert load_run("kept").summary == model.summary_
    assert load_model("kept").predict(X[-1]).label[0] == str(y[-1])
    with pytest.raises(HarjaxError, match="in use"):
        model.save("kept")


def test_it_works_in_a_pipeline_under_cross_validation(data, without_workers):
    X, y, groups = data
    even = np.array([take[np.linspace(0, len(take) - 1, 24).astype(int)] for take in X])
    pipeline = make_pipeline(FunctionTransformer(np.tanh), clone(Classifier(budget=None, overrides=QUICK)))
    assert cross_val_score(pipeline, even, y, groups=groups, cv=GroupKFold(2), error_score="raise").min() > 0.9


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_can_give_the_groups_to_fit(routing, data, without_workers, monkeypatch, caplog):
    X, y, groups = data
    kinds = []
    prepare = classifier.prepare
    monkeypatch.setattr(classifier, "prepare", lambda *given: kinds.append(prepare(*given)) or kinds[-1])
    for_splitter = {} if routing else {"groups": groups}
    with config_context(enable_metadata_routing=routing):
        model = Classifier(budget=None, overrides=QUICK)
        cross_val_score(model, X, y, cv=GroupKFold(2), params={"groups": groups}, error_score="raise", **for_splitter)
    assert [experiment.info.subject_independent for experiment in kinds] == [True, True]
    assert "no groups" not in caplog.text


def test_takes_in_aeons_order_and_columns_as_channels_give_the_same_model(data, without_workers, caplog):
    X, y, groups = data
    even = np.array([take[np.linspace(0, len(take) - 1, 40).astype(int)] for take in X])
    expected = Classifier(budget=None, overrides=QUICK).fit(even, y, groups).predict_proba(even)
    assert "[channel, time]" not in caplog.text

    for channels in (None, pd.Index([f"channel_{number + 1}" for number in range(6)])):
        model = Classifier(budget=None, channels=channels, overrides=QUICK).fit(even.swapaxes(1, 2), y, groups)
        np.testing.assert_allclose(model.predict_proba(even.swapaxes(1, 2)), expected, atol=1e-5)
    assert caplog.text.count("read as [channel, time], with 6 channels") == 1


def test_many_channels_of_a_short_smooth_take_are_not_taken_for_time():
    signal = np.random.default_rng(0).normal(size=(5, 24, 113)).cumsum(axis=1)
    assert not classifier._channels_come_first(list(signal), None)


def test_bad_takes_are_refused(data, without_workers):
    X, y, _ = data
    model = Classifier(budget=None, overrides=QUICK)
    with pytest.raises(ValueError, match="same channels"):
        model.fit([*X[1:], X[0][:, :3]], y)
    with pytest.raises(ValueError, match="differ by more than their case"):
        model.fit(X, np.where(y == 2, "up", "Up"))
    with pytest.raises(ValueError, match=r"\[time, 6\]"):
        model.fit(X, y).predict(np.zeros((2, 30, 3)))


# Of the others, some take the second axis for features of a fixed number, and here it is time.
CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
    "check_valid_tag_types",
    "check_estimators_unfitted",
    "check_estimators_fit_returns_self",
    "check_dont_overwrite_parameters",
    "check_estimators_overwrite_params",
    "check_fit_check_is_fitted",
    "check_fit_score_takes_y",
    "check_estimators_pickle",
    "check_estimators_nan_inf",
    "check_complex_data",
    "check_estimators_empty_data_messages",
    "check_classifiers_one_label",
    "check_classifiers_regression_target",
    "check_supervised_y_no_nan",
    "check_supervised_y_2d",
    "check_requires_y_none",
    "check_methods_subset_invariance",
    "check_methods_sample_order_invariance",
    "check_readonly_memmap_input",
    "check_fit_idempotent",
]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.long
def test_scikit_learns_check(check, without_workers):
    overrides = {
        "model.name": "tree",
        "model.features": "simple",
        "window.length": 8,
        "sweep.space": {},
        "split.folds": 2,
    }
    getattr(estimator_checks, check)("Classifier", Classifier(budget=None, overrides=overrides))
