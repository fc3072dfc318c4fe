"""Labelling one recording as it arrives. `predict` is this, fed everything at once."""

import logging
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harjax.data.channels import factors, header, match
from harjax.data.resampling import Resampler, same_rate, too_slow
from harjax.data.windows import gather
from harjax.deploy.input_check import input_warning
from harjax.deploy.runtime import BATCH, Runtime
from harjax.errors import HarjaxError, listing

log = logging.getLogger("harjax")

_RANGE_SAMPLES = 256


class Label(NamedTuple):
    time: float
    label: str
    confidence: float


class Stream:
    """Takes samples in the order of the model's `channels`, and keeps only what the next label needs."""

    def __init__(self, runtime: Runtime, rate: float | None = None, smooth: float = 0.0) -> None:
        self._runtime, self._rate = runtime, rate or runtime.stored.rate
        self._length = runtime.pipeline.length
        self._hop = runtime.config.window.hop if self._length else 1
        self._memory = math.exp(-self._hop / runtime.stored.rate / smooth) if smooth else 0.0
        self._recent: list[list[float]] = []
        self._warning = too_slow(self._rate, runtime.stored.rate)
        if self._warning:
            log.warning("%s", self._warning)
        self._named: tuple[tuple[str, ...], list[int], np.ndarray] | None = None
        self.reset()

    def reset(self) -> None:
        """Begin a new recording."""
        target = self._runtime.stored.rate
        self._resampler = None if same_rate(self._rate, target) else Resampler(self._rate, target)
        self._causal = self._runtime.pipeline.causal_stage()
        self._buffer = np.zeros((0, self._runtime.pipeline.width), np.float32)
        self._state: Any = None
        self._average: np.ndarray | None = None
        self._received = self._seen = self._next_start = 0

    def flush(self) -> list[Label]:
        """End the recording: give the labels that were still to come, and begin a new one."""
        self.reset()
        return []

    def _classify(self, samples: np.ndarray) -> tuple[Any, np.ndarray]:
        """Samples at the model's rate, to the positions now labelled and their probabilities."""
        samples = self._causal(samples)
        self._seen += len(samples)
        if self._length is None:
            probabilities, self._state = self._runtime.samples(samples, self._state)
            return range(self._seen - len(samples), self._seen), self._smoothed(probabilities)
        self._buffer = np.concatenate([self._buffer, samples])
        buffer, length = self._buffer, self._length
        ends = range(self._next_start + length - 1, self._seen, self._hop)
        first = self._next_start - (self._seen - len(buffer))
        self._next_start += len(ends) * self._hop
        self._buffer = buffer[-length:]
        if len(ends) == 1:  # the usual live case, which needs no copy
            return ends, self._smoothed(self._runtime.windows(buffer[None, first : first + length]))
        starts = first + self._hop * np.arange(len(ends))
        found = [
            self._runtime.windows(gather(buffer, starts[i : i + BATCH], length)) for i in range(0, len(ends), BATCH)
        ]
        none = np.zeros((0, len(self._runtime.stored.classes)), np.float32)
        return ends, self._smoothed(np.concatenate([none, *found]))

    def _smoothed(self, probabilities: np.ndarray) -> np.ndarray:
        if self._memory:
            probabilities = probabilities.copy()
            for row in probabilities:
                if self._average is not None:
                    row += self._memory * (self._average - row)
                self._average = row
        return probabilities

    def _watch_range(self, rows: list[list[float]]) -> None:
        self._recent += rows
        if len(self._recent) >= _RANGE_SAMPLES:
            if not self._warning and (warning := input_warning(self._runtime.stored, np.array(self._recent))):
                log.warning("%s", warning)
                self._warning = warning
            self._recent.clear()

    def _in_order(self, sample: Mapping[str, Any]) -> np.ndarray:
        """The model's channels in its units. The names are only worked out when they change."""
        if not self._named or self._named[0] != tuple(sample):
            wanted, offered = self._runtime.stored.channels, header(list(sample))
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
                f"A sample needs the values of {listing(c.name for c in stored.channels)}; "
                f"got shape {np.shape(sample)}."
            )
        rows = samples.tolist()  # on one sample, Python is quicker than NumPy
        if not math.isfinite(sum(map(sum, rows))):
            raise HarjaxError("A sample holds NaN or infinity. Skip it, or fill it in.")
        self._watch_range(rows)
        self._received += len(samples)
        samples = self._resampler.push(samples) if self._resampler else samples
        if not len(samples):
            return []
        positions, probabilities = self._classify(samples)
        origin = 0.0 if time is None else time - (self._received - 1) / self._rate
        period = 1 / (stored.rate if self._resampler else self._rate)
        return [
            Label(origin + int(position) * period, stored.classes[row.index(best := max(row))], best)
            for position, row in zip(positions, probabilities.tolist())
        ]
