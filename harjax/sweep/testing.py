"""Predicting the test parts, once the choosing is over. Nothing that is worked out here is read back by a search."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.splits import joined
from harjax.labelling.alarms import Alarms, alarm_counts, shifted, typical_weights
from harjax.labelling.amounts import AmountScoring, NumberScoring
from harjax.labelling.calibration import reliability
from harjax.labelling.decision import Decision
from harjax.labelling.decoder import Decoded, decode
from harjax.labelling.parts import Part
from harjax.labelling.scoring import as_lanes, tally
from harjax.runs import amounts
from harjax.runs.files import Damaged
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.predictions import Predicted, predictions_of
from harjax.runs.records import Lanes, TrialRecord
from harjax.search.costs import retraining_share
from harjax.sweep.choosing import Choices
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.field_tests import BACKGROUND
from harjax.training import calls, states
from harjax.training.states import Lane, Weights
from harjax.training.trainer import Task

_CURVE = (-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6)  # shifts of the chosen threshold, for the report alone
_TUNING_RATE = 0.4  # of the learning rate


class Tested(NamedTuple):
    """The scores and the predictions of the nested test."""

    lanes: Lanes
    single: Lanes
    arrays: Arrays
    predictions: Arrays


def last_epoch(recipe: Recipe, lanes: Lanes) -> int | None:
    """Give where training without a validation part stops: after a whole cycle, or at the median best epoch."""
    if recipe.train.schedule == "one_cycle":
        return None
    return statistics.median_high(lane["best_epoch"] for lane in lanes)


def with_training(recipe: Recipe, **changes: Any) -> Recipe:
    """Give a recipe with other values for some keys of `train`."""
    return recipe.model_copy(update={"train": recipe.train.model_copy(update=changes)})


def _stored_weights(folder: RunFolder, trial: int, lanes: Sequence[Lane]) -> list[Weights]:
    """Give the weights of the lanes' best epochs, or none if any are missing. Training again gives the same."""
    stored = [folder.checkpoints.read(trial, lane) for lane in lanes]
    found = [states.from_arrays(arrays) for arrays in stored if arrays]
    return [state.weights for state in found] if len(found) == len(lanes) else []


def _lost_to_unknown(predicted: Predicted, unknown: int) -> int:
    """Count the labels that are `unknown`, and would have been right otherwise."""
    truth = predicted.truth
    is_unknown = predicted.labels[truth.source] == unknown
    likeliest = predicted.probabilities[:, :unknown].argmax(axis=1)
    return round(truth.amount[is_unknown & (likeliest[truth.source] == truth.true)].sum())


