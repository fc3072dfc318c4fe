"""The worker's side: it trains what it is asked to, and knows nothing of the study, the run folder or W&B."""

import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harjax.config.merging import flatten
from harjax.cores import cores
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError, SweepFailed
from harjax.metrics import Scoring
from harjax.runs.model_files import StoredModel
from harjax.training.estimators import EstimatorTraining
from harjax.training.inputs import MEMO_BYTES, Inputs
from harjax.training.loop import NeuralTraining
from harjax.training.memo import Memo
from harjax.training.results import Predictions
from harjax.user_code import Code
from harjax.workers.messages import Failed, Finished, Fit, Fits, Hello, Ready, Reply, Request, Start, Task, Trained

Training = EstimatorTraining | NeuralTraining


def begin_training(inputs: Inputs, checkpoint: bytes | None = None) -> Training:
    if inputs.recipe.model.kind == "estimator":
        return EstimatorTraining(inputs)
    return NeuralTraining(inputs, checkpoint)


def run_trial(
    start: Start, data: Dataset, code: Code | None = None, memo: Memo | None = None
) -> Generator[Reply, None, None]:
    inputs = Inputs(start.task.recipe, data, start.task.folds, start.scoring, memo, code)
    training = begin_training(inputs, start.checkpoint)
    yield Ready(training.seconds_an_epoch())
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
    yield Finished(training.result(start.outputs), training.curves, training.steps)


def to_stored(training: Training, trial: int = 0) -> StoredModel:
    """The first lane's model, with all that prediction needs."""
    inputs = training.inputs
    keys = flatten(inputs.recipe.model_dump(mode="json", include={"model", "window", "input"}))
    keys["input.channels"] = None  # the stored channels are already the chosen ones
    channels, classes = list(inputs.pipeline.channels), list(inputs.data.classes)
    return StoredModel(trial, keys, channels, inputs.data.rate, classes, inputs.train[0].fitted, training.weights())


class Session:
    def __init__(self, data: Dataset, code: Code) -> None:
        self.data, self.code, self.memo = data, code, Memo(MEMO_BYTES)
        self.trial: Generator[Reply, None, None] | None = None

    def _fit(self, task: Task, scoring: Scoring) -> StoredModel | list[dict[str, Predictions]]:
        training = begin_training(Inputs(task.recipe, self.data, task.folds, scoring, self.memo, self.code))
        list(training.epochs(task.epochs))
        return training.predictions(tests_only=True) if task.folds[0].tests else to_stored(training)

    def answer(self, request: Request) -> Reply:
        if isinstance(request, Hello):
            return Ready(0.0)
        try:
            if self.trial and isinstance(request, Start | Fit):
                self.trial.close()
            if isinstance(request, Fit):
                with ThreadPoolExecutor(cores()) as pool:
                    return Fits(list(pool.map(partial(self._fit, scoring=request.scoring), request.tasks)))
            if isinstance(request, Start):
                self.trial = run_trial(request, self.data, self.code, self.memo)
            assert self.trial is not None
            return next(self.trial)
        except HarjaxError as error:
            return Failed(str(error), users_mistake=not isinstance(error, SweepFailed))
        except Exception as error:
            exhausted = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            cause = "Out of memory; lower the model's size or train.batch_size" if exhausted else type(error).__name__
            return Failed(
                f"{cause}: {' '.join(str(error).split())[:500]}",
                resources=exhausted or isinstance(error, OSError | ImportError),
            )
