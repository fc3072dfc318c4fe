"""Choosing a small weighted ensemble, as a pure function of the candidates' outputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from harjax.labelling.alarms import Alarms
from harjax.labelling.decision import Decision, Member
from harjax.labelling.parts import Part, Truth
from harjax.labelling.scoring import Scoring
from harjax.metrics import OF_COUNTS, OF_NUMBERS
from harjax.units.base import Layout

_ROUNDS = 8
_WORST_MERIT = -1e9  # for a metric of the user's that has no value
_LOSS_WEIGHT = 0.02  # the metric moves in steps, so the log loss decides between nearly equal scores
_COST_OF_A_SECOND = 0.015  # of a step's length. Long steps place changes roughly, even if validation has few of them.
_MOST_CHOSEN = 4  # by their scores, beside a portfolio
_PRIOR_EXAMPLES = 2000  # that weigh as much as the portfolio's mean, which was learnt on other data
_EXAMPLE_SECONDS = 5.0  # of labelled time, that count as one example by sample
_FAR_BEHIND = 0.04  # a candidate whose score is so much lower has about a third of the weight in that mean
_STANDARD_ERRORS = 4  # of a score on few examples, within which none is far behind
_NOISE_OF_A_NUMBER = 0.15  # a label is right or wrong, while two errors of a number differ by little of its spread
_LEAST_WEIGHT = 0.04  # for which a member is worth its time


class Track(NamedTuple):
    """A model's outputs on people whom it did not see, in unbroken time."""

    layout: Layout
    part: Part
    probabilities: np.ndarray  # [output, class]


class Candidate(NamedTuple):
    """A trial that may join an ensemble, with its validation outputs."""

    trial: int
    track: Track
    is_opening: bool = False  # it is of the portfolio


class Rules(NamedTuple):
    """What an ensemble and its decoder are chosen by, and the limits that they must keep."""

    scoring: Scoring
    most_members: int
    max_delay: int  # in samples
    decodes: bool  # whether a decoder is chosen
    alarms: Alarms | None = None
    fits: Callable[[tuple[int, ...]], bool] = bool  # whether these trials together are small enough
    everyday: int | None = None  # a class that only the background teaches, and that validation lacks


def _halfway_to_equal(weights: np.ndarray) -> np.ndarray:
    """Move the weights halfway to equal ones, since a few validation subjects are easy to overfit."""
    return (weights / weights.sum() + (weights > 0) / np.count_nonzero(weights)) / 2


def _merit(probabilities: np.ndarray, part: Part, scoring: Scoring) -> float:
    truth = part.truth
    score = scoring.merit(truth, scoring.answers(probabilities, part))
    if scoring.metric in OF_NUMBERS:  # which moves smoothly, and does not depend on how wide a distribution is
        return score
    right = np.log(probabilities[truth.source, truth.true] + 1e-3)
    return float(np.nan_to_num(score, nan=-np.inf) + _LOSS_WEIGHT * np.average(right, weights=truth.amount))


def greedy_weights(
    outputs: np.ndarray, part: Part, scoring: Scoring, most: int, fits: Callable[[list[int]], bool] = bool
) -> np.ndarray:
    """Give weights for the candidates of `outputs`, which is [candidate, output, class]. The first is a member.

    As in Caruana et al. (2004), each round adds the candidate, new or not, that most improves the metric of the mean.
    `fits` says whether some candidates may be members together.
    """
    counts = np.zeros(len(outputs))
    counts[0] = 1
    total = outputs[0].copy()
    for _ in range(_ROUNDS):
        merits = {}
        for candidate in np.flatnonzero(counts + (np.count_nonzero(counts) < most)).tolist():
            if not counts[candidate] and not fits([*np.flatnonzero(counts).tolist(), candidate]):
                continue
            mean = (total + outputs[candidate]) / np.float32(counts.sum() + 1)
            merits[candidate] = _merit(mean, part, scoring)
        chosen = max(merits, key=merits.__getitem__)
        counts[chosen] += 1
        total += outputs[chosen]
    return _halfway_to_equal(counts)


