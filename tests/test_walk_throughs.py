"""The commands and the code of the manual's walk-throughs, with each sweep cut down to one brief trial."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import time

import pandas as pd
import pytest
from helpers import ROOT, falls, takes
from test_counts import walks
from test_numbers import runs

import harjax
from harjax import cli
from harjax.sweep import job
from harjax.sweep.dispatcher import in_this_process

BRIEF = ["sweep.trials=1", "split.folds=2", "split.retrain=false", "train.epochs=1", "wandb.mode=disabled"]


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Gives a function that runs a page's blocks in order, and gives what each harjax command printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "launch_early", lambda: None)
    run_experiment = job.run_experiment
    monkeypatch.setattr(job, "run_experiment", lambda *given: run_experiment(*given, in_this_process))

    def run(line, keys):
        program, *words = shlex.split(line)
        if program == "harjax" and words[-2] == ">":
            (tmp_path / words[-1]).write_text(run(line.rpartition(">")[0], keys))
        elif program == "harjax":
            monkeypatch.setattr(cli, "_BEGAN", time.monotonic())  # as in a new process
            cli.app(words + [*BRIEF, *keys] * (words[0] == "sweep"), standalone_mode=False)
        elif program == "python":
            runpy.run_path(str(ROOT / words[0]), run_name="__main__")
        elif program != "pip":
            subprocess.run(line, shell=True, check=True)
        return capsys.readouterr().out

    def page(name, *keys):
        printed, names = [], {}
        for language, block in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL):
            if language == "python":
                exec(block.replace("budget=60", f"budget=None, overrides={QUICK_ESTIMATOR}"), names)
            else:
                printed += [run(line, keys) for line in block.splitlines()]
        return printed, names

    return page


QUICK_ESTIMATOR = {"model.name": "parts", "sweep.trials": 1}


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.long
def test_from_a_csv_to_an_adapted_model_and_to_firmware(follow, tmp_path):
    (*_, swept, segments), _ = follow("getting-started.md", "model.name=dense")
    assert all(word in swept for word in ("Winner", "Test", "Forest"))
    assert segments.startswith("start,end,label")

    (_, _, tuned, probabilities, totals, _, corrected, drafts), names = follow("after.md", "model.name=dense")
    assert json.loads(tuned)["accuracy"] > max(names["found"].scores["accuracy"], 0.8)
    assert "p_" in probabilities.splitlines()[0]
    assert "bouts" in totals
    assert "flatter its score" in corrected
    assert drafts.strip().endswith(".eaf")

    walks("abc").to_csv("steps.csv", index=False)
    walks("z").to_csv("walk.csv", index=False)
    (_, moments, counts, repetitions), _ = follow("counting.md", "model.name=peaks")
    assert moments.startswith("time,label,confidence")
    assert "per_minute" in counts
    assert "repetitions" in repetitions

    if shutil.which("node"):
        follow("web.md")
        assert len(pd.read_csv("labels.csv")) == len(pd.read_csv("new.csv"))

    follow("microcontroller.md", "model.name=dense")
    true, found = pd.read_csv("new.csv").label, pd.read_csv("labels.csv").label
    assert (true == found).mean() > 0.5
    (tmp_path / "use.c").write_text(
        re.search(r"```c\n(.*?)```", (ROOT / "docs/microcontroller.md").read_text(), re.S)[1]
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-Ifirmware", "-c", "use.c"], check=True)


@pytest.mark.long
def test_finding_events(follow):
    falls("abcd").to_csv("falls.csv", index=False)
    falls("z", 1).to_csv("today.csv", index=False)
    (swept, segments), _ = follow("events.md", "model.name=dense")
    assert "an hour (95% interval" in swept
    assert ",fall," in segments


@pytest.mark.long
def test_naming_gestures(follow):
    takes("abcd").to_csv("gestures.csv", index=False)
    takes("y", 1).to_csv("first_takes.csv", index=False)
    takes("z", 2).to_csv("new_takes.csv", index=False)
    (_, labelled, _), names = follow("gestures.md", "model.name=parts")
    assert [row.split(",")[1] for row in labelled.splitlines()[1:]] == ["up", "down"] * 4
    assert names["probabilities"].shape == (3, 2)
    assert harjax.load_model("runs/ann").unit == harjax.load_model("runs/fitted").unit == "take"


@pytest.mark.long
def test_predicting_a_number(follow):
    runs("abcd").to_csv("runs.csv", index=False)
    runs("z").to_csv("new_runs.csv", index=False)
    (_, predicted), names = follow("numbers.md", "model.name=discriminant")
    assert predicted.startswith("time,value,low,high")
    assert names["intervals"].shape == (3, 2)
