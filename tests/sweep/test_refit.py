"""A refit for which a budget leaves too little time."""

import numpy as np
import pytest
from helpers import project, swept

from harjax.runs.model_files import read_model
from harjax.search.choice import Chooser
from harjax.search.ensemble import weighted
from harjax.sweep import choosing, conclusion


@pytest.mark.long
def test_a_refit_that_was_cut_short_says_so_and_a_larger_budget_completes_it(tmp_path, monkeypatch, caplog):
    train = {"epochs": 10, "epoch_steps": 4, "schedule": "one_cycle"}
    config = project(tmp_path, model={"name": "lstm", "units": 4}, train=train, sweep={"trials": 1, "budget": 500})
    (whole,) = read_model(swept(config, {"output": tmp_path / "whole"}).path)
    assert "budget ran out" not in caplog.text

    with monkeypatch.context() as patched:
        patched.setattr(conclusion, "within_budget", lambda members, *_: (members, 0.3))
        run = swept(config)
    assert "trained for only 30% of its epochs" in caplog.text
    assert "trained for only 30% of its epochs" in (run.path / "report.html").read_text()
    assert read_model(swept(config).path)[0].epoch_share == 0.3

    caplog.clear()
    (completed,) = read_model(swept(config, {"sweep.budget": 600, "sweep.trials": 1}).path)
    assert "budget ran out" not in caplog.text
    assert "budget ran out" not in (run.path / "report.html").read_text()
    np.testing.assert_equal(completed.weights, whole.weights)


def test_members_that_were_left_out_are_named_and_a_larger_budget_brings_them_back(tmp_path, monkeypatch, caplog):
    sweep = {"sampler": "grid", "budget": 500, "ensemble": 2, "space": {"model.max_depth": [2, 3]}}
    config = project(tmp_path, sweep=sweep)
    monkeypatch.setattr(choosing, "_compatibility", lambda *_: None)  # trees are otherwise never blended
    monkeypatch.setattr(Chooser, "members", lambda chooser: weighted([0, 1], [1, 1]))
    with monkeypatch.context() as patched:
        patched.setattr(conclusion, "within_budget", lambda *_: (weighted([0], [1]), 0.7))
        swept(config)
    assert "lacks 1 of its members" in caplog.text
    assert len(read_model(swept(config, {"sweep.budget": 600}).path)) == 2
