import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from harjax import load_config, load_run
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.sweep.dispatcher import in_this_process
from harjax.sweep.experiment import folds_of, prepare
from harjax.sweep.job import run_experiment, stopwatch
from harjax.sweep.refit import to_stored
from harjax.training import calls
from harjax.training.states import Lane
from harjax.training.trainer import Task, Trainer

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


def falls(subjects, seed=0):
    """Half a second of shaking in every twelve."""
    rng, parts = np.random.default_rng(seed), []
    for subject in subjects:
        falling = (np.arange(3000) + rng.integers(100)) % 600 // 25 == 11
        signal = rng.normal(0, 0.3, (3000, 6)) + falling[:, None] * 2 * np.sin(np.arange(3000) * 1.3)[:, None]
        columns = {"time": 7 + np.arange(3000) / 50, "subject": subject, "label": np.where(falling, "fall", "Null")}
        parts.append(pd.DataFrame(columns | dict(zip(CHANNELS, signal.round(3).T))))
    return pd.concat(parts, ignore_index=True)


def takes(subjects, seed=0):
    """Gestures of 0.5 to 8 s, which differ only in the order of their halves."""
    rng, parts = np.random.default_rng(seed), []
    for subject in subjects:
        for number in range(8):
            phase = np.linspace(0, 2 * np.pi, rng.integers(25, 400))[:, None]
            signal = (-1) ** number * np.sin(phase) + rng.normal(0, 0.3, (len(phase), 6))
            names = {"subject": subject, "recording": f"{subject}{number}", "label": ["up", "down"][number % 2]}
            parts.append(pd.DataFrame(names | {"time": np.arange(len(phase)) / 50} | dict(zip(CHANNELS, signal.T))))
    return pd.concat(parts, ignore_index=True)


def read(path, **keys):
    return load_data(DataConfig(**{"name": "csv", "path": str(path)} | keys))


class Trained:
    """A config's lanes, trained in this process."""

    def __init__(self, data, config, folds):
        self.folds = folds_of(config, data)[:folds]
        self.trainer = Trainer(data, self.folds)
        lanes = tuple(Lane(fold, seed) for fold in range(len(self.folds)) for seed in range(config.train.seeds))
        self.task = Task(recipe_of(config), lanes)
        self.inputs = self.trainer.inputs(self.task)
        groups = [lanes] if config.train.fold_mode == "vmap" else [(lane,) for lane in lanes]
        self.states = [
            state for group in groups for state in self.trainer.advance(self.task._replace(lanes=group)).states
        ]

    @property
    def curves(self):
        curves = np.full((len(self.states), max(len(state.curve) for state in self.states), 4), np.nan)
        for curve, state in zip(curves, self.states):
            curve[: len(state.curve)] = state.curve
        return curves

    def weights(self):
        return self.states[0].weights.arrays

    def alone(self, lane=0):
        """The task and the weights of one lane."""
        return self.task._replace(lanes=self.task.lanes[lane : lane + 1]), [self.states[lane].weights]

    def outputs(self, part, lane=0):
        found = self.trainer.outputs(*self.alone(lane), part)
        return found.parts[0], found.probabilities[0]

    def scores(self, part):
        return [calls.score(self.trainer, *self.alone(i), part).tallies[0].scores for i in range(len(self.states))]

    def stored(self):
        return to_stored(self.task.recipe, self.trainer.data, self.states[0].weights)


def trained(data, *overrides, folds=None):
    return Trained(data, load_config({}, *overrides), folds)


def swept(config, *overrides, data=None, module=None):
    """`run_sweep` without a worker process, which would take longer to start than most of these sweeps run."""
    return load_run(run_experiment(prepare(config, overrides, data, module), stopwatch(), in_this_process))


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


# The hertz, the size in g and the axes of each motion. A `bump` is a soft fall, and is labelled Null.
MOTIONS = {
    "walk": (2, 0.3, [1, 0, 1]),
    "fit": (6, 0.5, [0, 1, 0]),
    "fall": (4, 3, [1, 1, 0]),
    "bump": (4, 1.8, [1, 1, 0]),
}


def session(*parts, seed=0, **columns):
    """An accelerometer with gravity, at 50 Hz. Each part is a label, its seconds, and perhaps its strength."""
    rng, signals, labels = np.random.default_rng(seed), [], []
    for label, seconds, *strength in parts:
        hertz, size, axes = MOTIONS.get(label, (0, 0, [0, 0, 0]))
        size *= strength[0] if strength else rng.uniform(0.8, 1.2)
        wave = size * np.sin(2 * np.pi * hertz * np.arange(round(50 * seconds)) / 50)
        gravity = [0, 1, 0] if label == "lie" else [0, 0, 1]
        signals.append(np.outer(wave, axes) + np.array([gravity]) + rng.normal(0, 0.02, (len(wave), 3)))
        labels += ["Null" if label == "bump" else label] * len(wave)
    signal = np.concatenate(signals).round(4)
    return pd.DataFrame(
        columns | {"time": np.arange(len(signal)) / 50, "label": labels} | dict(zip(CHANNELS, signal.T))
    )


# One short trial of a network on the rich features, scored by sample.
QUICK_DETECTOR = {
    "unit": "sample",
    "model": {"name": "features"},
    "train": {"epochs": 2, "epoch_steps": 128, "learning_rate": 0.01, "schedule": "one_cycle", "label_smoothing": 0.1},
    "split.folds": 3,
    "wandb.mode": "disabled",
}
