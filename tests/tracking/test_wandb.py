"""What the real client logged, read back from its offline files or from a stand-in for its server."""

import json
import os
import shutil
import signal
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from helpers import ROOT, command, harjax, project, wait_for
from wandb.proto.wandb_internal_pb2 import Record
from wandb_server import SLOW_LOSS

from harjax import load_config, load_run, run_sweep
from harjax.tracking.wandb_access import choose_mode

BLOCK = 32_768


def records(path):
    """A .wandb file is a LevelDB log of protobuf records after a 7-byte header."""
    raw, at, pending = path.read_bytes(), 7, b""
    while at + 7 <= len(raw):
        if BLOCK - at % BLOCK < 7:
            at += BLOCK - at % BLOCK
            continue
        _, size, kind = struct.unpack_from("<IHB", raw, at)
        pending, at = pending + raw[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def logged(path):
    def values(items):
        return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}

    found = list(records(path))
    run = [record.run for record in found if record.HasField("run")]
    return SimpleNamespace(
        run=run[-1],
        config=values(run[0].config.update),
        history=[values(record.history.item) for record in found if record.HasField("history")],
        summary=values(item for record in found for item in record.summary.update),
        artifacts=[record.artifact for record in found if record.HasField("artifact")],
    )


@pytest.mark.long
def test_an_unreachable_server_gives_offline_runs_that_hold_the_results_and_no_password(tmp_path):
    sweep = {"sampler": "grid", "space": {"window.length": [20, 5000]}}
    config = project(
        tmp_path, model={"name": "lstm", "units": 4}, train={"epochs": 3}, sweep=sweep, wandb={"mode": "online"}
    )
    storage = f"sweep.storage=sqlite:///{tmp_path}/shared.db?password=hunter2"
    done = harjax("sweep", config, storage, env=os.environ | {"WANDB_API_KEY": "0" * 40, "WANDB_MODE": "online"})
    assert "cannot be reached" in done.stderr
    assert "wandb sync" in done.stderr
    run = load_run(tmp_path / "run")
    good, failed, closing = sorted(
        map(logged, run.path.glob("wandb/offline-run-*/*.wandb")), key=lambda found: found.run.display_name
    )
    assert [list(each.run.tags) for each in (good, failed, closing)] == [["complete"], ["failed"], ["summary"]]
    assert good.run.run_group == failed.run.run_group == closing.run.run_group
    assert (good.config["window"]["length"], good.config["model"]["units"]) == (20, 4)
    assert not [key for key in good.config if "." in key]
    assert good.run.project == "harjax"
    assert [row["validation/macro_f1"] for row in good.history] == pytest.approx(
        list(run.curves.groupby("epoch").macro_f1.mean())
    )
    assert [row["fold_2/train/loss"] for row in good.history] == pytest.approx(
        list(run.curves[run.curves.fold == 2].loss)
    )
    assert (good.summary["value"], good.summary["parameters"]) == (run.trials.value[0], run.summary["parameters"])
    assert "no labelled window" in failed.summary["reason"]
    assert closing.summary["test/accuracy"] == run.summary["test"]["accuracy"]["mean"]
    (model,) = [artifact for artifact in closing.artifacts if artifact.type == "model"]
    assert {entry.path for entry in model.manifest.contents} == {"model.json", "weights.safetensors"}
    tables = {
        path.name.split("_")[0]: json.loads(path.read_text())["data"]
        for path in run.path.glob("wandb/offline*/files/media/table/*")
    }
    assert len(tables["trials"]) == 2
    assert sum(row[2] for row in tables["confusion"]) == run.confusion.values.sum()
    assert "hunter2" not in done.stderr + done.stdout
    assert not [path for path in run.path.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]


