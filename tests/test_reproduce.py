"""The command that runs a paper's studies and writes its page."""

import shutil

import numpy as np
import pytest
from helpers import synthetic
from scipy import stats

from harjax import load_config, run_sweep
from harjax.runs.stored import read_run
from harjax.sweep.job import run_experiment
from reproduce import manifest, running
from reproduce.__main__ import main
from reproduce.manifest import Cell, Claim, matches, papers, read_paper
from reproduce.outcome import Outcome, Row, late_fall, row_of
from reproduce.settings import settings_of
from reproduce.verdicts import judge


@pytest.mark.parametrize("name", papers())
@pytest.mark.parametrize("present", ["hasc hapt dsa", "hasc hapt dsa wisdm actitracker opportunity skoda"])
def test_each_claim_and_published_value_names_one_setting_of_its_study(name, present, tmp_path):
    for data in present.split():
        (tmp_path / f"{data.upper()}.zip").touch()
    paper, settings = read_paper(name), {}
    for study, definition in paper.studies.items():
        if isinstance(job := running.job_of(name, paper, study, tmp_path, []), str):
            assert definition.stand_in is False
            continue
        config = load_config(job.config, *job.keys)
        assert config.data.name == job.data
        assert job.stand_in == (paper.private or job.data in ("hapt", "dsa"))
        assert config.train.seeds >= 3 or (config.split.folds >= 5 and config.split.kind != "official")
        settings[study] = [setting.label for setting in settings_of(config, definition.chosen)]
        assert definition.beside in (None, *paper.studies)
        assert settings[study] == settings[definition.beside or study]
    cells = [cell for claim in paper.claims for cell in (claim.score, claim.minus) if isinstance(cell, Cell)]
    if "wisdm" in present:
        cells += [Cell(study, setting) for study, definition in paper.studies.items() for setting in definition.paper]
    for cell in cells:
        assert cell.study in paper.studies
        assert cell.part in paper.parts
        if cell.study in settings:
            assert sum(matches(cell.setting, setting) for setting in settings[cell.study]) == 1, cell


def outcomes(a, b, stand_in=False):
    rows = [
        Row(setting=f"k={k}", key=k, scores={"test": [list(scores)]}, epochs=1, late_fall=None, seconds=1, machine="")
        for k, scores in (("a", a), ("b", b))
    ]
    about = {"command": "", "data": "d", "settings": 2, "metric": "accuracy", "test_to_train": 0.25}
    return {"s": Outcome(**about, stand_in=stand_in, rows=rows)}


def test_a_verdict_agrees_with_scipys_paired_test():
    rng, claim, seen = np.random.default_rng(0), Claim(text="", score=("s", "k=a"), minus=("s", "k=b")), set()
    for _ in range(200):
        a, b = rng.normal([[80 + rng.uniform(-4, 4)], [80]], size=(2, 4))
        test = stats.ttest_rel(a, b)
        expected = "undecided" if test.pvalue > 0.05 else "holds" if test.statistic > 0 else "fails"
        assert judge(claim, outcomes(a, b)).word == expected
        seen.add(expected)
    assert len(seen) == 3


def test_a_papers_figure_is_not_judged_on_a_stand_in():
    claim, scores = Claim(text="", score=("s", "k=a"), minus=90, at_least=-2), [89, 89.1, 89.2]
    assert judge(claim, outcomes(scores, scores)).word == "holds"
    assert judge(claim, outcomes(scores, scores, stand_in=True)).word == "undecided"
    assert judge(claim, {}).word == "not run"


def test_late_fall_tells_a_level_loss_from_a_falling_one():
    level, falling = np.r_[2.0, np.ones(99)], np.linspace(2, 1, 100)
    assert late_fall(level[None]) == 0
    assert late_fall(falling[None]) == pytest.approx(2 / 9, abs=0.01)
    assert late_fall(np.ones((1, 20))) is late_fall(falling[None, :2]) is None
    stopped = np.r_[falling[::2], np.full(50, np.nan)]
    assert late_fall(np.array([level, stopped])) == pytest.approx(0.2 / 1.9, abs=0.01)


