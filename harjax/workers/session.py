"""The worker's side: it trains what it is asked to, and knows nothing of the study, the run folder or W&B."""

import logging
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harjax.config.merging import flatten
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError, SweepFailed
from harjax.runs.model_files import StoredModel
from harjax.training import programs
from harjax.training.estimators import EstimatorTraining
from harjax.training.inputs import Inputs
from harjax.training.loop import NeuralTraining
from harjax.training.reference_forest import reference_forest
from harjax.training.results import Predictions, tally
from harjax.workers.messages import Conclude, Concluded, Failed, Finished, Reply, Request, Start, Task, Trained

log = logging.getLogger("harjax")

Training = EstimatorTraining | NeuralTraining


def begin_training(inputs: Inputs, module: Any, checkpoint: bytes | None = None) -> Training:
    if inputs.recipe.model.kind == "estimator":
        return EstimatorTraining(inputs)
    return NeuralTraining(inputs, module, checkpoint)


def run_trial(start: Start, data: Dataset, module: Any = None) -> Generator[Reply, None, None]:
    inputs = Inputs(start.task.recipe, data, start.task.folds, start.scoring)
    training = begin_training(inputs, module, start.checkpoint)
    epochs, saved = training.epochs(), time.monotonic()
    try:
        for epoch in epochs:
            due = time.monotonic() - saved >= start.checkpoint_seconds
            saved = time.monotonic() if due else saved
            yield Trained(
                epoch, training.curves, training.parameters, training.checkpoint() if due else None, inputs.notes
            )
    finally:
        epochs.close()
    yield Finished(training.result(), training.curves, training.steps)


def to_stored(training: Training, trial: int = 0) -> StoredModel:
    """The first lane's model, with all that prediction needs."""
    inputs = training.inputs
    keys = flatten(inputs.recipe.model_dump(mode="json", include={"model", "window", "input"}))
    keys["input.channels"] = None  # the stored channels are already the chosen ones
    channels, classes = list(inputs.pipeline.channels), list(inputs.data.classes)
    return StoredModel(trial, keys, channels, inputs.data.rate, classes, inputs.train[0].fitted, training.weights())


def conclude(request: Conclude, data: Dataset, module: Any) -> Concluded:
    def trained(task: Task) -> Training:
        training = begin_training(Inputs(task.recipe, data, task.folds, request.scoring), module)
        list(training.epochs(task.epochs))
        return training

    def tested(task: Task) -> list[dict[str, Predictions]]:
        return trained(task).predictions(tests_only=True)

    with ThreadPoolExecutor(2) as pool, ThreadPoolExecutor(programs.cores()) as retraining:
        forest = pool.submit(reference_forest, request.forest.recipe, data, request.forest.folds, request.scoring)
        refit = request.refit and pool.submit(trained, request.refit)
        folds = list(retraining.map(tested, request.retrain))
    if error := forest.exception():
        log.warning("The reference forest could not be fitted: %s", error)
    lanes = [{"fold": k, "seed": seed} for k, seeds in enumerate(folds) for seed in range(len(seeds))]
    retrained = tally(data, request.scoring, lanes, [lane for seeds in folds for lane in seeds]) if folds else None
    return Concluded(None if error else forest.result(), to_stored(refit.result()) if refit else None, retrained)


class Session:
    def __init__(self, data: Dataset, module: Any) -> None:
        self.data, self.module = data, module
        self.trial: Generator[Reply, None, None] | None = None

    def answer(self, request: Request) -> Reply:
        try:
            if self.trial and isinstance(request, Start | Conclude):
                self.trial.close()
            if isinstance(request, Conclude):
                return conclude(request, self.data, self.module)
            if isinstance(request, Start):
                self.trial = run_trial(request, self.data, self.module)
            assert self.trial is not None
            return next(self.trial)
        except HarjaxError as error:
            return Failed(str(error), users_mistake=not isinstance(error, SweepFailed))
        except Exception as error:
            exhausted = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            cause = "Out of memory; lower the model's size or train.batch_size" if exhausted else type(error).__name__
            return Failed(f"{cause}: {' '.join(str(error).split())[:500]}")
