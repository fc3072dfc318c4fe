"""Labelling one recording as it arrives, at any rate and by the names of its channels."""

import functools
import logging
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.channels import factors, header, match, names_of
from harjax.data.resampling import Resampler, same_rate, too_slow
from harjax.deploy.adjusting import AdjustingLabeller, Adjustment
from harjax.deploy.converting import conversion_for
from harjax.deploy.input_check import input_warning
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, listing
from harjax.units.framing import Steps
from harjax.units.labeller import Labeller
from harjax.wearing.live import LiveAxes

log = logging.getLogger("harjax")

_RANGE_SAMPLES = 256
_RANGE_SECONDS = 5  # by when a signal has usually shown its units


class Label(NamedTuple):
    """One answer of a stream."""

    time: float
    label: str
    confidence: float


class LabelWithProbabilities(NamedTuple):
    """One answer of a stream, with the probability of every class."""

    time: float
    label: str
    confidence: float
    probabilities: dict[str, float]  # by class


class Value(NamedTuple):
    """One predicted number, with the ends of its 90% interval."""

    time: float
    value: float
    low: float
    high: float


def labeller_of(runtime: Runtime, smooth: float) -> Labeller:
    """Give a labeller for one recording. `smooth` is the time constant of a running average, in seconds."""
    return Labeller(runtime, math.exp(-runtime.layout.hop / runtime.stored.rate / smooth) if smooth else 0.0)


class Stream:
    """Takes samples in the order of the model's `channels`, and keeps only what the next label needs."""

    def __init__(
        self, runtime: Runtime, keys: DataConfig, rate: float | None, smooth: float, probabilities: bool
    ) -> None:
        if probabilities and runtime.target.scale:
            raise HarjaxError("This model predicts a number, which has an interval and no probabilities.")
        say_once = functools.cache(functools.partial(log.warning, "%s"))
        conversion = conversion_for(runtime, keys.units, say_once)
        search = runtime.axes_search(keys, say_once)
        self.header_channels = conversion.for_headers  # into whose units named values are converted
        self._adjustment = Adjustment(conversion, LiveAxes(search))
        self._probabilities = probabilities
        self._runtime = runtime
        self._rate = rate or runtime.stored.rate
        self._smooth = smooth
        self._recent: list[list[float]] = []
        self._warning = too_slow(self._rate, runtime.stored.rate)
        if self._warning:
            log.warning("%s", self._warning)
        self._named: tuple[tuple[str, ...], list[int], np.ndarray] | None = None
        self.reset()

    def reset(self) -> None:
        """Begin a new recording, and drop the labels that were still to come."""
        target = self._runtime.stored.rate
        self._resampler = None if same_rate(self._rate, target) else Resampler(self._rate, target)
        self._labeller = AdjustingLabeller(lambda: labeller_of(self._runtime, self._smooth), self._adjustment, target)
        self._received = 0
        self._origin = 0.0  # the time of the first sample, as the latest one implies it

    def flush(self) -> list[Label]:
        """End the recording: give the labels that were still to come, and begin a new one."""
        labels = []
        if self._resampler and self._received:
            nothing = np.zeros((0, len(self._runtime.stored.channels)), np.float32)
            labels = self._labels(self._labeller.push(self._resampler.push(nothing, last=True)))
        labels += self._labels(self._labeller.flush())
        self.reset()
        return labels

    def _labels(self, steps: Steps) -> list[Any]:
        """Turn decoded steps into the answers that a user gets."""
        if not len(steps.first):
            return []
        stored = self._runtime.stored
        steps = self._runtime.layout.answers(steps, self._runtime.target.null)
        period = 1 / (stored.rate if self._resampler else self._rate)
        firsts = steps.first if self._runtime.layout.unit.has_moments else steps.last
        names = self._runtime.names
        decoded = steps.decoded
        tails: Any = zip([names[label] for label in decoded.labels.tolist()], decoded.confidence.tolist())
        if self._probabilities:
            tails = ((*tail, dict(zip(names, row))) for tail, row in zip(tails, decoded.probabilities.tolist()))
        kind: Any = LabelWithProbabilities if self._probabilities else Label
        if stored.scale:
            kind = Value
            tails = stored.scale.with_intervals(decoded.probabilities, stored.decoder.spread).tolist()
        answers = []
        for first, last, tail in zip(firsts.tolist(), steps.last.tolist(), tails):
            answers += [kind(self._origin + sample * period, *tail) for sample in range(first, last + 1)]
        return answers

    def _watch_range(self, rows: list[list[float]]) -> None:
        """Every few seconds, set the signal against the training data, and warn once if it is unlike that."""
        self._recent += rows
        if len(self._recent) >= max(_RANGE_SAMPLES, _RANGE_SECONDS * self._rate):
            converted = self._adjustment.applied(np.array(self._recent))
            if not self._warning:
                self._warning = input_warning(self._runtime.stored, converted)
                if self._warning:
                    log.warning("%s", self._warning)
            self._recent.clear()

    def _in_order(self, sample: Mapping[str, Any]) -> np.ndarray:
        """Give the model's channels in its units. The names are only worked out when they change."""
        if not self._named or self._named[0] != tuple(sample):
            wanted = self.header_channels
            offered = header(list(sample))
            columns = match(wanted, offered, "The sample")
            self._named = tuple(sample), columns, factors([offered[i] for i in columns], wanted)
        values = list(sample.values())
        return np.array([values[i] for i in self._named[1]], np.float32) * self._named[2]

    def push(self, sample: Any, time: float | None = None) -> list[Label]:
        """Take one sample (numbers, or a dict by channel name) or a block [time, channel], and give any new labels.

        `time` is the last sample's, in seconds. Without it, time counts from the start of the recording.
        """
        stored = self._runtime.stored
        if isinstance(sample, Mapping):
            sample = self._in_order(sample)
        samples = np.array(sample, np.float32, ndmin=2)
        if samples.shape[1:] != (len(stored.channels),):
            raise HarjaxError(
                f"A sample needs the values of {listing(names_of(stored.channels))}; got shape {np.shape(sample)}."
            )
        rows = samples.tolist()  # on one sample, Python is quicker than NumPy
        if not math.isfinite(sum(map(sum, rows))):
            raise HarjaxError("A sample holds NaN or infinity. Skip it, or fill it in.")
        self._received += len(samples)
        self._origin = 0.0 if time is None else time - (self._received - 1) / self._rate
        steps = self._labeller.push(self._resampler.push(samples) if self._resampler else samples)
        self._watch_range(rows)
        return self._labels(steps)
