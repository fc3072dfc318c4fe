"""From the probabilities of successive steps to their labels, with a state of fixed size and a fixed delay.

Every array has recordings on its first axis. A row of zeros stands for a step beyond either end of its recording.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harjax.labelling.recurrence import scan

FLOOR = 1e-3  # the least probability that the HMM believes, so that one step cannot outvote all the others
LEAST = 1e-5  # the least that is calibrated
LEAD = 1e-3  # of a label's log-probability over the others


@dataclass(frozen=True)
class Decoder:
    """With its defaults, each step gets its likeliest class. Sizes are in steps.

    With a `penalty` it is a hidden Markov model: a label is that of the best path up to `lag` steps later, where each
    change of label costs that much log-probability. Otherwise the probabilities are averaged, from `memory` steps
    before to `lag` steps after.

    Last, the log-probabilities are multiplied by `sharpness`, and that of the label gains `bonus`.

    With a `null` it finds moments instead, and gives all other steps that label. A step's activity is the probability
    of all other classes. With `per_step`, the activity above `threshold` is multiplied by that and summed, and there is
    a moment whenever the sum passes a further whole number and a half. Without, a moment is a step whose activity,
    averaged over `blur` steps on each side, reaches `threshold` and is the highest from `memory` before to `lag` after.
    """

    lag: int = 0
    memory: int = 0
    penalty: float = 0.0
    gains: tuple[float, ...] = ()  # a factor for each class's probability, applied first
    sharpness: float = 1.0  # this and the next are the calibration, which changes no label
    bonus: float = 0.0
    null: int | None = None
    threshold: float = 0.0
    blur: int = 0
    per_step: float = 0.0
    spread: float = 0.0  # for a number, how far its 90% interval reaches, as `Scale.distance` measures

    @property
    def only_calibrates(self) -> bool:
        """Whether each label is simply the likeliest class of its own step."""
        return not (self.has_state or self.gains)

    @property
    def has_state(self) -> bool:
        """Whether a label depends on other steps."""
        return bool(self.lag or self.memory or self.penalty) or self.null is not None


class State(NamedTuple):
    """What a decoder remembers between steps."""

    recent: np.ndarray  # [recording, memory + lag, class]
    paths: np.ndarray  # [recording, class]: the score of the best path that ends there, or for a count the sum so far
    label: np.ndarray  # [recording]: the latest, or -1


class Decoded(NamedTuple):
    """The labels that a decoder gave, and their probabilities."""

    labels: np.ndarray  # [..., step]
    probabilities: np.ndarray  # [..., step, class]

    @property
    def confidence(self) -> np.ndarray:
        """The probability of each label. A label beyond the classes, which stands for unknown, has none."""
        classes = self.probabilities.shape[-1]
        of_label = np.take_along_axis(self.probabilities, np.minimum(self.labels, classes - 1)[..., None], axis=-1)
        return of_label[..., 0] * (self.labels < classes)


def init(decoder: Decoder, classes: int, recordings: int = 1) -> State:
    """Give the state before the first step."""
    recent = np.zeros((recordings, decoder.memory + decoder.lag, classes), np.float32)
    return State(recent, np.zeros((recordings, classes), np.float32), np.full(recordings, -1))


def _normalised(scores: np.ndarray) -> np.ndarray:
    return (scores / np.maximum(scores.sum(axis=-1, keepdims=True), 1e-30)).astype(np.float32)


def _averaged(rows: np.ndarray, width: int) -> np.ndarray:
    sums = np.cumsum(rows, axis=1, dtype=np.float64)
    windows = sums[:, width - 1 :].copy()
    windows[:, 1:] -= sums[:, :-width]
    return _normalised(windows)


def _best_paths(decoder: Decoder, state: State, rows: np.ndarray) -> tuple[State, np.ndarray]:
    """Run Viterbi's recursion up to each step, joined to the best way on through the next `lag` steps."""
    penalty = np.float32(decoder.penalty)
    count = rows.shape[1] - decoder.lag
    by_class = np.ascontiguousarray(rows.transpose(2, 1, 0))
    evidence = np.log(np.maximum(by_class, np.float32(FLOOR)))

    onward = np.zeros_like(evidence[:, :count])
    for ahead in range(decoder.lag, 0, -1):
        onward += evidence[:, ahead : ahead + count]
        onward -= onward.max(axis=0)
        np.maximum(onward, -penalty, out=onward)

    def extend(paths: np.ndarray, step_evidence: np.ndarray) -> np.ndarray:
        return np.maximum(paths - paths.max(axis=0), -penalty) + step_evidence

    paths = scan(extend, state.paths.T, evidence[:, :count].swapaxes(0, 1))
    scores = paths.swapaxes(0, 1) + onward

    # The best path may change its mind as it sees more, so a label holds until another leads it by half the penalty.
    present = by_class[:, :count].max(axis=0) > 0
    holds = (scores >= scores.max(axis=0) - penalty / 2) & present[None]
    best = np.where(present, scores.argmax(axis=0), -1).astype(np.int16)[None]
    classes = np.arange(len(scores), dtype=np.int16)[:, None, None]
    successors = np.concatenate([np.where(holds, classes, best), best])  # the last row follows the label -1

    def follow(label: np.ndarray, step_successors: np.ndarray) -> np.ndarray:
        return step_successors[label, np.arange(len(label))]

    labels = scan(follow, state.label, successors.swapaxes(0, 1))
    return state._replace(paths=paths[-1].T, label=labels[-1]), np.maximum(labels.T, 0)


