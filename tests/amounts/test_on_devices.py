"""Counts and numbers beyond Python: their sizes on a microcontroller, and their runs in W&B."""

import json

import numpy as np
import pytest
from helpers import swept
from test_counts import ACC, PEAKS, walks
from test_numbers import runs
from test_wandb import logged

from benchmarks import board
from harjax import load_model

pytestmark = pytest.mark.long

NUMBER = {"data.columns.target": "speed", "split.folds": 3, "wandb.mode": "disabled", "window.length": 64}
CASES = {
    "peaks": (PEAKS, walks),
    "trees": (NUMBER | {"unit": "window", "model.name": "trees", "model.trees": 3}, runs),
    "levelled": (NUMBER | {"unit": "window", "model.name": "discriminant", "orientation": "any"}, runs),
}


@pytest.mark.skipif(not board.AVAILABLE, reason="the ARM compiler or QEMU is not installed")
@pytest.mark.parametrize("name", CASES)
def test_it_stays_within_its_estimated_size(name, tmp_path):
    keys, recordings = CASES[name]
    run = swept(keys, {"output": str(tmp_path / "run")}, data=recordings("abc"))
    folder = load_model(run.path).export("c", tmp_path / "c", axes=["-x", "-y", "z"])
    estimate = json.loads((folder / "model.c.json").read_text())
    flash = board.flash(folder)
    assert flash <= estimate["flash"] <= 1.1 * flash + 500  # a tiny program uses little of the common code
    assert 1 <= estimate["ram"] / board.run(folder, recordings("x")[ACC].to_numpy(np.float32)[:300]).ram <= 1.2


def test_wandb_has_the_error_itself(tmp_path):
    keys = CASES["trees"][0] | {"wandb.mode": "offline", "output": str(tmp_path)}
    run = swept(keys, data=runs("abc"))
    trial, closing = sorted(map(logged, tmp_path.glob("wandb/offline-run-*/*.wandb")), key=lambda x: x.run.display_name)
    assert trial.summary["value"] == run.trials.value[0] > 0
    assert closing.summary["test/mae"] == run.summary["test"]["mae"]["mean"]
