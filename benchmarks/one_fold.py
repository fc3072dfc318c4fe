"""Training a config on its first fold, for the benchmarks that need a model."""

from pathlib import Path

from harjax import load_model
from harjax.config.schema import Config, recipe_of
from harjax.data.loading import load_data
from harjax.deploy.model import Model
from harjax.runs.model_files import write_model
from harjax.sweep.experiment import folds_of
from harjax.sweep.refit import to_stored
from harjax.training import calls
from harjax.training.inputs import Inputs
from harjax.training.states import Lane
from harjax.training.trainer import Task, Trainer


def trained(config: Config, folder: Path) -> tuple[Model, Inputs]:
    """Give the model, which is stored in `folder`, and what it was trained from."""
    data = load_data(config.data)
    trainer = Trainer(data, folds_of(config, data)[:1])
    task = Task(recipe_of(config), (Lane(0),))
    write_model(folder / "model", to_stored(task.recipe, data, *calls.fit(trainer, task)))
    return load_model(folder), trainer.inputs(task)
