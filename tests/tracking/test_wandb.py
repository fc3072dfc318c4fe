"""What was logged, read back from the real client's offline files."""

import json
import os
import struct
from types import SimpleNamespace

import pytest
from helpers import harjax, project
from wandb.proto.wandb_internal_pb2 import Record

from harjax import load_run, run_sweep
from harjax.config.schema import hide_password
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


def test_an_unreachable_server_gives_offline_runs_that_hold_the_results_and_no_password(tmp_path):
    sweep = {"sampler": "grid", "space": {"window.length": [20, 5000]}}
    config = project(
        tmp_path, model={"name": "lstm", "units": 4}, train={"epochs": 3}, sweep=sweep, wandb={"mode": "online"}
    )
    storage = f"sweep.storage=sqlite:///{tmp_path}/shared.db?password=hunter2"
    done = harjax("sweep", config, storage, env=os.environ | {"WANDB_API_KEY": "0" * 40, "WANDB_MODE": "online"})
    assert "cannot be reached" in done.stderr and "wandb sync" in done.stderr
    run = load_run(tmp_path / "run")
    good, failed, closing = sorted(
        map(logged, run.path.glob("wandb/offline-run-*/*.wandb")), key=lambda found: found.run.display_name
    )
    assert [list(each.run.tags) for each in (good, failed, closing)] == [["complete"], ["failed"], ["summary"]]
    assert good.run.run_group == failed.run.run_group == closing.run.run_group
    assert (good.config["window.length"], good.config["model.units"]) == (20, 4)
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
    assert len(tables["trials"]) == 2 and sum(row[2] for row in tables["confusion"]) == run.confusion.values.sum()
    assert "hunter2" not in done.stderr + done.stdout
    assert not [path for path in run.path.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]


def test_a_wandb_failure_costs_no_trial(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("wandb.init", lambda **_: 1 / 0)
    assert run_sweep(project(tmp_path, wandb={"mode": "offline"})).summary["trials"]["complete"] == 3
    assert caplog.text.count("W&B failed") == 1


def test_auto_is_online_only_with_credentials(monkeypatch):
    monkeypatch.setattr("harjax.tracking.wandb_access._answers", lambda url: True)
    settings = {"mode": "online", "identity_token_file": None, "base_url": "http://127.0.0.1:9"}
    assert [choose_mode("auto", SimpleNamespace(api_key=key, **settings)) for key in (None, "key")] == [
        "offline",
        "online",
    ]


def test_passwords_are_hidden_whatever_they_hold():
    assert hide_password("postgresql://me:p@ss/w:rd@host:5432/db") == "postgresql://me:***@host:5432/db"
    assert hide_password("sqlite:///study.db") == "sqlite:///study.db"
