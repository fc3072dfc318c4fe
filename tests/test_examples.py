"""The shipped configs, the papers' sweeps and the notebooks, each on a tiny budget."""

import dataclasses

import nbformat
import numpy as np
import pytest
from helpers import ROOT, synthetic
from nbclient import NotebookClient

from harjax import load_config
from harjax.config.schema import at, recipe_of
from harjax.config.sections import DataConfig
from harjax.data.channels import triad
from harjax.data.loading import load_data
from harjax.data.readers import FORMATS, opportunity
from harjax.data.splits import make_folds
from harjax.models.network import make_network
from harjax.search.space import Space
from harjax.sweep.experiment import folds_of
from harjax.training import programs
from harjax.training.inputs import Inputs
from harjax.workers.messages import Start, Task
from harjax.workers.session import run_trial

SWEEPS = sorted([*ROOT.glob("sweeps/*/*.yaml"), *ROOT.glob("configs/*.yaml")])
NARROW = {"model.units": 4, "model.filters": 2, "model.dense": 4, "model.trees": 3}


@pytest.fixture(scope="module")
def stand_in():
    return load_data(DataConfig(), synthetic(list("1234567890"), length=260))


def shaped_like(name, data):
    """Synthetic recordings with the channels of a dataset, and an official split."""
    channels = {"opportunity": opportunity._channels()[36:45], "dsa": triad("acc") + triad("gyro") + triad("mag")}
    channels = channels.get(name, data.channels[: 3 if name in ("hasc", "wisdm", "actitracker") else 6])
    signal = np.ascontiguousarray(np.tile(data.signal, 2)[:, : len(channels)])
    return dataclasses.replace(data, signal=signal, channels=tuple(channels), parts=("train",) * 8 + ("test",) * 2)


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=pytest.mark.xdist_group(p.parent.name), id=f"{p.parent.name}/{p.stem}") for p in SWEEPS],
)
def test_a_sweep_runs(path, stand_in):
    """Its first point trains, narrowed, for an epoch. Its last must fit its model at full size."""
    config = load_config(path)
    space, data = Space(config), shaped_like(config.data.name, stand_in)
    assert config.data.name in FORMATS
    first, last = (
        space.written | space.decoded(space.fixed(n)) if space.size else space.written for n in (0, space.trials - 1)
    )
    trial = at(config, last)
    if trial.model.kind != "estimator":
        inputs = Inputs(recipe_of(trial), data, make_folds(data, trial.split, trial.window, 0)[:1])
        network = make_network(trial.model, inputs.pipeline, 3)
        assert programs.shapes(network.init, (np.zeros(2, np.uint32), inputs.train[0].fitted))["params"]
    narrow = {
        key: value for key, value in NARROW.items() if hasattr(at(config, first).model, key.removeprefix("model."))
    }
    tiny = {"train.epochs": 1, "train.seeds": 1, "split.folds": 3, "window.step": 100, "window.train_step": 100}
    trial = at(config, first | narrow | tiny)
    *_, finished = run_trial(Start(Task(recipe_of(trial), folds_of(trial, data)), "accuracy", 10, None), data)
    assert finished.result.arrays["counts"][:, -1].sum() > 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_QUICK", "1")
    notebook = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in notebook.cells) and path.stat().st_size < 300_000
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    assert list(tmp_path.glob("runs/*/report.html"))
