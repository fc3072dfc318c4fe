"""Deciding from the evidence whether a device is turned. In doubt, nothing changes.

The thresholds are differences of logarithms of distances. With them, new people on twelve datasets were seldom turned
as they had worn the device, and mostly turned back after it had been turned.
"""

import numpy as np

from harjax.data.turns import AS_WRITTEN, HANDEDNESS, OPPOSITE_SIGNS
from harjax.wearing.descriptions import Descriptions
from harjax.wearing.usual import SIGNS_COST, Evidence, Usual

UNUSUAL = 0.3  # a signal whose excess is lower fits the training data as it is
_UNLIKE = 1.0  # and one whose excess is higher gets a warning
_FITTING = 0.5  # the excess that it may still have once it is turned
_LEAST_GAIN = 0.25  # of a turn, on much and varied motion
_FOR_SAMENESS = 0.5  # is added if all the motion is alike, since one activity can pass for another
_FOR_FEW = 0.6  # is added, over the root of the number of blocks
_FEWEST = 3  # moving blocks
_FEWEST_AGAINST_A_POSTURE = 20
_AS_GOOD = 0.05  # a rival turn that is so close to the best cannot be ruled out
_OTHER_MEANING = 0.4  # the share of blocks to which such a rival must give another class, for that to matter


def _mean_excess(evidence: Evidence, moving: bool) -> np.ndarray:
    blocks = evidence.described.is_moving == moving
    return evidence.excess[:, blocks].sum(axis=1) / max(blocks.sum(), 1)


def _needed_gain(usual: Usual, moving: Descriptions) -> float:
    variety = min(moving.values.var(axis=0).sum() / usual.variance, 1)
    return usual.doubt + _LEAST_GAIN + _FOR_SAMENESS * (1 - variety) + _FOR_FEW / np.sqrt(len(moving.values))


def _is_a_known_posture(evidence: Evidence, assumed: int) -> bool:
    """Say whether the signal is mostly a posture that was taught, with too little motion to overrule that."""
    is_moving = evidence.described.is_moving
    is_mostly_still = is_moving.mean() < 0.5 and is_moving.sum() < _FEWEST_AGAINST_A_POSTURE
    return bool(is_mostly_still and _mean_excess(evidence, moving=False)[assumed] <= UNUSUAL)


def _is_ambiguous(evidence: Evidence, best: int) -> bool:
    """Say whether another turn fits as well and means something else, as with swipes to the left and to the right."""
    excess = _mean_excess(evidence, moving=True)
    labels = evidence.labels[:, evidence.described.is_moving]
    rivals = np.flatnonzero(excess <= excess[best] + _AS_GOOD)
    return bool(((labels[rivals] != labels[best]).mean(axis=1) > _OTHER_MEANING).any())


def likeliest_turn(usual: Usual, evidence: Evidence, assumed: int, keeps_signs: bool, margin: float = 0.0) -> int:
    """Give the turn that the evidence clearly shows, or else the one that was `assumed`.

    With `keeps_signs`, opposite signs are never undone. `margin` is added to the gain that a change needs.
    """
    moving = evidence.described.only(evidence.described.is_moving)
    excess = _mean_excess(evidence, moving=True)
    if len(moving.values) < _FEWEST or excess[assumed] <= UNUSUAL or _is_a_known_posture(evidence, assumed):
        return assumed

    costs = excess + SIGNS_COST
    if keeps_signs:
        if excess[OPPOSITE_SIGNS] <= costs.min() + _AS_GOOD:
            return assumed
        costs = np.where(HANDEDNESS > 0, costs, np.inf)
    best = int(costs.argmin())
    is_clear = excess[best] < _FITTING and costs[assumed] - costs[best] > _needed_gain(usual, moving) + margin
    return best if is_clear and not _is_ambiguous(evidence, best) else assumed


def revised_turn(usual: Usual, evidence: Evidence, earlier: int, keeps_signs: bool, margin: float = 0.0) -> int:
    """Give the turn of a signal for which other or less evidence had shown `earlier`. Going back needs less proof."""
    excess = _mean_excess(evidence, moving=True)
    if excess[AS_WRITTEN] < min(excess[earlier] - UNUSUAL, UNUSUAL):
        return AS_WRITTEN
    return likeliest_turn(usual, evidence, earlier, keeps_signs, margin)


def is_unlike(evidence: Evidence, turn: int) -> bool:
    """Say whether the blocks, under a turn, are far from any in training."""
    return bool(evidence.excess[turn].sum() > _UNLIKE * evidence.excess.shape[1])
