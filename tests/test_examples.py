"""The shipped configs, the papers' sweeps and the notebooks, each on a tiny budget."""

import dataclasses

import nbformat
import numpy as np
import pytest
import yaml
from helpers import ROOT, Trained, synthetic
from nbclient import NotebookClient

from harjax import load_config
from harjax.config.registry import MODELS
from harjax.config.schema import at, families, recipe_of, value_of
from harjax.config.sections import DataConfig
from harjax.data.channels import triad
from harjax.data.loading import load_data
from harjax.data.readers import FORMATS, opportunity
from harjax.models.network import make_network
from harjax.search.space import Space
from harjax.sweep.adapting import adapted
from harjax.sweep.experiment import folds_of
from harjax.training import programs
from harjax.training.inputs import Inputs

SWEEPS = sorted([*ROOT.glob("sweeps/*/*.yaml"), *ROOT.glob("configs/*.yaml")])
NARROW = {"model.units": 12, "model.filters": 6, "model.dense": 24, "model.trees": 5}

# From the papers. Every file in a paper's folder has these values, but for the keys that it varies.
PAPERS = {
    "inoue": "model.layers=3 model.units=60 model.dropout=0.5 model.stride=1 train.truncation=30 train.clip_norm=5"
    " train.batch_size=20 train.optimizer=adam train.epochs=80 train.span=1200 train.batching=chained"
    " train.chunk_loss=sum",
    "peppas": "window.length=200 window.step=20 model.dropout=0.5 model.kernel=12 train.optimizer=sgd"
    " train.momentum=0.9 train.learning_rate=0.01 train.epochs=100 input.center=true input.scaling=none",
    "ordonez": "window.length=24 window.step=12 window.label=last model.filters=64 model.units=128 model.convolutions=4"
    " train.optimizer=rmsprop train.learning_rate=0.001 train.batch_size=100 input.scaling=minmax",
    "qi": "window.length=150 model.modules=4 model.dropout=0.5 input.fusion=tilt train.optimizer=adam"
    " train.learning_rate=0.001 train.schedule=step train.decay_epochs=100",
    "alemayoh": "window.length=60 window.step=30 train.optimizer=adam train.learning_rate=0.0001 train.batch_size=50"
    " train.schedule=exponential train.decay_rate=0.9 train.decay_steps=1000",
}
PLAIN = (
    "unknown=false augment.rotation=0 augment.scaling=0 augment.time_warp=0 augment.mirror=none train.epoch_steps=null"
)
DEPARTS = {"inoue/streams", "inoue/tree", "inoue/svm", "inoue/forest", "peppas/reference", "qi/augmented"}
SETTLING = "train.epochs=90 train.schedule=step train.decay_epochs=80"  # follows the paper's 80 epochs
TWICE_AS_LONG = "train.epochs=180 train.schedule=step train.decay_epochs=160"
SLOW_TO_START = {"layers", "clipping", "truncation_updates"}
STUDIES = {
    "inoue/layers": {"model.layers": [1, 2, 3, 4]},
    "inoue/units": {"model.units": [20, 40, 60, 80]},
    "inoue/truncation": {"train.truncation": [10, 30, 50, 70, 90]},
    "inoue/truncation_updates": {"train.truncation": [50, 70, 90]},
    "inoue/clipping": {"train.clip_norm": [3, 5, 7, 9]},
    "inoue/dropout": {"model.dropout": [0, 0.3, 0.5, 0.7]},
    "peppas/features": {"input.features": [0, 3, 6, 9, 10, 40]},
    "peppas/windows": {"window.length": [20, 50, 100, 150, 200]},
    "qi/modules": {"model.modules": [3, 4, 5]},
}


