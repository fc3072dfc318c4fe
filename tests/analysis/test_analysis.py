import base64
import io
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import harjax, project, read, swept, synthetic, trained
from scipy import stats
from sklearn import metrics as sk

from harjax import HarjaxError, load_run
from harjax.analysis import formats, pairing, statistics
from harjax.analysis.console import print_result
from harjax.analysis.search_plots import pareto_front

pytestmark = pytest.mark.xdist_group("analysis")

HOSTILE = ("<script>", "$x$", "50%_a&b", "=1+1", "歩く")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    frame = synthetic(("01", "02", "$\\bad$", "<b>"), HOSTILE, noise=1.5)
    sweep = {"sampler": "grid", "space": {"model.max_depth": [1, 3, 8], "model.min_samples_leaf": [1, 5]}}
    return swept(project(tmp_path_factory.mktemp("project"), frame, sweep=sweep))


def test_the_tables_equal_scikit_learn_on_the_same_predictions(run):
    data, rows = read(run.path.parent / "data.csv"), []
    for fold, number in enumerate(run.summary["nested_trials"]):
        params = run._stored.records[number].params
        training = trained(
            data, {"model": {"name": "tree", "features": "simple"}, "window": {"length": 20}, "split.folds": 3}, params
        )
        part, probabilities = training.outputs("test", fold)
        at, true, predicted = part.truth.at, part.truth.true, probabilities.argmax(1)[part.truth.source]
        rows.append(
            pd.DataFrame(
                {"subject": np.array(data.subjects)[data.recording_at(at)], "true": true, "predicted": predicted}
            )
        )
    by_fold, found = [sk.f1_score(r.true, r.predicted, average="macro") for r in rows], pd.concat(rows)
    assert run.summary["test"]["macro_f1"]["mean"] == pytest.approx(np.mean(by_fold))
    assert run.summary["test"]["macro_f1"]["std"] == pytest.approx(stats.tstd(by_fold))
    np.testing.assert_array_equal(run.confusion, sk.confusion_matrix(found.true, found.predicted))
    np.testing.assert_allclose(
        run.per_class.iloc[:, 1:].T, sk.precision_recall_fscore_support(found.true, found.predicted, zero_division=0)
    )
    accuracy = {subject: sk.accuracy_score(part.true, part.predicted) for subject, part in found.groupby("subject")}
    assert dict(zip(run.per_subject.subject, run.per_subject.accuracy)) == pytest.approx(accuracy)


def test_retraining_equals_training_each_folds_choice_without_validation(run, tmp_path):
    again = swept(run.path / "config.yaml", {"output": tmp_path, "split.retrain": True})
    assert again.trials.value.equals(run.trials.value)
    assert load_run(tmp_path).summary["retrained"]
    number, keys = (
        again.summary["nested_trials"][0],
        {"model": {"name": "tree", "features": "simple"}, "window.length": 20},
    )
    alone = trained(
        read(run.path.parent / "data.csv"),
        keys,
        "split={folds: 3, validation: none}",
        run._stored.records[number].params,
    )
    assert again.summary["test"]["accuracy"]["folds"][0] == alone.scores("test")[0]["accuracy"]
    assert again.confusion.values.sum() == run.confusion.values.sum()
    assert not again.confusion.equals(run.confusion)


def test_statistics_equal_scipy():
    a, b = np.random.default_rng(0).normal(size=(2, 8))
    plain = stats.ttest_rel(a, b)
    assert statistics.over_folds(a - b).p == pytest.approx(plain.pvalue)
    assert statistics.over_folds(a - b, 0.25).p == pytest.approx(
        2 * stats.t.sf(abs(plain.statistic) / np.sqrt(1 + 8 * 0.25), 7)
    )
    assert np.mean(a - b) + statistics.over_folds(a - b).margin == pytest.approx(plain.confidence_interval().high)
    np.testing.assert_allclose(statistics.holm([0.04, np.nan, 0.01, 0.03, 0.9]), [0.09, np.nan, 0.04, 0.09, 0.9])
    assert list(pareto_front(pd.Series([3, 1, 2, 4]), pd.Series([0.9, 0.5, 0.4, 0.9]))) == [1, 0]


