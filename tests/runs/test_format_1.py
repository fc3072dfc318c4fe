"""A frozen run of format 1, made from synthetic data. Every release must open it as it is."""

import json
import shutil

import numpy as np
from helpers import ROOT, synthetic

from harjax import load_model, load_run, run_sweep

FROZEN = ROOT / "tests/format_1"


def test_it_opens_predicts_and_extends(tmp_path):
    folder = shutil.copytree(FROZEN, tmp_path / "run")
    stored, run = json.loads((FROZEN / "summary.json").read_text()), load_run(folder)
    assert {key: run.summary[key] for key in stored} == stored
    assert len(run.curves) == 2 * 3 * 10 and run.confusion.values.sum() == 4 * 59
    found = load_model(folder).predict(synthetic(("9",)))
    np.testing.assert_allclose(found.confidence, np.loadtxt(FROZEN / "confidence.txt"), atol=1e-4)
    assert len(run_sweep(folder / "config.yaml", {"output": folder, "sweep.trials": 3}, data=synthetic()).trials) == 3
