"""The pages in Chromium, the effects that they claim, and the table of models by datasets."""

import base64
import functools
import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import falls, harjax, project, swept, synthetic
from scipy import stats

import harjax as hx
from harjax.analysis import effects, statistics

pytestmark = pytest.mark.xdist_group("pages")


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """27 classes and 30 people, with long names. Only the trees' depth matters."""
    people = [f"participant_with_a_long_name_{number}" for number in range(30)]
    frame = synthetic(
        people, [f"<i>gesture</i>_of_the_right_arm_{number}" for number in range(27)], length=40, noise=0.2
    )
    sweep = {"sampler": "grid", "space": {"model.max_depth": [1, 3, 9], "model.min_samples_leaf": [1, 2, 3, 4]}}
    return swept(project(tmp_path_factory.mktemp("crowded"), frame, sweep=sweep, window={"length": 20, "step": 20}))


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    keys = {
        "unit": "sample",
        "window": {"length": 20, "step": 5},
        "sweep": {"false_alarms": 30, "space": {"model.max_depth": [1, 3]}, "sampler": "grid"},
    }
    return swept(project(tmp_path_factory.mktemp("detector"), falls("abc"), **keys))


def opened(browser, path, width):
    page = browser.new_page(viewport={"width": width, "height": 844})
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or pytest.fail(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    return page


@pytest.mark.parametrize("width", [390, 1280])
@pytest.mark.long
def test_no_page_scrolls_sideways_and_every_plot_can_be_read(browser, crowded, detector, width, tmp_path):
    evaluation = hx.evaluate(detector.path, falls("xy")).report(tmp_path / "new.html")
    for path in (
        crowded.path / "report.html",
        detector.path / "report.html",
        evaluation,
        crowded.report(detector, output=tmp_path / "two.html"),
    ):
        page = opened(browser, path, width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not page.locator("i").count()
        shown = page.evaluate(
            "[...document.images].filter(each => each.offsetWidth).map(each => [each.currentSrc, each.width])"
        )
        assert shown
        for source, pixels in shown:
            svg = base64.b64decode(source.partition(",")[2]).decode()
            smallest = min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg)))
            assert smallest * pixels / float(re.search(r'width="([\d.]+)pt', svg)[1]) >= 10


@pytest.mark.parametrize("name", ["crowded", "detector"])
@pytest.mark.long
def test_the_figures_are_those_of_the_summary_and_the_answer_is_on_the_first_screen(browser, name, request):
    run = request.getfixturevalue(name)
    page = opened(browser, run.path / "report.html", 390)
    figures = page.evaluate(
        "[...document.querySelectorAll('[data-key]')].map(each => [each.dataset.key, each.textContent])"
    )
    assert len(figures) > 10
    for key, text in figures:
        value = functools.reduce(
            lambda branch, part: branch[int(part) if part.isdigit() else part], key.split("."), run.summary
        )
        assert float(text) == pytest.approx(
            value if isinstance(value, int) or "hour" in key else 100 * value, abs=0.051
        ), key

    assert page.get_by_text("The search gained").bounding_box()["y"] < 800
    lead = page.locator(".lead").inner_text()
    assert "of 15 events" in lead if name == "detector" else "From a new person, expect" in lead
    assert page.get_by_alt_text("A typical test recording").is_visible()


def test_the_report_finds_a_planted_effect_and_says_when_it_cannot_tell(crowded, detector):
    page = " ".join((crowded.path / "report.html").read_text().split())
    assert "<b>model.max_depth</b> has an effect. With the value 9" in page
    assert re.search(r"(no effect of|cannot tell whether) model.min_samples_leaf.{1,99}\d points", page)
    assert crowded.summary["gain"]["mean"] > 0.2
    assert "cannot tell about model.max_depth" in (detector.path / "report.html").read_text()