def test_a_wandb_failure_costs_no_trial(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("wandb.init", lambda **_: 1 / 0)
    assert run_sweep(project(tmp_path, wandb={"mode": "offline"})).summary["trials"]["complete"] == 3
    assert caplog.text.count("W&B failed") == 1


def wandb(*arguments, **options):
    done = subprocess.run(
        [sys.executable, "-m", "wandb", *arguments], capture_output=True, text=True, timeout=120, **options
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("asked", "file", "variables", "expected"),
    [
        ("auto", "", {}, "online"),
        ("auto", "", {"WANDB_API_KEY": ""}, "offline"),
        ("online", "mode = disabled", {}, "disabled"),
        ("offline", "mode = disabled", {}, "disabled"),
        ("auto", "mode = offline", {}, "offline"),
        ("auto", "disabled = true\nmode = offline", {}, "offline"),
        ("online", "", {"WANDB_MODE": "dryrun"}, "offline"),
        ("offline", "", {"WANDB_MODE": "disabled"}, "disabled"),
        ("auto", "", {"WANDB_DISABLED": "true"}, "disabled"),
    ],
)
def test_every_way_of_turning_it_off_holds(asked, file, variables, expected, server, tmp_path, monkeypatch):
    from wandb import Settings

    monkeypatch.delenv("WANDB_MODE")
    for name, value in ({"WANDB_API_KEY": "0" * 40} | variables).items():
        monkeypatch.setenv(name, value)
    (tmp_path / "wandb").mkdir()
    (tmp_path / "wandb/settings").write_text(f"[default]\n{file}\n")
    assert choose_mode(asked, Settings(root_dir=str(tmp_path), base_url=server.url)) == expected
    assert not server.requests


@pytest.mark.long
def test_after_wandb_disabled_nothing_is_logged_or_sent(server, tmp_path):
    wandb("disabled", cwd=tmp_path, env=server.env)
    harjax("train", project(tmp_path, wandb={}), "refit=false", cwd=tmp_path, env=server.env)
    assert not server.requests
    assert not list(tmp_path.rglob("*.wandb"))


@pytest.mark.long
def test_online_it_is_a_sweep_under_wandbs_own_settings_and_a_resumed_run_is_whole(server, tmp_path):
    space = {"train.learning_rate": {"low": 1e-4, "high": 1e-3, "log": True}, "model.units": [4]}
    sweep = {"sampler": "random", "pruner": "none", "trials": 1, "checkpoint_seconds": 0, "space": space}
    (tmp_path / "slow.py").write_text(SLOW_LOSS)  # so that the trial cannot end before W&B has started
    train = {"epochs": 60, "epoch_steps": 10, "loss": "slow.py:loss"}
    config = project(tmp_path, model={"name": "lstm"}, train=train, sweep=sweep, wandb={}, refit=False)
    variables = {
        "WANDB_PROJECT": "mine",
        "WANDB_TAGS": "a,b",
        "WANDB_RUN_GROUP": "g",
        "WANDB_DIR": str(tmp_path / "logs"),
    }
    with subprocess.Popen(
        command("sweep", config), env=server.env | variables | {"PAUSE": "0.1"}, cwd=tmp_path
    ) as first:
        wait_for(lambda: server.runs)
        first.send_signal(signal.SIGINT)
    ((name, trial),) = server.runs.items()
    assert trial["tags"] == ["a", "b", "interrupted"]
    done = harjax("sweep", tmp_path / "run/config.yaml", env=server.env | variables, cwd=tmp_path)
    assert (trial["tags"], trial["project"], trial["groupName"], trial["sweep"]) == (
        ["a", "b", "complete"],
        "mine",
        "g",
        "sweep1",
    )
    assert [row["epoch"] for row in server.streams[name, "wandb-history.jsonl"]] == list(range(1, 61))
    assert server.config(name)["model"]["units"] == 4
    assert len(server.runs) == 2
    (registered,) = server.sweeps
    described = yaml.safe_load(registered["config"])
    assert registered["projectName"] == "mine"
    assert described["controller"] == {"type": "local"}
    assert described["metric"]["name"] in server.streams[name, "wandb-summary.json"][-1]
    assert described["parameters"] == {
        "model": {"parameters": {"units": {"values": [4]}}},
        "train": {"parameters": {"learning_rate": {"distribution": "log_uniform_values", "min": 1e-4, "max": 1e-3}}},
    }
    assert server.states == ["RUNNING", "PAUSED", "RUNNING", "FINISHED"]
    assert "sweep1" not in done.stdout
    assert "warning" not in done.stderr.lower(), done.stderr
    assert list(tmp_path.glob("logs/wandb/run-*"))
    assert not (tmp_path / "run/wandb").exists()


@pytest.mark.long
def test_a_server_that_refuses_the_sweep_still_gets_the_group_in_the_configs_project(server, tmp_path):
    server.refuses_sweeps = True
    config = project(tmp_path, wandb={"project": "given"}, refit=False)
    done = harjax("sweep", config, "sweep.trials=1", env=server.env | {"WANDB_PROJECT": "mine"}, cwd=tmp_path)
    assert "only a group" in done.stderr
    assert len(server.runs) == 2
    assert len({(run["groupName"], run["project"], run.get("sweep")) for run in server.runs.values()}) == 1
    assert all(run["project"] == "given" and not run.get("sweep") for run in server.runs.values())


@pytest.mark.long
def test_the_example_runs_under_a_real_agent(server, tmp_path):
    example = yaml.safe_load((ROOT / "examples/wandb_agent.yaml").read_text())
    load_config(
        "drnn",
        {
            f"{s}.{k}": v.get("min") or v["values"][0]
            for s, p in example["parameters"].items()
            for k, v in p["parameters"].items()
        },
    )
    example["command"][2] = str(project(tmp_path, wandb={}))
    server.sweeps.append({"config": yaml.safe_dump(example)})
    chosen = {"model": {"value": {"max_depth": None}}, "window.length": {"value": 30}}
    server.commands = [{"type": "run", "run_id": "abc123", "program": "", "args": chosen}]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    log = wandb("agent", "--count", "1", "team/theirs/sweep1", env=server.env | path, cwd=tmp_path).stderr
    assert list(server.runs) == ["abc123"], log
    assert len(server.sweeps) == 1, log
    assert "W&B failed" not in log, log
    run, keys = load_run(tmp_path / "runs/agent/abc123"), server.config("abc123")
    assert (server.runs["abc123"]["sweep"], server.runs["abc123"]["project"]) == ("sweep1", "theirs")
    assert (keys["model"]["name"], keys["model"]["max_depth"], keys["window"]["length"]) == ("tree", None, 30)
    assert run.summary["unit"] == "window of 30 samples"
    assert (
        server.streams["abc123", "wandb-history.jsonl"][-1][example["metric"]["name"]] == run.summary["best"]["value"]
    ), log


@pytest.mark.long
def test_an_extended_offline_sweep_syncs_whole_from_another_place(server, tmp_path):
    config = project(tmp_path, wandb={"mode": "offline"})
    for trials in (1, 2):
        run_sweep(config, {"sweep.trials": trials})
    moved = Path(shutil.move(tmp_path / "run", tmp_path / "elsewhere"))
    shutil.rmtree(Path(os.environ["WANDB_DATA_DIR"]) / "artifacts", ignore_errors=True)
    done = wandb(
        "sync", *(str(path.relative_to(moved)) for path in moved.glob("wandb/offline-run-*")), cwd=moved, env=server.env
    )
    assert len(server.runs) == 4, done.stderr
    assert server.committed == 6, done.stderr
    assert "ERROR" not in done.stderr, done.stderr
    versions = [path.read_bytes() for path in moved.glob("wandb/offline-run-*/artifacts/weights.safetensors")]
    assert server.uploads["weights.safetensors"] in versions
    assert (moved / "model/weights.safetensors").read_bytes() in versions
    assert any(name.startswith("trials_") for name in server.uploads)


def test_wandbs_own_settings_are_found_without_its_inner_module(monkeypatch):
    from harjax.tracking import wandb_session

    expected = wandb_session.own_settings().base_url
    monkeypatch.setattr(wandb_session, "import_module", lambda name: None)
    assert wandb_session.own_settings().base_url == expected