class NestedTest:
    """Decisions on their folds' test parts."""

    def __init__(self, choices: Choices, retrains: bool) -> None:
        self._choices = choices
        self._experiment = choices.experiment
        self.retrains = retrains
        self._asked: dict[tuple[int, Lane], tuple[Future[Any], int]] = {}

    def start(self, folder: RunFolder, dispatcher: Dispatcher, decisions: Sequence[Sequence[Decision]]) -> None:
        """Set the workers going. `decisions` has, for each fold, all that will be asked about."""
        choices = self._choices
        sharing: dict[tuple[int, int | None, tuple[int, ...]], list[Lane]] = defaultdict(list)
        for fold, asked in enumerate(decisions):
            for trial in dict.fromkeys(trial for decision in asked for trial in decision.trials):
                fold_lanes = [lane for lane in choices.records[trial].lanes if lane["fold"] == fold]
                served = [decision.trials for decision in asked if trial in decision.trials]
                hops = tuple(sorted({choices.layout(trials).hop for trials in served}))
                last = last_epoch(choices.recipe(trial), fold_lanes) if self.retrains else None
                sharing[trial, last, hops] += [Lane(fold, lane["seed"]) for lane in fold_lanes]

        slowest_first = sorted(sharing, key=lambda work: -choices.records[work[0]].seconds)
        for trial, last, hops in slowest_first:
            for group in dispatcher.groups(sharing[trial, last, hops], choices.recipe(trial)):
                others = [choices.field_tests.of_folds[lane.fold] for lane in group]
                training = self._training(folder, trial, group, last)
                future = dispatcher.pool.submit(calls.predict_tests, *training, hops, others)
                self._asked |= {(trial, lane): (future, position) for position, lane in enumerate(group)}

    def _training(
        self, folder: RunFolder, trial: int, lanes: tuple[Lane, ...], last: int | None
    ) -> tuple[Task, list[Weights], Task | None]:
        """Give how a trial's lanes are trained for the test.

        Under a budget or after screening, retraining goes on from the weights in hand. Otherwise it starts anew.
        """
        recipe = self._choices.recipe(trial)
        screened = any(record.screening for record in self._choices.records.values())
        share = retraining_share(self._experiment.trial(self._choices.records[trial].params), screened)
        if self.retrains and share == 1:
            return Task(recipe, lanes, "joined", last), [], None

        tuning = None
        if self.retrains:
            wanted = share * (last or recipe.train.epochs)
            epochs = math.ceil(wanted)
            steps = recipe.train.epoch_steps
            if steps and self._experiment.config.sweep.budget:  # which has not paid for rounding up to whole epochs
                steps = math.ceil(steps * wanted / epochs)
            rate = _TUNING_RATE * recipe.train.learning_rate
            shorter = with_training(recipe, epochs=epochs, epoch_steps=steps, learning_rate=rate, schedule="one_cycle")
            tuning = Task(shorter.model_copy(update={"seed": recipe.seed ^ 1}), lanes, "joined")
        return Task(recipe, lanes), _stored_weights(folder, trial, lanes), tuning

    def _labelled(self, decision: Decision, lane: Lane, name: str) -> tuple[Part, Decoded]:
        """Label one test part with a fold's ensemble and decoder."""
        fold = self._experiment.folds[lane.fold]
        other = None if name in fold.tests else self._choices.field_tests.of_folds[lane.fold][name]
        spans = other.spans() if other else fold.tests[name]
        layout = self._choices.layout(decision.trials)
        asked = [self._asked[trial, lane] for trial in decision.trials]
        outputs = decision.blend([future.result()[layout.hop, name][position] for future, position in asked])
        part = self._choices.part(spans, decision.trials, other)
        decoded = decode(decision.decoder, outputs, part.sizes)
        if decision.margin is not None:
            novelty, _ = self._choices.novelty(joined(fold).train, decision.trials)
            _, signal = self._choices.read_by(decision.trials, other)  # no turn changes what the watcher sees
            watcher = layout.watcher(novelty.widened(decision.margin))
            excess = watcher.excess(signal, spans, part, decoded.labels)
            decoded = decoded._replace(
                labels=np.where(excess > 0, self._experiment.data.target.unknown, decoded.labels)
            )
        return part, decoded

    def on_background(self) -> list[tuple[Part, np.ndarray]]:
        """Give the labels of each fold's choice for its share of the everyday motion that was held out."""
        found = []
        for fold, choice in enumerate(self._choices.folds):
            if BACKGROUND in self._choices.field_tests.of_folds[fold]:
                part, decoded = self._labelled(choice.ensemble, Lane(fold), BACKGROUND)
                found.append((part, decoded.labels))
        return found

    def _predicted(self, decision: Decision, lane: Lane, name: str) -> Predicted:
        part, decoded = self._labelled(decision, lane, name)
        answers = self._experiment.scoring.of_decoded(decoded)
        return Predicted(part.truth, answers, decoded.confidence, decoded.probabilities)

    def _alarm_counts(self, lanes: Iterable[Lane], alarms: Alarms, shift: float) -> np.ndarray:
        """Count the events found and the false alarms when each fold's threshold is moved by `shift`."""
        counts = []
        for lane in lanes:
            decision = self._choices.folds[lane.fold].ensemble
            decoder = shifted(decision.decoder, alarms.classes, shift, len(self._experiment.info.classes))
            predicted = self._predicted(replace(decision, decoder=decoder), lane, "test")
            counts.append(
                alarm_counts(self._experiment.scoring.events(predicted.truth, predicted.labels), alarms.classes)
            )
        return np.sum(counts, axis=0)

    def scored(self, decisions: Sequence[Decision]) -> tuple[Lanes, np.ndarray, dict[Lane, dict[str, Predicted]]]:
        """Give the scores, the counts and the predictions of one decision for each fold."""
        info = self._experiment.info
        predicted = {}
        for lane in sorted({lane for _, lane in self._asked}):
            predicted[lane] = {name: self._predicted(decisions[lane.fold], lane, name) for name in info.test_sets}
        data = self._experiment.data
        scoring = self._experiment.scoring
        tallies = {}
        for lane, sets in predicted.items():
            tallies[lane] = {name: tally(data, scoring, found.truth, found.labels) for name, found in sets.items()}
        return *as_lanes(tallies, info.seeds), predicted

    def of_training_mean(self) -> Lanes:
        """For a number, score the mean of what each fold was trained on."""
        experiment = self._experiment
        scoring = experiment.scoring
        if not isinstance(scoring, NumberScoring):
            return []
        tallies = {}
        for number, (fold, choice) in enumerate(zip(experiment.folds, self._choices.folds)):
            train = self._choices.part(joined(fold).train, choice.ensemble.trials)
            test = self._choices.part(fold.tests["test"], choice.ensemble.trials)
            known = scoring.pairs(train.truth, np.zeros(len(train.at)))
            mean = np.full(len(test.at), np.average(known.true, weights=known.weights))
            tallies[Lane(number)] = {"test": tally(experiment.data, scoring, test.truth, mean)}
        return as_lanes(tallies, 1)[0]

    def headline(self) -> Tested:
        """Wait for the workers, and score the labels of the folds' choices."""
        experiment = self._experiment
        ensembles = [choice.ensemble for choice in self._choices.folds]
        singles = [choice.single for choice in self._choices.folds]
        lanes, counts, predicted = self.scored(ensembles)
        single = lanes if singles == ensembles else self.scored(singles)[0]

        main = {lane: sets["test"] for lane, sets in predicted.items()}
        scoring = experiment.scoring
        if isinstance(scoring, AmountScoring):
            pairs = {
                lane: (scoring.pairs(each.truth, each.labels), ensembles[lane.fold].decoder.spread)
                for lane, each in main.items()
            }
            stored = amounts.stored_pairs(experiment.data, pairs)
            return Tested(lanes, single, {"counts": counts} | amounts.result_arrays(stored), stored)

        predictions = predictions_of(experiment.data, main)
        arrays = {"counts": counts}
        if experiment.info.has_events:
            arrays["events"] = np.sum(
                [experiment.scoring.events(found.truth, found.labels) for found in main.values()], 0
            )
            arrays["alarm_weights"] = typical_weights([each.truth for each in main.values()], [])
        if experiment.alarms:
            arrays["alarms"] = alarm_counts(arrays["events"], experiment.alarms.classes)
            arrays["alarm_weights"] = typical_weights(
                [found.truth for found in main.values()], experiment.alarms.classes
            )
            arrays["alarm_curve"] = np.array([self._alarm_counts(main, experiment.alarms, shift) for shift in _CURVE])
        arrays["lost_to_unknown"] = np.array(
            sum(_lost_to_unknown(each, experiment.data.target.unknown) for each in main.values())
        )
        right = predictions["label"] == predictions["true"]
        sizes = np.concatenate([found.truth.amount for found in main.values()])
        arrays["reliability"] = reliability(predictions["confidence"], right, sizes)
        return Tested(lanes, single, arrays, predictions)


