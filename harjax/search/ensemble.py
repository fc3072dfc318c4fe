"""Choosing a small weighted ensemble. A fold's choice is a pure function of that fold's validation outputs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harjax.labelling.alarms import Alarms
from harjax.labelling.decision import Decision, Member
from harjax.labelling.parts import Part, Truth
from harjax.labelling.scoring import Scoring
from harjax.units.base import Layout, joint_layout

CANDIDATES = 10  # the best trials of a fold, that an ensemble is chosen from
_ROUNDS = 8
_LEAST_VOTES = 0.1  # the mean weight for which a family has a place in `model/`
_LOSS_WEIGHT = 0.02  # the metric moves in steps, so the log loss decides between nearly equal scores
_COST_OF_A_SECOND = 0.015  # of a step's length. Long steps place changes roughly, even if validation has few of them.


class Track(NamedTuple):
    """A model's validation outputs on one fold, in unbroken time."""

    layout: Layout
    part: Part
    probabilities: np.ndarray  # [output, class]


class Candidate(NamedTuple):
    trial: int
    kin: Hashable  # trials can be blended if this is the same
    track: Track


class Rules(NamedTuple):
    scoring: Scoring
    most_members: int
    max_delay: int  # in samples
    decodes: bool  # whether a decoder is chosen
    alarms: Alarms | None = None
    fits: Callable[[tuple[int, ...]], bool] = bool  # whether these trials together are small enough


def fits_delay(layouts: Sequence[Layout], rules: Rules) -> bool:
    """Say whether an ensemble of these would look no further ahead than is allowed."""
    return joint_layout(layouts).answers_within(rules.max_delay)


def _halfway_to_equal(weights: np.ndarray) -> np.ndarray:
    """A few validation subjects are easy to overfit."""
    return (weights / weights.sum() + (weights > 0) / np.count_nonzero(weights)) / 2


def _merit(probabilities: np.ndarray, truth: Truth, scoring: Scoring, labels: np.ndarray) -> float:
    right = np.log(probabilities[truth.source, truth.true] + 1e-3)
    score = scoring.unchecked(truth, labels)[scoring.metric]
    return float(np.nan_to_num(score, nan=-np.inf) + _LOSS_WEIGHT * np.average(right, weights=truth.amount))


def greedy_weights(
    outputs: np.ndarray, truth: Truth, scoring: Scoring, most: int, fits: Callable[[list[int]], bool] = bool
) -> np.ndarray:
    """Give weights for the candidates of `outputs`, which is [candidate, output, class]. The first is a member.

    As in Caruana et al. (2004), each round adds the candidate, new or not, that most improves the metric of the mean.
    `fits` says whether some candidates may be members together.
    """
    labels = outputs[0].argmax(axis=1)
    contested = np.flatnonzero((outputs.argmax(axis=2) != labels).any(axis=0))  # no weighting changes the others
    counts = np.zeros(len(outputs))
    counts[0] = 1
    total = outputs[0].copy()
    for _ in range(_ROUNDS):
        merits = {}
        for candidate in np.flatnonzero(counts + (np.count_nonzero(counts) < most)).tolist():
            if not counts[candidate] and not fits([*np.flatnonzero(counts).tolist(), candidate]):
                continue
            mean = (total + outputs[candidate]) / np.float32(counts.sum() + 1)
            labels[contested] = mean[contested].argmax(axis=1)
            merits[candidate] = _merit(mean, truth, scoring, labels)
        chosen = max(merits, key=merits.__getitem__)
        counts[chosen] += 1
        total += outputs[chosen]
    return _halfway_to_equal(counts)


