"""Every file of a run, cut off or deleted in turn. What is derived is made again, and the record is named."""

import contextlib
import shutil
import sqlite3

import optuna
import pytest
from helpers import project, swept

from harjax import HarjaxError, load_model, load_run
from harjax.analysis import report

pytestmark = pytest.mark.xdist_group("damage")

DERIVED = [
    *("summary.json", "trials.csv", "study.db", "report.html", "config.yaml", "budget.json", "forest.json"),
    *("result.json", "result.npz", "predictions.npz", "excerpts.npz", "tested/0001.npz", "checkpoints/0001-0-0.npz"),
    *("model/model.json", "model/weights.safetensors", "signal.npz"),
]
RECORD = ["run.json", "trials/0001.json", "trials/0001.npz"]
DAMAGES = {"cut off": lambda path: path.write_bytes(path.read_bytes()[:-30]), "deleted": lambda path: path.unlink()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    sweep = {"sampler": "grid", "budget": 1000, "space": {"model.max_depth": [1, 4]}}
    config = project(tmp_path_factory.mktemp("project"), sweep=sweep)
    return config, swept(config)


def test_every_kind_of_file_is_covered(whole):
    files = {path.relative_to(whole[1].path).as_posix() for path in whole[1].path.rglob("*.*")} - {".lock"}
    assert {name.rstrip("0123456789-.npzjso") for name in files} == {
        name.rstrip("0123456789-.npzjso") for name in DERIVED + RECORD
    }


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", DERIVED)
def test_what_is_derived_is_made_again_by_the_same_command(whole, name, damage, tmp_path, monkeypatch):
    config, expected = whole
    folder = shutil.copytree(expected.path, tmp_path / "run")
    DAMAGES[damage](folder / name)
    if name != "report.html":
        monkeypatch.setattr(report, "write_report", lambda runs: None)  # it takes longer than all the rest
    run = swept(config, {"output": folder})

    assert run.summary == expected.summary
    assert run.predictions.equals(expected.predictions)
    assert run.folds.equals(expected.folds)
    assert load_model(folder).classes == run.summary["classes"]
    for file in ("summary.json", "trials.csv", "excerpts.npz", "report.html"):
        assert (folder / file).read_bytes() == (expected.path / file).read_bytes(), file
    study = optuna.load_study(study_name="harjax", storage=f"sqlite:///{folder}/study.db")
    assert [trial.value for trial in study.trials] == list(run.trials.value)


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", RECORD)
def test_damage_to_the_record_is_named_with_what_survives(whole, name, damage, tmp_path):
    folder = shutil.copytree(whole[1].path, tmp_path / "run")
    DAMAGES[damage](folder / name)
    for action in (lambda: swept(whole[0], {"output": folder}), lambda: load_run(folder).report()):
        with pytest.raises(HarjaxError, match=f"{name} is missing or damaged.*survive.*model"):
            action()
    assert load_model(folder).classes == whole[1].summary["classes"]


@pytest.mark.parametrize("kept", ["model", "summary.json", "report.html", "result.json"])
def test_a_folder_with_any_result_is_not_taken_for_an_empty_one(whole, kept, tmp_path):
    folder = shutil.copytree(whole[1].path, tmp_path / "run")
    for path in folder.iterdir():
        if path.name not in ("run.json", kept):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(HarjaxError, match="holds a different sweep"):
        swept(whole[0], {"output": folder}, "seed=1")
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize(
    "change",
    [
        "update alembic_version set version_num = 'v9.9.9'",
        "update version_info set schema_version = 3",
        "alter table trial_params rename column param_value to other",
    ],
)
def test_a_study_of_another_schema_is_made_again(whole, change, tmp_path):
    folder = shutil.copytree(whole[1].path, tmp_path / "run")
    with contextlib.closing(sqlite3.connect(folder / "study.db", isolation_level=None)) as database:
        database.execute(change)
    run = swept(whole[0], {"output": folder})
    study = optuna.load_study(study_name="harjax", storage=f"sqlite:///{folder}/study.db")
    assert [trial.value for trial in study.trials] == list(run.trials.value)