def calibrated(decoded: Decoded, sharpness: float, bonus: float) -> Decoded:
    """Give the same labels with calibrated probabilities, among which each label's own is the largest."""
    shape = decoded.probabilities.shape
    by_class = np.ascontiguousarray(decoded.probabilities.reshape(-1, shape[-1]).T)
    logits = np.float32(sharpness) * np.log(np.maximum(by_class, np.float32(LEAST)))
    label = decoded.labels.ravel(), np.arange(decoded.labels.size)
    label_logit = logits[label] + np.float32(bonus)
    logits[label] = -np.inf
    label_logit = np.maximum(label_logit, logits.max(axis=0) + np.float32(LEAD))
    logits[label] = label_logit
    return Decoded(decoded.labels, _normalised(np.exp(logits - label_logit).T).reshape(shape))


def step(decoder: Decoder, state: State, probabilities: np.ndarray) -> tuple[State, Decoded]:
    """Take [recording, step, class], and give as many labels. Each is that of the step `lag` earlier."""
    state, decoded = _labelled(decoder, state, probabilities)
    if (decoder.sharpness, decoder.bonus) == (1, 0):
        return state, decoded
    return state, calibrated(decoded, decoder.sharpness, decoder.bonus)


def _peaks(decoder: Decoder, activity: np.ndarray) -> np.ndarray:
    """Say which steps are peaks. Of equal ones, the first is."""
    count = activity.shape[1] - decoder.memory - decoder.lag
    width = 2 * decoder.blur + 1
    blurred = np.mean([activity[:, first : activity.shape[1] + first + 1 - width] for first in range(width)], axis=0)
    before = decoder.memory - decoder.blur
    middle = blurred[:, before : before + count]
    is_peak = middle >= np.float32(decoder.threshold)
    for offset in range(before + 1 + decoder.lag - decoder.blur):
        other = blurred[:, offset : offset + count]
        is_peak &= middle > other if offset < before else middle >= other
    return is_peak