def towards_opening(
    weights: np.ndarray,
    opening: Mapping[int, float],
    examples: float,
    most: int,
    fits: Callable[[list[int]], bool],
    noise: float = 0.5,
) -> np.ndarray:
    """Move chosen weights towards the mean of the portfolio, the further the fewer examples they were chosen on.

    Args:
        weights: those of all candidates. The first stays a member.
        opening: the score of each of the portfolio's candidates, by its position. In their mean they count nearly
            alike, unless one is far behind.
        examples: how many the weights were chosen on.
        most: the number of members that there is room for.
        fits: says whether some candidates may be members together.
        noise: the deviation of the difference between two candidates' scores on one example.
    """
    prior = np.zeros(len(weights))
    far_behind = max(_FAR_BEHIND, _STANDARD_ERRORS * noise / math.sqrt(examples))
    prior[list(opening)] = softmax(np.array(list(opening.values())) / far_behind)
    trust = _PRIOR_EXAMPLES / (_PRIOR_EXAMPLES + examples)
    wanted = (1 - trust) * weights + trust * prior
    wanted[0] = max(wanted[0], _LEAST_WEIGHT)

    members = [0]
    for candidate in np.argsort(-wanted, kind="stable").tolist():
        has_room = candidate not in members and len(members) < most
        if has_room and wanted[candidate] >= _LEAST_WEIGHT and fits([*members, candidate]):
            members.append(candidate)
    kept = np.where(np.isin(np.arange(len(wanted)), members), wanted, 0)
    return kept / kept.sum()


def _examples(truth: Truth, scoring: Scoring) -> float:
    return float(truth.size.sum()) / scoring.rate / _EXAMPLE_SECONDS if scoring.by_sample else len(truth.size)


def on_steps_of(layout: Layout, part: Part, track: Track) -> np.ndarray:
    """Give a track's outputs at the centres of another layout's steps, which lie as `part` says."""
    if track.layout.hop == layout.hop:
        return track.probabilities
    following = np.append(part.at[1:], np.iinfo(np.int64).max)
    centres = np.minimum(part.at + layout.hop // 2, following - 1)
    return track.probabilities[np.maximum(np.searchsorted(track.part.at, centres, side="right") - 1, 0)]


def _led_by(target: Candidate, candidates: Sequence[Candidate], rules: Rules) -> tuple[float, Decision] | None:
    """Give the ensemble of the best candidate whose steps are those of `target`, with its merit.

    The answer is None if no member with such steps earns a place.
    """
    layout, part, _ = target.track
    allowed = []
    for candidate in candidates:
        on_these_steps = replace(candidate.track.layout, hop=layout.hop)
        is_in_time = candidate is target or on_these_steps.answers_within(rules.max_delay)
        if candidate.track.layout.hop <= layout.hop and is_in_time:
            allowed.append(candidate)
    if allowed[0] is not candidates[0]:
        return None

    def fits(positions: list[int]) -> bool:
        return rules.fits(tuple(sorted(allowed[position].trial for position in positions)))

    outputs = np.stack([on_steps_of(layout, part, candidate.track) for candidate in allowed])
    opening = {}
    for position, (candidate, alone) in enumerate(zip(allowed, outputs)):
        if candidate.is_opening:
            opening[position] = max(_merit(alone, part, rules.scoring), _WORST_MERIT)
    most = min(rules.most_members, _MOST_CHOSEN) if opening else rules.most_members
    weights = greedy_weights(outputs, part, rules.scoring, most, fits)
    if opening:
        noise = _NOISE_OF_A_NUMBER if rules.scoring.metric in OF_NUMBERS else 0.5
        weights = towards_opening(
            weights, opening, _examples(part.truth, rules.scoring), rules.most_members, fits, noise
        )
    members = [(candidate, float(weight)) for candidate, weight in zip(allowed, weights) if weight]
    if max(candidate.track.layout.hop for candidate, _ in members) != layout.hop:
        return None

    blend = np.tensordot(weights.astype(np.float32), outputs, 1)
    handicap = _COST_OF_A_SECOND * layout.hop / rules.scoring.rate
    merit = _merit(blend, part, rules.scoring) - handicap
    return merit, Decision(tuple(Member(candidate.trial, weight) for candidate, weight in members))


def choose_members(candidates: Sequence[Candidate], rules: Rules) -> Decision:
    """Give an ensemble of candidates that can be blended. They are in order, and the best is a member."""
    best = candidates[0]
    if len(candidates) == 1 or rules.most_members == 1:
        return Decision.alone(best.trial)
    if rules.scoring.metric in OF_COUNTS:  # a weak member's false moments are not outvoted, but added
        merits = [
            _merit(candidate.track.probabilities, candidate.track.part, rules.scoring) for candidate in candidates
        ]
        candidates = [each for each, merit in zip(candidates, merits) if merit >= merits[0] - _FAR_BEHIND]
    by_hop = {candidate.track.layout.hop: candidate for candidate in reversed(candidates)}
    options = [_led_by(target, candidates, rules) for hop, target in by_hop.items() if hop >= best.track.layout.hop]
    return max(filter(None, options), key=lambda option: option[0])[1]


def weighted(trials: Sequence[int], votes: Sequence[float]) -> Decision:
    """Give an ensemble whose weights lie between the votes' shares and equal ones."""
    return Decision(tuple(map(Member, trials, _halfway_to_equal(np.array(votes, float)).tolist())))