CONFIG = """
data: {name: wisdm}
split: {kind: subjects, folds: 3, validation: none}
model: {name: tree, features: simple}
window: {length: 32}
sweep: {sampler: grid, pruner: none, metric: accuracy, space: {model.max_depth: [1, null]}}
refit: false
"""
STUDIES = """
title = "A paper"
note = ""
stand_in = { data = "csv" }
claims = [{ text = "Depth helps.", score = ["depth", "model.max_depth=null"], minus = ["depth", "model.max_depth=1"] }]
studies.depth = { title = "Depth", paper = { "model.max_depth=1" = { test = 12.5 } } }
studies.other = { title = "Other", file = "depth.yaml", stand_in = false }
studies.more = { title = "More", file = "depth.yaml", keys = ["sweep.space.model.max_depth=[2,1]"] }
studies.leaky = { title = "Leaky", file = "depth.yaml", keys = ["split.kind=windows"], beside = "depth" }
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (folder := tmp_path / "sweeps/toy").mkdir(parents=True)
    (folder / "depth.yaml").write_text(CONFIG)
    (folder / "studies.toml").write_text(STUDIES)
    for module in (manifest, running):
        monkeypatch.setattr(module, "SWEEPS", folder.parent)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()


@pytest.mark.long
def test_the_page_has_the_scores_of_the_sweep_and_outlives_its_folders(toy, tmp_path):
    with pytest.raises(SystemExit, match="depth needs wisdm or csv; other needs wisdm"):
        main(["toy", "data"])
    with pytest.raises(SystemExit, match="no study 'deep'"):
        main(["toy", "data", "--only", "deep"])
    synthetic(noise=0.1).to_csv("data/csv.csv", index=False)
    main(["toy", "data", "--pages", "pages"])
    page = (tmp_path / "pages/toy/README.md").read_text()
    folds = run_sweep("sweeps/toy/depth.yaml", "data.name=csv", "data.path=data/csv.csv", "output=runs/depth").folds
    stump, deep = (100 * rows.accuracy for _, rows in folds[folds.part == "test"].groupby("trial"))
    score, _leaky, epochs, fall = page.split("| max_depth = 1 | ")[1].split(" | ")[:4]
    assert (score, epochs, fall) == (f"{stump.mean():.1f} ± {stump.std():.1f} *(12.5)*", "", "")
    assert f"| Depth helps. | **holds** | {deep.mean():.1f} against {stump.mean():.1f}" in page
    assert "| [depth](#depth) |" in page
    assert "\n## Depth\n" in page
    assert "a stand-in" in page
    assert "no scores for `other`" in page
    assert str(tmp_path) not in page
    assert "own data is needed for `other`." in page
    assert "max_depth = null" in (tmp_path / "pages/toy/depth.svg").read_text()
    assert read_run("runs/depth").forest
    assert not read_run(next(tmp_path.glob("runs/papers/toy/depth/*"))).forest
    (tmp_path / "pages/toy/README.md").unlink()
    main(["toy", "data", "--only", "", "--runs", "elsewhere", "--pages", "pages"])
    assert (tmp_path / "pages/toy/README.md").read_text() == page


@pytest.mark.long
def test_a_study_beside_another_is_a_column_of_its_table(toy, tmp_path):
    def run(study, *keys):
        main(["toy", "data", *keys, "--only", study, "--pages", "pages"])
        return (tmp_path / "pages/toy/README.md").read_text()

    def cell(study, setting):
        scores = Outcome.model_validate_json((tmp_path / f"pages/toy/{study}.json").read_text()).row(setting).scores
        return f"{np.mean(scores['test']):.1f} ± {np.std(scores['test'], ddof=1):.1f}"

    synthetic(noise=1).to_csv("data/csv.csv", index=False)
    assert "| Setting | Leaky | Epochs |" in run("leaky")
    page, stump, deep = run("depth", "sweep.space.model.max_depth=[null]"), "model.max_depth=1", "model.max_depth=null"
    assert page.count("## Depth") == 1
    assert "## Leaky" not in page
    assert page.count("    harjax sweep") == 2
    assert "| Setting | Test | Leaky | Epochs |" in page
    assert cell("depth", deep) != cell("leaky", deep)
    assert f"| max_depth = 1 | not run | {cell('leaky', stump)} |" in page
    assert f"| max_depth = null | {cell('depth', deep)} | {cell('leaky', deep)} |" in page


def test_a_choice_that_is_trained_again_keeps_its_epochs(toy, tmp_path):
    synthetic(noise=0.1).to_csv("data/csv.csv", index=False)
    keys = ["data.name=csv", "data.path=data/csv.csv", "split={validation: auto, retrain: true}", "output=run"]
    run_sweep("sweeps/toy/depth.yaml", *keys)
    run = read_run("run")
    assert run.summary["retrained"]
    assert row_of(run, "", "").epochs == 1


@pytest.mark.long
def test_a_setting_is_trained_once_and_a_stopped_study_keeps_those_it_finished(toy, tmp_path, monkeypatch):
    def run(study, *keys):
        main(["toy", "data", *keys, "--only", study, "--pages", "pages"])
        return (tmp_path / "pages/toy/README.md").read_text()

    def interrupted(experiment, began):
        if experiment.config.model.max_depth is None:
            raise KeyboardInterrupt
        return run_experiment(experiment, began)

    def trained():
        return len(list(tmp_path.glob("runs/papers/toy/*/*")))

    synthetic(noise=0.1).to_csv("data/csv.csv", index=False)
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="resumes"):
        patch.setattr(running, "run_experiment", interrupted)
        run("depth")
    assert "1 of its 2 settings has not been run" in run("")
    assert trained() == 1
    shutil.rmtree("runs")
    monkeypatch.setattr(running, "machine", lambda: "another CPU")
    assert (page := run("more")).count("| max_depth = 1 |") == 2
    assert trained() == 1
    assert page.count("minutes cannot be compared") == 1
    shutil.rmtree("pages")
    monkeypatch.setattr(running, "machine", lambda: "a third CPU")
    assert "It ran on a third CPU and on another CPU" in run("more")
    assert "not been run" not in run("depth")
    assert trained() == 3


def test_a_settings_key_follows_what_is_trained_and_nothing_else():
    def key(file, label, *keys, data="a"):
        settings = settings_of(load_config(manifest.SWEEPS / f"{file}.yaml", *keys), False)
        return next(each for each in settings if matches(label, each.label)).key(data)

    paper = key("qi/paper", "")
    assert paper == key("qi/inputs", "input.fusion=tilt") == key("qi/compression", "input.compression=1")
    assert paper == key("qi/modules", "model.modules=4", "data.path=elsewhere", "sweep.workers=2")
    assert key("qi/compression", "input.compression=0.5") != key("qi/paper", "", "input.compression=0.5")
    studied = settings_of(load_config(manifest.SWEEPS / "qi/compression.yaml"), False)
    assert [each.config.input.similarity for each in studied[:2]] == [0.99, 0.01], "one key names one run folder"
    others = [
        key("qi/paper", "", each) for each in ("seed=1", "train.epochs=2", "split.folds=4", "input.fusion=chosen")
    ]
    others += [key("qi/paper", "", data="b"), *(key("qi/models", f"model.name={each}") for each in ("lstm", "bilstm"))]
    assert len({paper, *others}) == 8