def _moments(decoder: Decoder, state: State, probabilities: np.ndarray) -> tuple[State, Decoded]:
    """Decode the next steps of a model that counts moments."""
    count = probabilities.shape[1]
    rows = np.concatenate([state.recent, probabilities], axis=1, dtype=np.float32)
    state = state._replace(recent=rows[:, count:])
    kinds = np.delete(np.arange(rows.shape[2]), decoder.null or 0)
    activity = np.sum([rows[:, :, kind] for kind in kinds], axis=0)
    if decoder.per_step:
        added = np.clip(decoder.per_step * (activity - decoder.threshold), 0, 1)
        sums = state.paths[:, :1] + np.cumsum(added, axis=1, dtype=np.float64)
        counted = np.floor(sums + 0.5)
        is_moment = np.diff(counted, axis=1, prepend=0) > 0
        state = state._replace(paths=np.repeat((sums - counted)[:, -1:], rows.shape[2], axis=1))
    else:
        is_moment = _peaks(decoder, activity)
    present = rows[:, decoder.memory : decoder.memory + count]
    labels = np.full(is_moment.shape, decoder.null)
    labels[is_moment] = kinds[present[is_moment][:, kinds].argmax(axis=1)]
    return state, Decoded(labels, present)


def moments_in(decoder: Decoder, probabilities: np.ndarray) -> np.ndarray:
    """Give the labels of [step, class] as if it were one recording, which is quick, for comparing decoders."""
    padded = np.concatenate([probabilities, np.zeros((decoder.lag, probabilities.shape[1]), np.float32)])
    return _moments(decoder, init(decoder, padded.shape[1]), padded[None])[1].labels[0, decoder.lag :]


def _labelled(decoder: Decoder, state: State, probabilities: np.ndarray) -> tuple[State, Decoded]:
    """Decode the next steps by the method that the decoder names."""
    if decoder.null is not None:
        return _moments(decoder, state, probabilities)
    if decoder.gains:
        probabilities = _normalised(probabilities * np.array(decoder.gains, np.float32)[None, None])
    if not state.recent.size and not decoder.penalty:
        return state, Decoded(probabilities.argmax(axis=2), probabilities)

    count = probabilities.shape[1]
    rows = np.concatenate([state.recent, probabilities], axis=1, dtype=np.float32)
    state = state._replace(recent=rows[:, count:])
    if decoder.penalty:
        state, labels = _best_paths(decoder, state, rows)
        return state, Decoded(labels, rows[:, :count])
    means = _averaged(rows, decoder.memory + 1 + decoder.lag)
    return state, Decoded(means.argmax(axis=2), means)


def flush(decoder: Decoder, state: State) -> Decoded:
    """Give the labels of the last `lag` steps."""
    recordings, _, classes = state.recent.shape
    return step(decoder, state, np.zeros((recordings, decoder.lag, classes), np.float32))[1]


def decode(decoder: Decoder, probabilities: np.ndarray, sizes: np.ndarray) -> Decoded:
    """Label whole recordings. `probabilities` is [step, class], and `sizes` has the steps of each recording."""
    classes = probabilities.shape[1]
    if not decoder.has_state:
        found = step(decoder, init(decoder, classes), probabilities[None])[1]
        return Decoded(found.labels[0], found.probabilities[0])

    result = Decoded(np.zeros(len(probabilities), int), np.zeros(probabilities.shape, np.float32))
    firsts = np.cumsum(sizes) - sizes
    magnitudes = np.ceil(np.log2(np.maximum(sizes, 1)))
    for magnitude in np.unique(magnitudes):  # recordings of about one size go together
        alike = np.flatnonzero(magnitudes == magnitude)
        inside = np.arange(sizes[alike].max() + decoder.lag) < sizes[alike, None]
        recording, at = np.nonzero(inside)
        rows = firsts[alike][recording] + at
        padded = np.zeros((*inside.shape, classes), np.float32)
        padded[inside] = probabilities[rows]
        found = step(decoder, init(decoder, classes, len(alike)), padded)[1]
        result.labels[rows] = found.labels[recording, at + decoder.lag]
        result.probabilities[rows] = found.probabilities[recording, at + decoder.lag]
    return result