def test_noise_shows_an_effect_about_one_time_in_twenty_and_a_confounded_key_none():
    rng, claimed, planted = np.random.default_rng(0), [], []
    for _ in range(200):
        levels = pd.DataFrame(rng.integers(3, size=(24, 3)), columns=list("abc"))
        levels["c"] = levels.a.where(rng.random(24) < 0.7, levels.c)  # as an adaptive sampler would make it
        noise = pd.Series(rng.standard_t(3, 24))
        claimed.append((statistics.holm(list(effects.p_values(levels, noise).values())) < 0.05).any())
        planted.append(statistics.holm(list(effects.p_values(levels, noise + 5 * levels.a).values())) < 0.05)
    assert np.mean(claimed) < 0.09
    assert np.mean(planted, axis=0) == pytest.approx([1, 0, 0], abs=0.2)


def test_ten_points_among_seven_keys_and_23_trials_are_found_and_never_denied():
    found, denied, false, covered = [], [], [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        trials = pd.DataFrame({key: rng.integers(size, size=23) for key, size in zip("abcdefg", (3, 2, 3, 3, 4, 2, 3))})
        scores = 0.65 + 0.05 * trials.a + 0.03 * trials.b + rng.normal(0, 0.03, 23)
        folds = pd.DataFrame({"trial": trials.index, "fold": 0, "score": scores})
        every = effects.of_like_trials("drnn", trials.assign(screening=True), folds, list("abcdefg"))
        claimed = statistics.holm([effect.p for effect in every]) < 0.05
        found.append(claimed[0])
        false.append(claimed[2:].any())
        denied.append(every[0].is_ruled_out or every[1].is_ruled_out)
        covered.append(every[0].size.low < 0.1 < every[0].size.high)
    assert np.mean(found) > 0.85
    assert np.mean(false) < 0.1
    assert not any(denied)
    assert np.mean(covered) > 0.9


def test_alarms_keep_to_their_rate_and_have_exact_intervals(detector):
    alarms = detector.summary["alarms"]
    assert alarms["found"] >= 13
    assert alarms["an_hour"] <= 30
    assert not alarms["enough_hours"]
    assert "too few to show" in (detector.path / "report.html").read_text()
    assert alarms["found_interval"] == pytest.approx(stats.binomtest(alarms["found"], 15).proportion_ci())
    most = stats.chi2.ppf(0.975, 2 * alarms["false_alarms"] + 2) / 2 / alarms["hours"]
    assert alarms["an_hour_interval"][1] == pytest.approx(most)
    assert alarms["curve"][0]["found"] <= alarms["found"] <= alarms["curve"][-1]["found"]


@pytest.mark.long
def test_runs_on_several_datasets_give_a_table_of_models_by_datasets(tmp_path):
    runs = {}
    for seed, name in enumerate(("lab", "home_&_away")):
        synthetic("abcdef", noise=0.8, seed=seed).to_csv(tmp_path / f"{name}.csv", index=False)
        for depth in (1, 6):
            keys = {
                "data.path": tmp_path / f"{name}.csv",
                "output": tmp_path / f"{seed}{depth}",
                "model.max_depth": depth,
            }
            runs[name, depth] = swept(project(tmp_path), keys, "refit=false")
    first, *others = runs.values()
    table = pd.read_csv(io.StringIO(harjax("report", *(run.path for run in runs.values()), "--table", "csv").stdout))
    assert list(table) == ["model", "lab", "home_&_away", "parameters", "mean rank", "p"]
    assert list(table.model) == ["tree model.max_depth=6", "tree model.max_depth=1", "baseline: random forest"]
    assert list(table["mean rank"][:2]) == [1, 2]
    score, low, high = map(float, re.findall(r"[\d.]+", table.lab[1]))
    assert low < score == round(100 * first.summary["test"]["macro_f1"]["mean"], 1) < high
    assert table.lab[1].endswith("*")
    assert table.p[1] == stats.wilcoxon([1, 2]).pvalue
    assert r"home\_\&\_away" in first.table(*others, format="latex")
    assert "Models by datasets" in first.report(*others, output=tmp_path / "grid.html").read_text()