@pytest.mark.parametrize(("subjects", "shared"), [(10, 0), (10, 1), (30, 0.5), (8, 2)])
def test_equal_models_are_called_different_about_one_time_in_twenty(subjects, shared):
    rng, folds = np.random.default_rng(0), np.arange(subjects) % 5
    gaps = rng.normal(size=(1500, subjects)) + shared * rng.normal(size=(1500, 5))[:, folds]
    assert 0.025 < np.mean([statistics.over_subjects(each, folds).p < 0.05 for each in gaps]) < 0.075


def test_subjects_are_the_pairs_and_intervals_stay_inside_their_range(run):
    alone = np.array([0.99, 1.0, 0.7, 1.0])
    estimate = statistics.over_subjects(alone, np.arange(4))
    assert estimate.p == pytest.approx(stats.ttest_1samp(alone, 0).pvalue)
    assert estimate.mean + estimate.margin > 1
    low, high = statistics.bounded_interval(estimate.mean, estimate)
    assert 0 < low < estimate.mean < high < 1
    headline = pairing.of_headline(run._stored, run._stored.info.scoring)
    assert sorted(headline.subjects) == pytest.approx(sorted(run.per_subject.macro_f1))


def test_a_forest_that_wins_is_said_to(run, capsys, tmp_path):
    run = swept(run.path / "config.yaml", {"output": tmp_path, "sweep.trials": 1, "refit": False})
    gap = run.summary["forest"]["macro_f1"]["mean"] - run.summary["test"]["macro_f1"]["mean"]
    print_result(run._stored)
    words = f"The random forest beats the winner by {100 * gap:.1f} points"
    assert words in capsys.readouterr().out
    assert words in (run.path / "report.html").read_text()


def test_labels_stay_text_in_the_page_and_its_plots(run):
    page = (run.path / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;b&gt;" in page
    assert "&lt;script&gt;" in page
    assert "http://" not in page
    pictures = dict(map(reversed, re.findall(r'src="data:image/svg\+xml;base64,([^"]+)" alt="([^"]+)"', page)))
    assert set(HOSTILE) <= set(ElementTree.fromstring(base64.b64decode(pictures["Confusion matrix"])).itertext())


@pytest.mark.parametrize(
    "name",
    [
        "history",
        "importance",
        "effects",
        "pareto",
        "confusion",
        "classes",
        "subjects",
        "timeline",
        "typical",
        "reliability",
    ],
)
def test_each_figure_is_drawn(run, name):
    assert run.plot(name)._repr_png_().startswith(b"\x89PNG")


def test_labels_stay_text_in_tables():
    table = pd.DataFrame({"class": HOSTILE, "change": -0.5})
    sheet = pd.read_csv(io.StringIO(formats.render(table, "csv")))
    assert list(sheet["class"]) == [*HOSTILE[:3], "'=1+1", "歩く"]
    assert (sheet.change == -0.5).all()
    assert all(text in formats.render(table, "latex") for text in (r"50\%\_a\&b", r"\$x\$", r"\textless{}script"))
    assert r"| \<script\> " in formats.render(table, "markdown")


def test_comparing_trials_and_runs(run, tmp_path):
    trials = run.compare()
    assert trials.trial[0] == run.summary["best"]["number"]
    assert trials.verdict[0] == "winner"
    assert "cannot be told apart from the winner" in set(trials.verdict)
    twin = load_run(shutil.copytree(run.path, tmp_path / "twin"))
    keys = {"output": tmp_path / "other", "sweep.trials": 1, "data.subjects": sorted(run.per_subject.subject)[:3]}
    other = swept(run.path / "config.yaml", keys, "refit=false")
    assert list(run.compare(twin, other).verdict) == [
        "best",
        "cannot be told apart from run",
        "not comparable: other test people or labels",
    ]
    harjax("report", other.path, run.path, twin.path, cwd=tmp_path)
    page = (tmp_path / "comparison.html").read_text()
    assert "other is not comparable" in page
    assert "The best score is that of <strong>run</strong>" in page
    assert run.table(format="latex").count(r"\\") == 7


@pytest.mark.parametrize("kept", [0, 1])
def test_an_unfinished_run_opens(run, kept, tmp_path):
    folder = shutil.copytree(
        run.path,
        tmp_path / "run",
        ignore=shutil.ignore_patterns("summary.json", "forest.json", "result.*", f"000[{kept}-9].*"),
    )
    assert len(load_run(folder).trials) == kept
    assert "unfinished" in load_run(folder).report().read_text()
    with pytest.raises(HarjaxError, match="no history plot"):
        load_run(folder).plot("history")
