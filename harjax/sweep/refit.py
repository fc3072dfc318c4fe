"""Training the members of `model/` on all the data, and storing them."""

import logging
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from harjax.config.merging import flatten
from harjax.config.sections import Recipe
from harjax.data.channels import select
from harjax.data.dataset import Dataset
from harjax.data.gravity import steadiness
from harjax.data.windows import excerpts
from harjax.errors import HarjaxError
from harjax.labelling.decision import Decision
from harjax.runs.examples import examples_of
from harjax.runs.files import write_arrays
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import StoredModel, read_model, write_model
from harjax.search.allowance import FINE_TUNING
from harjax.search.budget import Budget
from harjax.search.ensemble import weighted
from harjax.search.history import proposal_of
from harjax.sweep.choosing import Choices
from harjax.sweep.crew import Crew
from harjax.sweep.testing import last_epoch, with_training
from harjax.training import calls
from harjax.training.states import Lane, Weights
from harjax.training.workbench import Task

log = logging.getLogger("harjax")

# Later files are read as the training's were.
_READING_KEYS = {"columns", "time_unit", "max_gap", "encoding", "decimal", "signs", "time_zone"}
_READING_KEYS |= {"null_class", "null_label"}
_LEAST_WITH_OTHERS = 0.7  # of their epochs; rather than train for less, the lightest member is left out
_GRACE = 0.08  # of the budget, by which it is passed before that happens
_LEAST = 0.3
_MOST = 2.0


def _lane_seconds(choices: Choices, crew: Crew, trial: int) -> float:
    record = choices.records[trial]
    seconds = np.mean([outcome.seconds for outcome in record.outcomes if outcome.state == "complete"])
    return float(seconds) * crew.growth(proposal_of(record, choices.experiment.main_family))


def _test_seconds(choices: Choices) -> float:
    """Each trial is tested alone, and each member before and after it is retrained."""
    again = 1 + choices.experiment.config.split.retrain
    return sum(
        outcome.test_seconds * (1 + again * (record.number in choices.folds[outcome.fold].ensemble.trials))
        for record in choices.records.values()
        for outcome in record.outcomes
    )


def within_budget(members: Decision, choices: Choices, crew: Crew, budget: Budget) -> tuple[Decision, float]:
    """Give the members that there is time to refit, and the share of their epochs that fits.

    That may be more than all, since there is more data, and the folds' networks too go on when they are retrained.
    """
    experiment = choices.experiment
    retrains = experiment.config.split.retrain
    left = budget.core_seconds() - _test_seconds(choices)
    for trial in (trial for choice in choices.folds for trial in choice.ensemble.trials if retrains):
        share = FINE_TUNING + 0.1 if choices.recipe(trial).model.has_epochs else 1.0
        left -= share * _lane_seconds(choices, crew, trial)

    def share_with(costs: list[float], extra: float) -> float:
        together = (left + extra * crew.threads()) / sum(costs)
        return min(together, (budget.core_seconds() / crew.threads() + extra) / max(costs))

    # The headline is that of the folds' ensembles, so `model/` gives up a member only as a last resort.
    for count in range(len(members.trials), 0, -1):
        costs = [_lane_seconds(choices, crew, trial) / experiment.info.seeds + 0.01 for trial in members.trials[:count]]
        share = max(share_with(costs, 0), min(share_with(costs, _GRACE * budget.seconds), _LEAST_WITH_OTHERS))
        if share >= _LEAST_WITH_OTHERS:
            break
    if count < len(members.trials):
        log.warning("The budget ran out, so the model has %d of its %d members.", count, len(members.trials))
        members = weighted(members.trials[:count], [member.weight for member in members.members[:count]])
    return members, float(np.clip(share, _LEAST, _MOST if retrains else 1))


def to_stored(recipe: Recipe, data: Dataset, weights: Weights) -> StoredModel:
    """Give trained weights with all that prediction needs."""
    keys = flatten(recipe.model_dump(mode="json", include={"unit", "max_delay", "model", "window", "input"}))
    keys["train.int8"] = recipe.train.int8
    keys["input.channels"] = None  # the stored channels are already the chosen ones
    columns = list(select(data.channels, recipe.input.channels, "input.channels"))
    channels = [data.channels[column] for column in columns]
    model = StoredModel(0, keys, channels, data.rate, list(data.classes), weights.fitted, weights.arrays)
    return replace(
        model, steadiness=steadiness(data.signal[:, columns], channels, data.rate), subjects=data.subject_names
    )


def _held(folder: RunFolder) -> list[StoredModel]:
    try:
        return read_model(folder.model)
    except HarjaxError:  # there is none, or it is damaged
        return []


class Refit:
    def __init__(self, trials: Sequence[int], choices: Choices, folder: RunFolder, crew: Crew, share: float) -> None:
        """Set the workers going on the trials that `model/` does not hold yet, for a share of their epochs."""
        self._choices = choices
        self._folder = folder
        self._held = _held(folder)
        self.fitting: dict[int, Future[list[Weights]]] = {}
        for trial in sorted(set(trials) - {own.trial for own in self._held}, key=lambda n: -choices.records[n].seconds):
            recipe = choices.recipe(trial)
            last = last_epoch(recipe, choices.records[trial].lanes)
            if last:
                last = max(round(min(share, 1) * last), 1)
            else:
                recipe = with_training(recipe, epochs=max(round(share * recipe.train.epochs), 1))
            self.fitting[trial] = crew.pool.submit(calls.fit, Task(recipe, (Lane(0),), "all", last))

    def _stored(self, trial: int) -> StoredModel:
        if trial not in self.fitting:
            return next(own for own in self._held if own.trial == trial)
        experiment = self._choices.experiment
        recipe = self._choices.recipe(trial)
        model = to_stored(recipe, experiment.data, *self.fitting[trial].result())
        reading = flatten(experiment.config.data.model_dump(mode="json", include=_READING_KEYS), "data.")
        return replace(model, trial=trial, config=reading | model.config, code=experiment.marks.get(recipe.model.name))

    def store(self, decision: Decision) -> bool:
        """Wait for the workers, write `model/` unless it is as decided already, and say whether it is new."""
        experiment = self._choices.experiment
        data = experiment.data
        novelty = None
        if decision.margin is not None:
            novelty = self._choices.novelty(data.spans(), decision.trials)[0].widened(decision.margin)
        shared: dict[str, Any] = {"decoder": decision.decoder, "novelty": novelty}
        models = [replace(self._stored(trial), weight=weight, **shared) for trial, weight in decision.members]

        layout = self._choices.layout(decision.trials)
        checked = {"signal": excerpts(data, models[0].channels, layout.length or experiment.window.length)}
        write_arrays(self._folder.excerpts, checked | examples_of(data, models[0].channels, layout))

        wanted, held = (
            [(own.trial, own.weight, own.decoder, own.novelty) for own in each] for each in (models, self._held)
        )
        if held == wanted:
            return False
        write_model(self._folder.model, *models)
        if any(self._folder.path.glob("export/model*")):
            log.warning("The files in %s are of an earlier model. Export again.", self._folder.path / "export")
        return True
