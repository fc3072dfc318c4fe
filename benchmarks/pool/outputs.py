"""Training a candidate on the folds of a dataset, once, and keeping its out-of-fold outputs."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harjax.config.schema import at, recipe_of
from harjax.config.sections import Recipe
from harjax.labelling.parts import concatenated
from harjax.runs.files import write_arrays
from harjax.search.ensemble import Track
from harjax.sweep.experiment import Experiment
from harjax.training.placement import capacity
from harjax.training.states import Lane
from harjax.training.trainer import Task, Trainer
from harjax.units import layout_of

Candidate = dict[str, Any]  # the name of a family under "family", and the keys that it changes


class Trained(NamedTuple):
    folds: list[Track]  # each fold's outputs on its test part
    seconds: float  # of one core, for one lane
    setup_seconds: float  # of compiling, and of tables of features

    @property
    def track(self) -> Track:
        """The outputs on all people, end to end."""
        part = concatenated([fold.part for fold in self.folds])
        return Track(self.folds[0].layout, part, np.concatenate([fold.probabilities for fold in self.folds]))


class Store:
    """The outputs on one dataset. A file is named after its recipe, so a candidate that changes is trained anew."""

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        self.experiment = experiment
        self._folder = folder

    def recipe(self, candidate: Candidate) -> Recipe:
        """Give what a candidate trains on this dataset."""
        keys = dict(candidate)
        if "window.seconds" in keys:
            keys["window.length"] = round(keys.pop("window.seconds") * self.experiment.data.rate)
        return recipe_of(at(self.experiment.config, keys))

    def _path(self, candidate: Candidate) -> Path:
        recipe = self.recipe(candidate)
        digest = hashlib.sha256(recipe.model_dump_json(exclude_defaults=True).encode()).hexdigest()
        return self._folder / f"{recipe.model.name}-{digest[:12]}.npz"

    def has(self, candidate: Candidate) -> bool:
        """Say whether a candidate's outputs are stored."""
        return self._path(candidate).exists()

    @staticmethod
    def _lane(trainer: Trainer, recipe: Recipe, fold: int) -> tuple[np.ndarray, float]:
        task = Task(recipe, (Lane(fold),), "joined")
        trained = trainer.advance(task)
        found = trainer.outputs(task, [trained.states[0].weights], "test")
        return np.log(np.maximum(found.probabilities[0], 1e-12)).astype(np.float16), trained.seconds + found.seconds

    def train(self, candidate: Candidate) -> None:
        """Train a candidate on each fold's other people, and store its outputs."""
        path = self._path(candidate)
        recipe = self.recipe(candidate)
        if not recipe.model.summary:  # as in a sweep, each network has a seed of its own
            recipe = recipe.model_copy(update={"seed": int(path.stem[-8:], 16)})
        folds = range(len(self.experiment.folds))
        trainer = Trainer(self.experiment.data, self.experiment.folds, self.experiment.info.scoring)  # to time it alone

        began = time.process_time()
        with ThreadPoolExecutor(capacity().threads) as pool:
            outputs, seconds = zip(*pool.map(lambda fold: self._lane(trainer, recipe, fold), folds))
        setup = max(time.process_time() - began - sum(seconds), 0.0)

        arrays = {f"fold_{fold}": found for fold, found in enumerate(outputs)}
        self._folder.mkdir(parents=True, exist_ok=True)
        write_arrays(path, arrays | {"seconds": np.array(np.mean(seconds)), "setup": np.array(setup)})

    def read(self, candidate: Candidate) -> Trained:
        """Give a candidate's stored outputs."""
        data = self.experiment.data
        recipe = self.recipe(candidate)
        layout = layout_of(recipe, data.rate)
        rule = None if self.experiment.scoring.by_sample else recipe.window.label
        with np.load(self._path(candidate)) as stored:
            tracks = []
            for number, fold in enumerate(self.experiment.folds):
                part = layout.part(data.labels, fold.tests["test"], rule, data.weights)
                tracks.append(Track(layout, part, np.exp(stored[f"fold_{number}"].astype(np.float32))))
            return Trained(tracks, float(stored["seconds"]), float(stored["setup"]))
