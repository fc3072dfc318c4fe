"""Checking a compiled model against Python, on the run's own recordings."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import UNLABELLED
from harjax.data.turns import Turning, turned
from harjax.deploy.export_check import signals_to_check
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError
from harjax.runs.examples import Example, read_examples
from harjax.units.framing import Steps, joined
from harjax.units.labeller import Labeller

# It takes recordings, and gives a row for each label: its recording, its first sample, the label, and its confidence
# or value.
Compiled = Callable[[list[np.ndarray]], np.ndarray]
_RECORDING, _FIRST_SAMPLE, _LABEL, _VALUE = range(4)

_AGREEMENT = {False: 0.999, True: 0.99}  # in float, and with 8-bit weights
_SAME_VALUE = {False: 0.01, True: 1.0}  # in bins, by which two values of a number may differ
_MOST_SAMPLES = 60_000  # that are checked


class Check(NamedTuple):
    """How far a compiled model's labels agree with Python's."""

    labels: int
    differing: int
    accuracy: float | None  # of the C, on examples that the model was trained on
    python_accuracy: float | None

    @property
    def agreeing(self) -> float:
        """The share of the labels that are Python's."""
        return 1 - self.differing / self.labels

    def in_words(self) -> str:
        """Say what was found."""
        words = f"{self.agreeing:.2%} of {self.labels:,} labels agree with Python."
        if self.accuracy is None:
            return words
        scores = f"the export is {self.accuracy:.1%} right, and Python {self.python_accuracy:.1%}"
        return f"{words} On these training examples {scores}."


def mixing(runtime: Runtime, turning: Turning) -> np.ndarray:
    """Give [channel, channel]: the matrix that turns a device's samples into those that the model was trained on."""
    channels = runtime.stored.channels
    return turned(np.eye(len(channels), dtype=np.float32), channels, turning)


def _recordings(runtime: Runtime, excerpts: Path) -> list[Example]:
    """Give some of the run's own recordings with their labels, or else signals with none."""
    examples = read_examples(excerpts, runtime.pipeline.width)
    if examples is None:
        return [Example(signal, np.full(len(signal), UNLABELLED)) for signal in signals_to_check(runtime, excerpts)[0]]
    samples = sum(len(piece.signal) for piece in examples.pieces)
    return examples.pieces[:: -(-samples // _MOST_SAMPLES)]


def _check_of_counts(found: np.ndarray, expected: list[Steps], steps: int) -> Check:
    """Compare the counts of each recording, since rounding can move a moment to the next step."""
    differing = 0
    for number, wanted in enumerate(expected):
        labels = found[found[:, _RECORDING] == number, _LABEL].astype(int)
        size = max(labels.max(initial=0), wanted.decoded.labels.max(initial=0)) + 1
        excess = np.bincount(labels, minlength=size) - np.bincount(wanted.decoded.labels, minlength=size)
        differing += np.abs(excess).sum()
    return Check(max(steps, 1), int(differing), None, None)


def _compared(runtime: Runtime, compiled: Compiled, excerpts: Path, turning: Turning, int8: bool) -> Check:
    """Label the run's recordings with the compiled model and with Python, and compare them."""
    recordings = _recordings(runtime, excerpts)
    as_the_device_gives = [signal @ mixing(runtime, turning).T for signal, _ in recordings]
    found = compiled(as_the_device_gives)
    expected = []
    for signal, _ in recordings:
        labeller = Labeller(runtime)
        expected.append(runtime.layout.answers(joined([labeller.push(signal), labeller.flush()]), runtime.target.null))
    if runtime.target.counted_from:
        return _check_of_counts(found, expected, sum(len(signal) for signal, _ in recordings) // runtime.layout.hop)

    wanted = joined(expected).decoded
    if len(found) != len(wanted.labels):
        raise HarjaxError(f"The export was not kept: it gave {len(found):,} labels and Python {len(wanted.labels):,}.")
    scale = runtime.target.scale
    if scale:
        in_bins = partial(np.interp, xp=scale.centres, fp=range(runtime.classes))
        errors = in_bins(found[:, _VALUE]) - in_bins(scale.values(wanted.probabilities))
        return Check(len(found), int((np.abs(errors) > _SAME_VALUE[int8]).sum()), None, None)

    truth = np.concatenate(
        [labels[(steps.first + steps.last) // 2] for (_, labels), steps in zip(recordings, expected)]
    )
    known = truth != UNLABELLED

    def accuracy(labels: np.ndarray) -> float | None:
        return float(np.mean(labels[known] == truth[known])) if known.any() else None

    labels = found[:, _LABEL]
    return Check(len(found), int(np.count_nonzero(labels != wanted.labels)), accuracy(labels), accuracy(wanted.labels))


def checked(runtime: Runtime, compiled: Compiled, excerpts: Path, turning: Turning, int8: bool) -> Check:
    """Compare a compiled model's labels with Python's, and raise if too many differ."""
    check = _compared(runtime, compiled, excerpts, turning, int8)
    if check.differing > max((1 - _AGREEMENT[int8]) * check.labels, 1):  # one may be a tie
        can_do_better = int8 and not runtime.config.train.int8
        advice = " Export without --int8, or sweep with train.int8=true." if can_do_better else ""
        raise HarjaxError(f"The export was not kept. Only {check.in_words()}{advice}")
    return check
