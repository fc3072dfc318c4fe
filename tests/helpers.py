import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from harjax import load_config
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.sweep.experiment import folds_of
from harjax.training.estimators import EstimatorTraining
from harjax.training.inputs import Inputs
from harjax.training.loop import NeuralTraining

ROOT = Path(__file__).parents[1]
CHANNELS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]


def synthetic(subjects=("01", "02", "03", "04"), labels=("sit", "walk", "run"), length=200, noise=0.6, seed=0):
    """A long table at 50 Hz in which each activity has its own frequency and offset."""
    rng, parts = np.random.default_rng(seed), []
    for subject in subjects:
        t = np.arange(length * len(labels)) / 50
        kind = np.repeat(np.arange(len(labels)), length)[:, None]
        signal = np.sin(t[:, None] * (3 + 4 * kind) + np.arange(6)) + 0.3 * np.cos(kind * np.arange(1, 7))
        signal += noise * (rng.normal(size=signal.shape) + 0.5 * rng.normal(size=6))
        columns = dict(zip(CHANNELS, signal.round(4).T))
        parts.append(
            pd.DataFrame({"time": t.round(2), "subject": subject, "label": np.array(labels)[kind[:, 0]]} | columns)
        )
    return pd.concat(parts, ignore_index=True)


def read(path, **keys):
    return load_data(DataConfig(**{"name": "csv", "path": str(path)} | keys))


def trained(data, *overrides, folds=None, module=None):
    config = load_config({}, *overrides)
    chosen = folds_of(config, data)
    inputs = Inputs(recipe_of(config), data, chosen if folds is None else chosen[:folds], code={"custom": module})
    training = EstimatorTraining(inputs) if config.model.kind == "estimator" else NeuralTraining(inputs)
    list(training.epochs())
    return training


def project(folder, frame=None, **sections):
    """A CSV and a config for a small sweep, in `folder`. Gives the config's path."""
    (synthetic() if frame is None else frame).to_csv(folder / "data.csv", index=False)
    config = {
        "output": str(folder / "run"),
        "data": {"name": "csv", "path": "data.csv"},
        "window": {"length": 20, "step": 10},
        "split": {"folds": 3},
        "model": {"name": "tree", "features": "simple"},
        "sweep": {"sampler": "grid", "pruner": "none", "space": {"model.max_depth": [1, 2, 4]}},
        "wandb": {"mode": "disabled"},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config | sections, sort_keys=False))
    return folder / "config.yaml"


def command(*arguments):
    return [sys.executable, "-m", "harjax", *map(str, arguments)]


def harjax(*arguments, code=0, **options):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found
