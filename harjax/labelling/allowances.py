"""The labels that `unknown` must not replace, although their signal is outside what was taught.

An alarm stays whatever its motion is like. An event of a detector, or a take, stays when it is stronger than any that
was taught. A class of rest stays when the person is stiller. Only a frozen sensor overrules these.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harjax.data.channels import Channel
from harjax.labelling.novelty import OPEN, Novelty

_RESTING = 0.08  # a class is at rest if it usually moves by less than this share of the signal's size, or of gravity


def _resting_classes(novelty: Novelty, channels: Sequence[Channel], rms: np.ndarray) -> np.ndarray:
    """Say which classes are at rest, by the accelerometers if there are any. The middle of a box is its usual size."""
    numbers = range(len(novelty.sensors))
    accelerometers = [number for number in numbers if channels[novelty.sensors[number][0]].kind == "acc"]
    resting = np.ones(len(novelty.low), bool)
    for number in accelerometers or numbers:
        usual_movement = np.exp((np.array(novelty.low)[:, number] + np.array(novelty.high)[:, number]) / 2)
        resting &= usual_movement < _RESTING * np.linalg.norm(rms[novelty.sensors[number]])
    return resting


def with_allowances(
    novelty: Novelty,
    channels: Sequence[Channel],
    rms: np.ndarray,
    are_takes: bool,
    null: int | None,
    alarming: Sequence[int],
) -> Novelty:
    """Give the boxes with some of their sides opened.

    Args:
        novelty: the boxes as they were fitted, with or without a margin.
        channels: those that the model reads.
        rms: the root of the mean square of each channel in training.
        are_takes: whether each label is of a whole recording.
        null: the class that is no event. A model that has one is a detector.
        alarming: the classes that raise an alarm.
    """
    low = np.array(novelty.low)
    high = np.array(novelty.high)
    size = slice(None, len(novelty.sensors))
    pace = slice(len(novelty.sensors), None)
    is_null = np.arange(len(low)) == null

    # The pace of a quiet sensor is that of its noise or its rounding, and that of a livelier one is lower.
    may_be_stiller = _resting_classes(novelty, channels, rms) | is_null
    low[may_be_stiller] = -OPEN
    high[may_be_stiller, pace] = OPEN

    if are_takes or null is not None:
        may_be_stronger = ~is_null
        high[may_be_stronger, size] = OPEN
        low[may_be_stronger, pace] = -OPEN

    low[list(alarming)] = -OPEN
    high[list(alarming)] = OPEN
    return replace(novelty, low=low.tolist(), high=high.tolist())