def _on_steps_of(target: Track, track: Track) -> np.ndarray:
    """Give a track's outputs at the centres of another's longer steps."""
    if track.layout.hop == target.layout.hop:
        return track.probabilities
    at = target.part.at
    following = np.append(at[1:], np.iinfo(np.int32).max)
    centres = np.minimum(at + target.layout.hop // 2, following - 1)
    return track.probabilities[np.maximum(np.searchsorted(track.part.at, centres, side="right") - 1, 0)]


def _led_by(target: Candidate, kin: Sequence[Candidate], rules: Rules) -> tuple[Decision, Track] | None:
    """The ensemble of `kin[0]` whose steps are those of `target`, if it has a member with such steps."""
    hop = target.track.layout.hop
    allowed = [own for own in kin if own.track.layout.hop <= hop]
    allowed = [own for own in allowed if fits_delay([replace(own.track.layout, hop=hop)], rules) or own is target]
    if allowed[0] is not kin[0]:
        return None

    outputs = np.stack([_on_steps_of(target.track, own.track) for own in allowed])

    def fits(positions: list[int]) -> bool:
        return rules.fits(tuple(sorted(allowed[position].trial for position in positions)))

    weights = greedy_weights(outputs, target.track.part.truth, rules.scoring, rules.most_members, fits)
    members = [(own, float(weight)) for own, weight in zip(allowed, weights) if weight]
    layout = joint_layout([own.track.layout for own, _ in members])
    if layout.hop != hop:
        return None
    decision = Decision(tuple(Member(own.trial, weight) for own, weight in members))
    return decision, Track(layout, target.track.part, np.tensordot(weights.astype(np.float32), outputs, 1))


def choose_members(candidates: Sequence[Candidate], rules: Rules) -> tuple[Decision, Track]:
    """Give one fold's ensemble and its validation outputs. The candidates are in order, and the best is a member."""
    best = candidates[0]
    kin = [own for own in candidates if own.kin == best.kin]
    if len(kin) == 1 or rules.most_members == 1:
        return Decision((Member(best.trial, 1.0),)), best.track

    def merit(option: tuple[Decision, Track]) -> float:
        layout, part, probabilities = option[1]
        handicap = _COST_OF_A_SECOND * layout.hop / rules.scoring.rate
        return _merit(probabilities, part.truth, rules.scoring, probabilities.argmax(axis=1)) - handicap

    targets = {own.track.layout.hop: own for own in reversed(kin) if own.track.layout.hop >= best.track.layout.hop}
    return max(filter(None, (_led_by(target, kin, rules) for target in targets.values())), key=merit)


class Standing(NamedTuple):
    """What `by_vote` knows of a trial."""

    family: Hashable
    kin: Hashable
    layout: Layout


def by_vote(folds: Sequence[Decision], standings: dict[int, Standing], rules: Rules) -> Decision:
    """Give the members of `model/`. `standings` has the winner first, and then the folds' members by their value.

    Folds that want one family often differ in its setting, so families are voted on first, and each sends its best.
    Further places go to the trials with the most weight. The steps are no longer than those that most folds chose.
    """
    winner, *others = standings
    votes: dict[int, float] = defaultdict(float)
    by_family: dict[Hashable, float] = defaultdict(float)
    for trial, weight in (member for decision in folds for member in decision.members):
        votes[trial] += weight
        by_family[standings[trial].family] += weight
    hops = sorted(max(standings[trial].layout.hop for trial in decision.trials) for decision in folds)
    hop = max(hops[(len(hops) - 1) // 2], standings[winner].layout.hop)

    bests = {standings[trial].family: trial for trial in reversed(standings)}
    wanted = [family for family in by_family if by_family[family] >= _LEAST_VOTES * len(folds)]
    order = [bests[family] for family in sorted(wanted, key=lambda family: -by_family[family])]
    trials = [winner]
    for trial in [*order, *sorted(others, key=lambda trial: -votes[trial])]:
        own = standings[trial]
        alike = trial not in trials and own.kin == standings[winner].kin and own.layout.hop <= hop
        layouts = [standings[member].layout for member in [*trials, trial]]
        if alike and len(trials) < rules.most_members and fits_delay(layouts, rules) and rules.fits((*trials, trial)):
            trials.append(trial)

    families = [standings[trial].family for trial in trials]
    return weighted(trials, [max(by_family[family], 1 / _ROUNDS) / families.count(family) for family in families])


def weighted(trials: Sequence[int], votes: Sequence[float]) -> Decision:
    """Give an ensemble whose weights lie between the votes' shares and equal ones."""
    return Decision(tuple(map(Member, trials, _halfway_to_equal(np.array(votes, float)).tolist())))
