"""The worker's side: it trains what it is asked to, and knows nothing of the study, the run folder or W&B."""

import logging
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harjax.config.merging import flatten
from harjax.config.schema import Config, validate
from harjax.data.dataset import Dataset
from harjax.data.splits import folds_of, joined, whole
from harjax.errors import HarjaxError, SweepFailed
from harjax.runs.model_files import StoredModel
from harjax.sweep.messages import Conclude, Concluded, Failed, Finished, Reply, Request, Start, Trained
from harjax.training import programs
from harjax.training.classic import ClassicTraining, reference_forest
from harjax.training.inputs import Inputs
from harjax.training.neural import NeuralTraining
from harjax.training.results import Predictions, Result, tally

log = logging.getLogger("harjax")

_READING_KEYS = ("columns", "time_unit", "max_gap", "encoding", "decimal")


def _training(inputs: Inputs, module: Any, checkpoint: bytes | None = None) -> ClassicTraining | NeuralTraining:
    return (
        ClassicTraining(inputs) if inputs.config.model.kind == "classic" else NeuralTraining(inputs, module, checkpoint)
    )


def run_trial(
    config: Config, data: Dataset, module: Any = None, checkpoint: bytes | None = None
) -> Generator[Reply, None, None]:
    inputs = Inputs(config, data, folds_of(config, data))
    training = _training(inputs, module, checkpoint)
    epochs, saved = training.epochs(), time.monotonic()
    try:
        for epoch in epochs:
            due = time.monotonic() - saved >= config.sweep.checkpoint_seconds
            saved = time.monotonic() if due else saved
            yield Trained(
                epoch, training.curves, training.parameters, training.checkpoint() if due else None, inputs.notes
            )
    finally:
        epochs.close()
    yield Finished(training.result(), training.curves, training.steps)


def to_stored(training: ClassicTraining | NeuralTraining, trial: int) -> StoredModel:
    """The first lane's model, with all that prediction needs."""
    inputs = training.inputs
    keys = inputs.config.model_dump(mode="json", include={"model", "window", "input", "data"})
    keys["data"] = {key: keys["data"][key] for key in _READING_KEYS}
    keys["input"]["channels"] = None  # the stored channels are already the chosen ones
    channels, classes = list(inputs.pipeline.channels), list(inputs.data.classes)
    return StoredModel(
        trial, flatten(keys), channels, inputs.data.rate, classes, inputs.train[0].fitted, training.weights()
    )


def retrain(choices: list[tuple[dict[str, Any], int]], data: Dataset, module: Any) -> Result:
    """Train each fold's choice on that fold's train and validation parts together, and test it."""

    def tested(fold: int) -> list[dict[str, Predictions]]:
        config = validate(choices[fold][0])
        own = joined(folds_of(config, data)[fold])
        training = _training(Inputs(config, data, [own]), module)
        list(training.epochs(choices[fold][1]))
        return [{name: lane[name] for name in own.tests} for lane in training.tests()]

    with ThreadPoolExecutor(programs.cores()) as pool:
        folds = list(pool.map(tested, range(len(choices))))
    lanes = [{"fold": k, "seed": seed} for k, seeds in enumerate(folds) for seed in range(len(seeds))]
    return Result(lanes, tally(data, lanes, [lane for seeds in folds for lane in seeds]), 0, 0.0)


def conclude(request: Conclude, data: Dataset, module: Any) -> Concluded:
    config = validate(request.config)
    folds = [joined(fold) if request.choices else fold for fold in folds_of(config, data)]

    def refit() -> StoredModel:
        training = _training(Inputs(validate(request.config | {"train.seeds": 1}), data, [whole(data)]), module)
        list(training.epochs(request.epochs))
        return to_stored(training, request.trial)

    with ThreadPoolExecutor(2) as pool:  # each is one lane, so they run beside each other
        forest = pool.submit(reference_forest, config, data, folds)
        model = None if request.epochs is None else pool.submit(refit)
        retrained = retrain(request.choices, data, module) if request.choices else None
    if error := forest.exception():
        log.warning("The reference forest could not be fitted: %s", error)
    return Concluded(None if error else forest.result(), model.result() if model else None, retrained)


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
                self.trial = run_trial(validate(request.config), self.data, self.module, request.checkpoint)
            assert self.trial is not None
            return next(self.trial)
        except HarjaxError as error:
            return Failed(str(error), users_mistake=not isinstance(error, SweepFailed))
        except Exception as error:
            exhausted = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            cause = "Out of memory; lower the model's size or train.batch_size" if exhausted else type(error).__name__
            return Failed(f"{cause}: {' '.join(str(error).split())[:500]}")