def named(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("path", [p for p in SWEEPS if p.parent.name in PAPERS and named(p) not in DEPARTS], ids=named)
def test_a_papers_sweep_has_the_papers_recipe(path):
    config = load_config(path)
    recipe, parent = PAPERS[path.parent.name], yaml.safe_load(path.read_text()).get("extends")
    if "settled.yaml" in (path.name, parent):
        recipe = recipe.replace("train.epochs=80", TWICE_AS_LONG if path.stem in SLOW_TO_START else SETTLING)
    if named(path) == "qi/models":
        recipe = recipe.replace("model.dropout=0.5", "model.dropout=0 train.batch_size=50")
    plain = PLAIN.replace("steps=null", "steps=1000") if path.stem == "truncation_updates" else PLAIN
    for item in f"{recipe} {plain}".split():
        if (key := item.partition("=")[0]) not in config.sweep.space:
            assert value_of(config, key) == value_of(load_config(config, item), key), key
    assert config.sweep.space == STUDIES.get(named(path), config.sweep.space)
    assert config.output == f"runs/{named(path)}"
    assert parent is None or (path.parent / parent).is_file(), "a change to configs/ must not reach it"


@pytest.fixture(scope="module")
def stand_in():
    return load_data(DataConfig(), synthetic(list("1234567890"), length=1100, noise=0.1))


def shaped_like(name, data):
    """Synthetic recordings with the channels of a dataset, and an official split."""
    channels = {"opportunity": opportunity._channels()[36:45], "dsa": triad("acc") + triad("gyro") + triad("mag")}
    channels = channels.get(name, data.channels[: 3 if name in ("hasc", "wisdm", "actitracker") else 6])
    signal = np.ascontiguousarray(np.tile(data.signal, 2)[:, : len(channels)])
    return dataclasses.replace(data, signal=signal, channels=tuple(channels), parts=("train",) * 8 + ("test",) * 2)


LEARNT = {}  # by recipe: many studies begin with the same one


def accuracy(config, data):
    """Of a family as written, or else of its first point, narrowed and briefly trained.

    Its last point must fit its model at full size.
    """
    space = Space(config)
    assert not space.wasted()
    points = [space.point(n) for n in range(space.trials)] if space.size else [{}]
    first, last = space.written if space.written in points else points[0], points[-1]
    if (trial := at(config, last)).model.is_network:
        inputs = Inputs(recipe_of(trial), data, folds_of(trial, data)[:1])
        network = make_network(trial.model, inputs.pipeline, 3)
        assert programs.shapes(network.init, (np.zeros(2, np.uint32), inputs.train_part(0).fitted))["params"]
    narrow = {key: value for key, value in NARROW.items() if at(config, first).model.uses(key)}
    tiny = {"train.epochs": 1, "train.epoch_steps": 800, "train.batch_size": 8, "train.seeds": 1, "split.folds": 3}
    slow = config.train.batching == "chained" or not config.train.epoch_steps
    tiny |= {"train.epoch_steps": 3000} if at(config, first).model.carries_state and slow else {}
    trial = at(config, first | narrow | tiny | {"window.step": 100, "window.train_step": 30})
    if (key := (recipe_of(trial), trial.split, config.data.name)) not in LEARNT:
        LEARNT[key] = Trained(data, trial, 1).scores("test")[0]["accuracy"]
    return LEARNT[key]


@pytest.mark.parametrize(
    "path", [pytest.param(p, marks=pytest.mark.xdist_group(p.parent.name), id=named(p)) for p in SWEEPS]
)
@pytest.mark.long
def test_a_sweep_learns(path, stand_in):
    config = load_config(path)
    data = shaped_like(config.data.name, stand_in)
    assert config.data.name in FORMATS
    for family in families(adapted(config, data)).values():
        assert accuracy(family, data) > 0.7  # an untrained network may tell two of the three classes apart


@pytest.mark.parametrize("name", [n for n, m in MODELS.items() if not (m.sees_features or m.shares_work or m.is_users)])
def test_any_network_fits_the_space_of_best(name, stand_in):
    config = adapted(load_config("best", f"model.name={name}"), stand_in)
    trial = at(config, {key: values[-1] for key, values in config.sweep.space.items() if isinstance(values, list)})
    inputs = Inputs(recipe_of(trial), stand_in, folds_of(trial, stand_in)[:1])
    network = make_network(trial.model, inputs.pipeline, 3)
    assert programs.shapes(network.init, (np.zeros(2, np.uint32), inputs.train_part(0).fitted))["params"]


@pytest.mark.xdist_group("configs")
@pytest.mark.long
def test_a_broken_sweep_would_be_caught(stand_in):
    assert accuracy(load_config("drnn", "train.learning_rate=1e-9"), stand_in) < 0.7


# Run after each notebook's own cells.
CHECKS = {
    "1": "assert run.summary['test']['accuracy']['mean'] > 0.5 and run.compare().verdict[0] == 'winner'",
    "2": "assert scores['unseen subjects'].min() > 0.6 and scores.diff(axis=1).iloc[:, 1].max() < -0.05",
    "3": "assert run.summary['test']['accuracy']['mean'] > 0.8 and live[-1].label == 'run' and len(live) == 117",
    "4": "assert accuracy.shape == (5,) and accuracy.min() > 0.5 and 0 < baseline.compare(idea).p[1] < 1",
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.long
def test_a_notebook_shows_what_it_says(path, tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_QUICK", "1")
    notebook = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    assert path.stat().st_size < 300_000
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS[path.stem[0]]))
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    assert list(tmp_path.glob("runs/*/report.html"))
