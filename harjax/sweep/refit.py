"""Training the members of `model/` on all the data, and storing them."""

import logging
import math
from collections.abc import Iterable, Sequence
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
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.model_files import StoredModel, read_model, write_model
from harjax.runs.records import Lanes
from harjax.search.budget import Budget
from harjax.search.ensemble import weighted
from harjax.search.history import history_of, proposal_of
from harjax.sweep.choosing import Choices
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.testing import last_epoch, with_training
from harjax.training import calls
from harjax.training.states import Lane, Weights
from harjax.training.trainer import Task
from harjax.wearing.usual import as_arrays, wear_in

log = logging.getLogger("harjax")

# Later files are read as the training's were.
_READING_KEYS = {"columns", "time_unit", "max_gap", "encoding", "decimal", "signs", "time_zone"}
_READING_KEYS |= {"null_class", "null_label", "units", "axes", "marks"}
_LEAST_WITH_OTHERS = 0.7  # of their epochs; rather than train for less, the lightest member is left out
_GRACE = 0.08  # of the budget, by which it is passed before that happens
_DECODING = 2.0  # choosing decoders and scoring the tests, as a multiple of the time that choosing the members took
_LEAST_EPOCHS = 0.3  # of a trial's, for a member that is left alone
_MOST_EPOCHS = 2.0  # times a trial's epochs, unless the budget shortened it by more


def _refit_seconds(choices: Choices, budget: Budget, trial: int) -> float:
    """Give the cost of training a trial once on all the data."""
    record = choices.records[trial]
    seconds = np.mean([outcome.seconds for outcome in record.outcomes if outcome.state == "complete"])
    growth = budget.costs.forecasts.growth(proposal_of(record, choices.experiment.main_family))
    return float(seconds) * growth / choices.experiment.info.seeds


def _testing_seconds(members_of_folds: Sequence[Decision], choices: Choices, budget: Budget) -> float:
    """Give the cost of each trial's own test, and of retraining and testing each fold's members."""
    experiment = choices.experiment
    costs = budget.costs
    total = 0.0
    for fold, members in enumerate(members_of_folds):
        history = history_of(choices.records.values(), fold, experiment.main_family, ())
        total += costs.tests(history)
        for tried in history:
            if tried.number in members.trials:
                total += costs.retraining(tried) + costs.member_tests(tried, history)
    return total


def within_budget(members: Decision, choices: Choices, budget: Budget) -> tuple[Decision, float]:
    """Give the members that there is time to refit, and the share of their epochs that fits.

    That may be more than all, since there is more data, and the folds' networks too go on when they are retrained.
    """
    threads = budget.costs.forecasts.threads()
    began = budget.spent()
    members_of_folds = choices.members_of_folds
    decoding = _DECODING * (budget.spent() - began)
    left = budget.core_seconds() - _testing_seconds(members_of_folds, choices, budget) - decoding

    def share_with(trials: Sequence[int], extra: float) -> float:
        costs = {trial: _refit_seconds(choices, budget, trial) + 0.01 for trial in trials}
        in_epochs = [cost for trial, cost in costs.items() if choices.recipe(trial).model.has_epochs]
        spare = left + extra * threads - (sum(costs.values()) - sum(in_epochs))
        if not in_epochs:
            return 1.0 if spare >= 0 else 0.0
        return min(spare / sum(in_epochs), (budget.core_seconds() / threads + extra) / max(in_epochs))

    # The headline is that of the folds' ensembles, so `model/` gives up a member only as a last resort.
    for count in range(len(members.trials), 0, -1):
        kept = members.trials[:count]
        share = max(share_with(kept, 0), min(share_with(kept, _GRACE * budget.seconds), _LEAST_WITH_OTHERS))
        if share >= _LEAST_WITH_OTHERS:
            break
    if count < len(members.trials):
        members = weighted(members.trials[:count], [member.weight for member in members.members[:count]])
    return members, float(np.clip(share, _LEAST_EPOCHS, math.inf if choices.experiment.config.split.retrain else 1))


def to_stored(recipe: Recipe, data: Dataset, weights: Weights) -> StoredModel:
    """Give trained weights with all that prediction needs."""
    keys = flatten(
        recipe.model_dump(mode="json", include={"unit", "max_delay", "orientation", "model", "window", "input"})
    )
    keys["train.int8"] = recipe.train.int8
    keys["train.class_weights"] = recipe.train.class_weights
    keys["input.channels"] = None  # the stored channels are already the chosen ones
    columns = list(select(data.channels, recipe.input.channels, "input.channels"))
    channels = [data.channels[column] for column in columns]
    model = StoredModel(0, keys, channels, data.rate, list(data.classes), weights.fitted, weights.arrays)
    gravity = steadiness(data.signal[:, columns], channels, data.rate)
    return replace(
        model, steadiness=gravity, subjects=data.subject_names, scale=data.scale, counted_from=data.counted_from
    )


