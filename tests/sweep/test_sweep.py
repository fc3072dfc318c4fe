import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import ROOT, harjax, project, synthetic
from user_modules import Tiny

from harjax import HarjaxError, load_config, load_model, load_run, run_sweep
from harjax.config.loading import shipped_configs
from harjax.runs.folder import RunFolder
from harjax.runs.records import Outcome, Planned, TrialRecord
from harjax.runs.selection import comparable_value, ranked, ranked_on
from harjax.search.space import Space
from harjax.workers.processes import shares

pytestmark = pytest.mark.xdist_group("sweep")


@pytest.mark.long
def test_the_main_job_runs_from_the_built_wheel_in_another_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
        assert {"harjax/py.typed", *(f"harjax/config/shipped/{name}.yaml" for name in shipped_configs())} <= set(
            wheel.namelist()
        )
    tiny = [
        "sweep.trials=5",
        "train.epochs=3",
        "train.epoch_steps=60",
        "model.layers=1",
        "model.units=8",
        "train.truncation=30",
        "split.folds=3",
    ]
    job = [
        sys.executable,
        "-m",
        "harjax.sweep",
        "drnn",
        *tiny,
        "wandb.mode=disabled",
        "sweep={sampler: grid, pruner: median, space: {train.learning_rate: [0.004, 0.005, 0.006, 1e-6, 0.007]}}",
    ]
    done = subprocess.run(job, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert " left" in done.stderr, done.stderr
    assert "Winner" in done.stdout, done.stderr
    folder = tmp_path / "runs/drnn"
    summary, trials = json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "trials.csv")
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{folder}/study.db")
    assert [trial.value for trial in study.trials] == pytest.approx(list(trials.value))
    assert summary["best"] == {
        "number": study.best_trial.number,
        "params": study.best_params,
        "value": study.best_value,
    }
    assert summary["trials"]["pruned"] >= 1
    assert trials[trials.state == "pruned"].epochs.max() < 3
    assert summary["format"] == 4
    assert summary["subject_independent"]
    assert summary["work"]["steps"] == trials.steps.sum()
    assert summary["test"]["accuracy"]["mean"] > 0.3
    assert summary["forest"]["accuracy"]["mean"] > 0.7
    assert sorted(subject for fold in summary["folds"] for subject in fold["test"]) == sorted(map(str, range(1, 11)))
    assert load_model(folder).channels == ["ax", "ay", "az", "wx", "wy", "wz"]
    assert (folder / "report.html").exists()


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("train.epoch=1", "Did you mean"),
        ("split.folds=11", "only 10 subjects"),
        ("data.path=nowhere", "does not exist"),
        ("split.validation=none", "prune or adapt"),
    ],
)
def test_a_mistake_exits_2_before_anything_is_written(override, words, tmp_path):
    done = harjax("sweep", "drnn", override, code=2, cwd=tmp_path)
    assert words in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    config = project(tmp_path_factory.mktemp("project"))
    return config, run_sweep(config, "sweep.trials=2")


def test_a_finished_sweep_trains_nothing_and_more_trials_extend_it(finished, tmp_path, caplog):
    caplog.set_level("INFO", "harjax")
    copy = shutil.copytree(finished[1].path, tmp_path / "50% a?b#c")
    run_sweep(copy / "config.yaml", {"output": copy})
    assert "nothing to train" in caplog.text
    longer = run_sweep(finished[0], {"output": copy}, "sweep.trials=50")
    assert list(longer.trials["model.max_depth"]) == [1, 2, 4]
    pd.testing.assert_frame_equal(longer.trials[:2], finished[1].trials)
    assert json.loads((copy / "model/model.json").read_text())["trial"] == longer.summary["best"]["number"]


@pytest.mark.parametrize(
    "change", ["split.folds=4", "sweep.metric=accuracy", "sweep.space.model.max_depth=[1, 2]", "seed=1", "data.path"]
)
def test_resuming_with_a_change_is_refused(finished, change, tmp_path):
    synthetic(seed=1).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(HarjaxError, match=f"{change.split('=')[0]}.*start afresh"):
        run_sweep(finished[0], {change: tmp_path / "other.csv"} if change == "data.path" else change)
    assert len(load_run(finished[1].path).trials) == 2


def test_a_busy_or_foreign_folder_is_left_alone(finished):
    with RunFolder(finished[1].path).locked():
        assert "in use" in harjax("sweep", finished[0], code=2).stderr
    with pytest.raises(HarjaxError, match="would be overwritten"):
        run_sweep(finished[0], {"output": finished[0].parent})


@pytest.mark.long
def test_parallel_workers_never_train_a_point_twice(finished, tmp_path):
    keys = {"output": tmp_path, "refit": False, "sweep": {"sampler": "random", "trials": 8, "workers": 2}}
    trials = run_sweep(finished[0], keys).trials
    assert len(trials) == 8
    assert trials[trials.same_as.isna()]["model.max_depth"].is_unique
    assert trials.groupby("model.max_depth").value.nunique().max() == 1
    assert set(trials[trials["model.max_depth"] == 2].value) == {finished[1].trials.value[1]}


