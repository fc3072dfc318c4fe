"""Picking an order of candidates from their stored outputs, and scoring one. Nothing trains here."""

import functools
from collections.abc import Sequence

import numpy as np

from harjax.labelling.parts import Truth, concatenated
from harjax.search.choice import Chooser, Entry
from harjax.search.decoding import DecoderScorer, choose_decoding
from harjax.search.ensemble import Rules, Track, on_steps_of
from harjax.units.base import delay_in_samples
from pool.outputs import Candidate, Store

LENGTH = 10  # of an order, if there are so many candidates
_LANES = {True: 8, False: 16}  # that a member costs a sweep of five folds, by whether it is trained in epochs
_OVERHEAD = 10.0  # seconds of a core, that are added to each cost. Otherwise the noise of a quick candidate would win.
_SHARPNESS = 4  # the power of the probabilities in a smooth score
_TEMPERATURE = 0.03  # a member whose score is so much lower has about a third of the weight


def _smooth_score(probabilities: np.ndarray, truth: Truth, by_class: bool) -> float:
    """Give accuracy or macro F1, with each answer shared among its likeliest classes. It has less noise than either."""
    shares = probabilities**_SHARPNESS
    shares /= shares.sum(axis=1, keepdims=True)
    right = truth.amount * shares[truth.source, truth.true]
    if not by_class:
        return right.sum() / truth.amount.sum()
    sizes = np.bincount(truth.true, truth.amount, shares.shape[1])
    named = np.bincount(truth.source, truth.amount, len(shares)) @ shares
    return np.mean((2 * np.bincount(truth.true, right, len(sizes)) / (sizes + named))[sizes > 0])


class _Fold:
    """One fold's test part, as a `Chooser` reads a group of people."""

    def __init__(self, tracks: dict[int, Track]) -> None:
        self.trials = tracks

    def part(self, trial: int):
        return self.trials[trial].part

    def probabilities(self, trial: int) -> np.ndarray:
        return self.trials[trial].probabilities

    def blend(self, weights: dict[int, float]) -> Track:
        layout, part, _ = max((self.trials[trial] for trial in weights), key=lambda track: track.layout.hop)
        outputs = [weight * on_steps_of(layout, part, self.trials[trial]) for trial, weight in weights.items()]
        return Track(layout, part, (sum(outputs) / sum(weights.values())).astype(np.float32))


class Results:
    """The outputs of all candidates on one dataset. A candidate is named by its position."""

    def __init__(self, store: Store, candidates: Sequence[Candidate]) -> None:
        experiment = store.experiment
        trained = [store.read(candidate) for candidate in candidates]
        lanes = [_LANES[store.recipe(candidate).model.has_epochs] for candidate in candidates]
        self.costs = np.array([count * each.seconds + each.setup_seconds for count, each in zip(lanes, trained)])
        self.is_fine = [store.recipe(candidate).model.shares_work for candidate in candidates]
        self._folds = [_Fold(dict(enumerate(tracks))) for tracks in zip(*(each.folds for each in trained))]
        self._by_sample = experiment.unit.has_moments
        delay = delay_in_samples(experiment.config.max_delay, experiment.data.rate)
        self._rules = Rules(experiment.scoring, experiment.config.sweep.ensemble, delay, self._by_sample)
        self._alone = np.array([self._smooth({trial: 1.0}) for trial in range(len(candidates))])  # [trial, fold]
        self.estimate = functools.cache(self._estimate)

    def _smooth(self, weights: dict[int, float], folds: Sequence[_Fold] = ()) -> list[float]:
        tracks = [fold.blend(weights) for fold in folds or self._folds]
        return [_smooth_score(track.probabilities, track.part.truth, self._by_sample) for track in tracks]

    def _estimate(self, members: frozenset[int]) -> float:
        """Give a quick and smooth stand-in for `score`. Members are weighted by their scores on the other folds."""
        hops = {trial: self._folds[0].trials[trial].layout.hop for trial in members}
        options = []
        for longest in set(hops.values()):
            scores = []
            for number, fold in enumerate(self._folds):
                elsewhere = np.delete(self._alone, number, axis=1).mean(axis=1)
                weights = {
                    trial: np.exp(elsewhere[trial] / _TEMPERATURE) for trial in members if hops[trial] <= longest
                }
                scores += self._smooth(weights, [fold])
            options.append(np.mean(scores))
        return max(options)

    def score(self, members: Sequence[int]) -> float:
        """Give the score of a portfolio, if each fold chooses from it on the other folds as a sweep does.

        It is macro F1 by sample, and otherwise accuracy.
        """
        truths = []
        labels = []
        for number, fold in enumerate(self._folds):
            others = self._folds[:number] + self._folds[number + 1 :]
            elsewhere = np.delete(self._alone, number, axis=1).mean(axis=1)
            ranked = sorted(members, key=lambda trial: -elsewhere[trial])
            entries = [Entry(trial, str(trial), None, fold.trials[trial].layout, True) for trial in ranked]
            weights = dict(Chooser(entries, others, self._rules).members().members)
            decoding = choose_decoding(
                [DecoderScorer(other.blend(weights), self._rules) for other in others], self._rules
            )
            tested = DecoderScorer(fold.blend(weights), self._rules)
            truths.append(tested.track.part)
            labels.append(tested.decoded(decoding).labels)
        scores = self._rules.scoring.unchecked(concatenated(truths).truth, np.concatenate(labels))
        return scores["macro_f1" if self._by_sample else "accuracy"]


def pick(datasets: Sequence[Results]) -> list[int]:
    """Give an order. Each place goes to the candidate that adds the most to the mean score for its cost.

    Once none adds anything, the candidate that does the least harm follows. A sweep can still choose against it.
    The second is a network with short steps, if there is one, since nothing else can place a change as finely.
    """
    costs = np.mean([results.costs for results in datasets], axis=0) + _OVERHEAD
    order: list[int] = []
    is_quick = costs <= 2 * costs.min()  # the first must fit any budget, so it is the best of these
    allowed = [np.flatnonzero(is_quick), np.flatnonzero(datasets[0].is_fine)]  # in the first two places
    reached = 0.0
    for place in range(min(LENGTH, len(costs))):
        options = allowed[place] if place < len(allowed) and len(allowed[place]) else range(len(costs))
        scores = {}
        for candidate in np.setdiff1d(options, order).tolist():
            members = frozenset([*order, candidate])
            scores[candidate] = np.mean([results.estimate(members) for results in datasets])
        gains = {candidate: score - reached for candidate, score in scores.items()}
        rates = {candidate: min(gain / costs[candidate], gain) for candidate, gain in gains.items()}
        best = max(gains, key=(rates if order else gains).get)
        order.append(best)
        reached = scores[best]
    return order