def _held(folder: RunFolder) -> list[StoredModel]:
    try:
        return read_model(folder.model)
    except HarjaxError:  # there is none, or it is damaged
        return []


def _shortened(recipe: Recipe, lanes: Lanes, share: float) -> tuple[Task, float]:
    """Give the refit of a trial for about a share of its epochs, and the share that this comes to, up to 1."""
    last = last_epoch(recipe, lanes)
    if last:
        epochs = max(round(min(share, 1) * last), 1)
        return Task(recipe, (Lane(0),), "all", epochs), epochs / last
    epochs = max(round(share * recipe.train.epochs), 1)
    reached = min(epochs / recipe.train.epochs, 1) if recipe.model.has_epochs else 1
    return Task(with_training(recipe, epochs=epochs), (Lane(0),), "all"), reached


class Refit:
    """Trains the members that `model/` lacks, and stores them with those that it has."""

    def __init__(self, choices: Choices, folder: RunFolder) -> None:
        self._choices = choices
        self._folder = folder
        self._held: dict[int, StoredModel] = {}
        self.fitting: dict[int, Future[list[Weights]]] = {}
        self.epoch_shares: dict[int, float] = {}  # of each member

    def start(self, trials: Sequence[int], dispatcher: Dispatcher, share: float = 1.0, completes: bool = True) -> None:
        """Set the workers going on these trials, for a share of their epochs.

        One that `model/` holds already is trained again only if `completes`, and only if it then gets more epochs.
        """
        records = self._choices.records
        self._held = {member.trial: member for member in _held(self._folder)}
        for trial in sorted(trials, key=lambda trial: -records[trial].seconds):
            recipe = self._choices.recipe(trial)
            in_full = self._choices.experiment.trial(records[trial].params).train.epochs / recipe.train.epochs
            task, reached = _shortened(recipe, records[trial].lanes, min(share, max(_MOST_EPOCHS, in_full)))
            held = self._held.get(trial)
            if held and (held.epoch_share >= reached or not completes):
                self.epoch_shares[trial] = held.epoch_share
            else:
                self.epoch_shares[trial] = reached
                self.fitting[trial] = dispatcher.pool.submit(calls.fit, task)

    def _stored(self, trial: int) -> StoredModel:
        """Give a member of `model/`, and wait for its refit if that is under way."""
        if trial not in self.fitting:
            return self._held[trial]
        experiment = self._choices.experiment
        recipe = self._choices.recipe(trial)
        model = to_stored(recipe, experiment.data, *self.fitting[trial].result())
        reading = flatten(experiment.config.data.model_dump(mode="json", include=_READING_KEYS), "data.")
        return replace(
            model,
            trial=trial,
            config=reading | model.config,
            code=experiment.marks.get(recipe.model.name),
            epoch_share=self.epoch_shares[trial],
        )

    def store(self, decision: Decision, predictions: Arrays) -> bool:
        """Wait for the workers, write `model/` unless it is as decided already, and say whether it is new.

        `predictions` are those of the nested test, which show what a detector nearly takes for an event.
        """
        experiment = self._choices.experiment
        data = experiment.data
        novelty = None
        if decision.margin is not None:
            novelty = self._choices.boxes(data.spans(), decision.trials).widened(decision.margin)
        alarm_classes = list(experiment.alarms.classes) if experiment.alarms else []
        shared: dict[str, Any] = {"decoder": decision.decoder, "novelty": novelty, "alarm_classes": alarm_classes}
        shared["everyday"] = experiment.background.label if experiment.background else None
        models = [replace(self._stored(trial), weight=weight, **shared) for trial, weight in decision.members]

        if experiment.config.orientation != "any":  # `data.axes=auto` may be asked for later
            channels, signal = self._choices.read_by(decision.trials)
            read = replace(data, signal=signal, channels=tuple(channels))
            models[0] = replace(models[0], wear=as_arrays(wear_in(read, data.spans())))

        layout = self._choices.layout(decision.trials)
        signals = excerpts(data, models[0].channels, layout.length or experiment.window.length)
        taught = experiment.background.without_look_alikes() if experiment.background else data
        examples = examples_of(taught, models[0].channels, layout, predictions if data.target.is_classes else None)
        write_arrays(self._folder.excerpts, {"signal": signals} | examples.as_arrays())

        def choices_in(members: Iterable[StoredModel]) -> list[list[Any]]:
            return [[getattr(member, name) for name in ("trial", "weight", *shared)] for member in members]

        if not self.fitting and choices_in(self._held.values()) == choices_in(models):
            return False
        write_model(self._folder.model, *models)
        if any(self._folder.path.glob("export/model*")):
            log.warning("The files in %s are of an earlier model. Export again.", self._folder.path / "export")
        return True