def test_workers_share_out_the_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,4,5")
    assert [share["CUDA_VISIBLE_DEVICES"] for share in shares(2)] == ["3,5", "4"]


@pytest.mark.long
def test_each_fault_costs_only_its_trial(tmp_path):
    space = {"model.fault": ["nan", "memory", "crash", "none"]}
    model = {"name": f"{ROOT}/tests/user_modules.py:Tiny", "width": 4}
    config = project(
        tmp_path, model=model, train={"epochs": 3, "learning_rate": 0.05}, sweep={"sampler": "grid", "space": space}
    )
    trials = run_sweep(config).trials
    assert list(trials.state) == ["failed"] * 3 + ["complete"]
    assert trials.value[3] > 0.5
    assert all(words in reason for words, reason in zip(("diverged", "Out of memory", "SIGKILL"), trials.reason))
    with pytest.raises(HarjaxError, match="runs no code"):
        load_model(tmp_path / "run")
    assert len(load_model(tmp_path / "run", module=Tiny).predict(synthetic())) == 4 * 59
    with pytest.raises(HarjaxError, match="Did you mean 'width'"):
        run_sweep(config, "model.widht=3")


def test_when_every_trial_fails_it_says_why(tmp_path):
    config = project(
        tmp_path, model={"name": "deepconv"}, sweep={"sampler": "grid", "space": {"window.length": [5, 6]}}
    )
    assert "All 2 trials failed:\nThe window is too short" in harjax("sweep", config, code=2).stderr


def test_train_is_a_sweep_of_one_and_a_leaky_split_says_so(tmp_path):
    done = harjax("train", project(tmp_path), "split.kind=windows", "split.validation=none")
    run = load_run(tmp_path / "run")
    assert len(run.trials) == 1
    assert not run.summary["subject_independent"]
    assert f"{run.trials.value.iloc[0]:.4f} on its training data" in done.stderr
    assert "NOT subject-independent" in done.stdout
    assert "NOT subject-independent" in (run.path / "report.html").read_text()


def test_the_samplers_points():
    space = {"model.layers": [1, 2], "model.units": {"low": 20, "high": 60, "step": 20}}

    def points(sampler, entries=space):
        found = Space(load_config({"sweep": {"sampler": sampler, "space": entries, "trials": 200}}))
        return pd.DataFrame([found.point(number) for number in range(found.trials)])

    assert points("grid").values.tolist() == [[a, b] for a in (1, 2) for b in (20, 40, 60)]
    assert points("one_at_a_time").values.tolist() == [[3, 60], [1, 60], [2, 60], [3, 20], [3, 40]]
    rates = np.log10(points("random", {"train.learning_rate": {"low": 1e-4, "high": 1e-2, "log": True}}).values)
    assert rates.min() >= -4
    assert rates.max() <= -2
    assert rates.mean() == pytest.approx(-3, abs=0.15)


def record(number, values, part="validation", earlier=()):
    outcomes = [Outcome(fold, "complete", value) for fold, value in values.items()]
    value = comparable_value(Planned(number, {}, list(values)), outcomes, earlier, 3)
    return TrialRecord(number, {}, list(values), state="complete", outcomes=outcomes, value=value, lanes=[{part: {}}])


def test_a_fold_ranks_its_own_trials_by_its_own_scores():
    records = [record(0, {0: 0.9, 1: 0.1, 2: 0.5}), record(1, {0: 0.8, 1: 0.7, 2: 0.5}), record(2, {1: 0.75})]
    assert [[record.number for record in ranked_on(records, fold)] for fold in range(3)] == [[0, 1], [2, 1, 0], [0, 1]]
    blind = [record(0, {0: 0.1}, "train"), record(1, {0: 0.9}, "train")]
    assert ranked(blind)[0].number == ranked_on(blind, 0)[0].number == 0


def test_a_trial_on_an_easy_fold_does_not_win_for_that():
    first = record(0, {0: 0.9, 1: 0.6, 2: 0.6})
    easy, hard = record(1, {0: 0.88}, earlier=[first]), record(2, {1: 0.7, 2: 0.7}, earlier=[first])
    assert [record.number for record in ranked([first, easy, hard])] == [2, 0, 1]


def test_a_trials_value_does_not_depend_on_which_of_its_round_ends_first():
    first = record(0, {0: 0.9, 1: 0.6, 2: 0.6})
    beside = record(1, {0: 0.95, 1: 0.8}, earlier=[first])
    assert record(2, {2: 0.7}, earlier=[first, beside]).value == record(2, {2: 0.7}, earlier=[first]).value
    assert record(3, {0: 0.7}, earlier=[first, beside]).value != record(3, {0: 0.7}, earlier=[first]).value


def test_a_stepped_range_gives_values_that_are_its_own():
    space = Space(load_config({"sweep.space": {"model.dropout": {"low": 0.1, "high": 0.8, "step": 0.1}}}))
    points = [space.point(number) for number in range(60)]
    assert {point["model.dropout"] for point in points} == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8}
    assert all(space.within(point) == point for point in points)
