"""The real client against a stand-in server that stalls, is slow, or has its runs deleted and stopped."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import command, harjax, project, wait_for
from wandb_server import SLOW_LOSS

from harjax import load_run
from harjax.tracking.wandb_access import choose_mode

# The command line, with waits that are short enough for a test.
IMPATIENT = """
import sys
from harjax.tracking import wandb_access, wandb_session
wandb_session.WAIT_SECONDS = wandb_session.UPLOAD_SECONDS = 4
wandb_access.RETRY_SECONDS = 0
from harjax.cli import main
main(sys.argv[1:])
"""


def impatient(*arguments):
    return [sys.executable, "-c", IMPATIENT, *map(str, arguments)]


def slow_project(folder, trials, epochs):
    (folder / "slow.py").write_text(SLOW_LOSS)
    sweep = {
        "sampler": "grid",
        "pruner": "none",
        "space": {"train.learning_rate": [0.01 / (1 + n) for n in range(trials)]},
    }
    train = {"epochs": epochs, "epoch_steps": 4, "loss": "slow.py:loss"}
    return project(folder, model={"name": "lstm", "units": 4}, train=train, sweep=sweep, wandb={}, refit=False)


def run_the_printed_command(said, server, folder):
    printed = re.search(r"To upload: (.*)", said)[1]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(printed, shell=True, cwd=folder, env=server.env | path, check=True, timeout=120)


def values_on(server):
    """The `value` of each trial whose run the server has got whole."""
    summaries = [server.streams[run, "wandb-summary.json"] for run in list(server.runs)]
    return {rows[-1]["number"]: rows[-1]["value"] for rows in summaries if rows and "value" in rows[-1]}


@pytest.mark.parametrize(
    ("address", "machine"), [("http://127.0.0.1:9", "127.0.0.1:9"), ("https://api.forge.coreweave.com", "api.wandb.ai")]
)
def test_a_login_in_netrc_is_found_as_wandb_finds_it(address, machine, tmp_path, monkeypatch):
    from wandb import Settings

    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    settings = Settings(root_dir=str(tmp_path), base_url=address)
    assert choose_mode("auto", settings) == "offline"

    (tmp_path / "netrc").write_text(f"machine {machine}\n  login user\n  password {'0' * 40}\n")
    assert choose_mode("auto", settings) == "online"  # this sends nothing


@pytest.mark.long
def test_after_a_stall_it_goes_online_again_and_the_printed_command_uploads_the_rest(server, tmp_path):
    config = slow_project(tmp_path, trials=8, epochs=10)
    options = {"env": server.env | {"PAUSE": "0.05"}, "cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(impatient("sweep", config), **options) as sweep:
        wait_for(lambda: server.streams or len(server.runs) > 1)
        server.is_stalled = True
        wait_for(lambda: list(tmp_path.glob("run/wandb/offline-run-*")))
        wait_for(lambda: list(tmp_path.glob("run/wandb/run-*/harjax-unsent")))
        server.is_stalled = False
        said = sweep.communicate()[1]
    assert "W&B answers again" in said
    assert any(run.endswith("-summary") for run in server.runs)
    assert 0 < len(values_on(server)) < 8

    run_the_printed_command(said, server, tmp_path)
    assert values_on(server) == dict(enumerate(load_run(tmp_path / "run").trials.value))


@pytest.mark.long
def test_a_model_whose_upload_failed_is_uploaded_by_the_printed_command(server, tmp_path):
    server.refuses_models = True
    sweep = impatient("train", project(tmp_path, wandb={}))
    said = subprocess.run(sweep, env=server.env, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert "weights.safetensors" not in server.uploads

    server.refuses_models = False
    run_the_printed_command(said, server, tmp_path)
    assert server.uploads["weights.safetensors"] == (tmp_path / "run/model/weights.safetensors").read_bytes()


@pytest.mark.long
def test_a_run_that_was_deleted_goes_on_under_a_new_id_in_the_same_sweep(server, tmp_path):
    config = slow_project(tmp_path, trials=1, epochs=60)
    with subprocess.Popen(command("sweep", config), env=server.env | {"PAUSE": "0.2"}, cwd=tmp_path) as first:
        wait_for(lambda: server.runs)
        first.send_signal(signal.SIGINT)
    server.deleted = set(server.runs)
    server.runs.clear()

    said = subprocess.run(
        impatient("sweep", config), env=server.env, cwd=tmp_path, capture_output=True, text=True
    ).stderr
    (trial,) = [run for run in server.runs.values() if "complete" in run["tags"]]
    assert trial["sweep"] == "sweep1"
    assert [row["epoch"] for row in server.streams[trial["name"], "wandb-history.jsonl"]] == list(range(1, 61))
    assert "warning" not in said
    assert not list(tmp_path.glob("run/wandb/offline-run-*"))


@pytest.mark.long
def test_stop_run_stops_one_trial_and_the_sweep_goes_on(server, tmp_path):
    server.stopped = {"-0000"}
    config = slow_project(tmp_path, trials=2, epochs=1)
    epochs = "sweep.space={train.epochs: [100000, 1]}"
    harjax("sweep", config, epochs, env=server.env | {"PAUSE": "0.05"}, cwd=tmp_path)
    trials = load_run(tmp_path / "run").trials
    assert list(trials.state) == ["pruned", "complete"]
    assert "stopped in W&B" in trials.reason[0]


@pytest.mark.long
def test_quick_trials_do_not_wait_in_line_for_a_distant_server(server, tmp_path):
    server.latency = 0.15
    space = {"model.max_depth": list(range(1, 25))}
    config = project(tmp_path, wandb={}, refit=False, sweep={"sampler": "grid", "pruner": "none", "space": space})
    said = harjax("sweep", config, env=server.env, cwd=tmp_path).stderr
    assert len(values_on(server)) == 24
    assert server.most_runs_at_once > 3
    assert "warning" not in said