def _untested(folder: RunFolder, record: TrialRecord) -> bool:
    try:
        return record.state == "complete" and record.same_as is None and not folder.tested(record)
    except Damaged:
        return True


class TrialTests:
    """Every complete trial's own test scores, which `run.folds` and a paper's table list."""

    def __init__(self, choices: Choices, folder: RunFolder) -> None:
        self._choices = choices
        self._folder = folder
        self._seeds = choices.experiment.info.seeds
        self._asked: list[tuple[TrialRecord, dict[Lane, Future[Any]]]] = []

    def start(self, dispatcher: Dispatcher) -> None:
        """Set the workers going on the trials that have none yet."""
        choices = self._choices
        folder = self._folder
        for record in choices.records.values():
            if _untested(folder, record):
                futures = {}
                for lane in (Lane(stored["fold"], stored["seed"]) for stored in record.lanes):
                    task = Task(choices.recipe(record.number), (lane,))
                    weights = _stored_weights(folder, record.number, [lane])
                    futures[lane] = dispatcher.pool.submit(calls.score_tests, task, weights)
                self._asked.append((record, futures))

    def store(self) -> bool:
        """Wait for the workers, store the scores, and say whether any are new."""
        for record, futures in self._asked:
            tallies = {lane: future.result()[0] for lane, future in futures.items()}
            self._folder.write_tested(record, *as_lanes(tallies, self._seeds))
        return bool(self._asked)
