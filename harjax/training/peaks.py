"""Tuning a peak detector on a lane's train part: its sensor, its filter, its delay, its height and its gap."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logit, softmax

from harjax.data.channels import sensors
from harjax.labelling.amounts import UNTUNED_THRESHOLD
from harjax.labelling.decoder import Decoder, moments_in
from harjax.models.peaks import PARAMETERS
from harjax.training.inputs import Inputs
from harjax.training.states import Arrays, Lane, Weights

_SMOOTHINGS = (0.03, 0.05, 0.07, 0.1, 0.15, 0.25, 0.4)  # deviations of the filter's Gaussian, in seconds
_HEIGHTS = (0.1, 0.25, 0.5, 0.9, 1.5)  # in deviations of the filtered signal
_GAPS = (0.13, 0.2, 0.27, 0.4, 0.6, 1.0)  # seconds
_DELAYS = (-0.2, -0.13, -0.07, 0, 0.07, 0.13, 0.2)  # seconds
_MOST_SAMPLES = 2**16  # that it is tuned on
_MOST_SENSORS = 6
_STEEPNESS = 1.5  # of the logit, for a deviation of the filtered signal
_NEVER = -30.0  # the logit of a class that it does not name
_CHUNK = 4096  # windows


class Setting(NamedTuple):
    """The parameters of a peak detector. Its times are in seconds."""

    sensor: tuple[int, ...]
    smoothing: float
    height: float = 0.5
    gap: float = 0.2
    delay: float = 0.0


def _filtered(inputs: Inputs, fitted: Arrays, channels: np.ndarray, taps: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Give [window, filter] for taps [time, filter], as the model works it out from the windows with these starts."""
    found = [np.zeros((0, taps.shape[1]), np.float32)]
    for some in np.split(starts, np.flatnonzero(np.diff(starts // _CHUNK // inputs.layout.hop)) + 1):
        first = some.min()
        image, _ = inputs.pipeline(fitted, inputs.signal[None, first : some.max() + len(taps)])
        lengths = np.sqrt(np.square(image.reshape(image.shape[1], -1)) @ channels)
        found.append(sliding_window_view(lengths, len(taps))[some - first] @ taps)
    return np.concatenate(found)


class _Tuning:
    """Scores settings on a sample of one train part."""

    def __init__(self, inputs: Inputs, fold: int) -> None:
        self._inputs = inputs
        self._fitted = inputs.train_part(fold).fitted
        spans = inputs.folds[fold].train
        spans = spans[:: max(int(np.diff(spans).sum()) // _MOST_SAMPLES, 1)] if len(spans) > 20 else spans
        whole = inputs.part(spans)
        self._part, kept = inputs.layout.sampled_part(inputs.data, spans, whole, 4 * _MOST_SAMPLES)
        self._starts = inputs.arranged.starts(spans)[kept]
        self._cache: dict[tuple[tuple[int, ...], float, float], np.ndarray] = {}
        shares = inputs.train_part(fold).shares
        self._kind = int(np.where(np.arange(len(shares)) == inputs.data.null, -1, shares).argmax())

    def _filter(self, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
        """Give the weights of the channels, and taps that smooth the length and take its slow mean away."""
        layout = self._inputs.layout
        seconds = (np.arange(layout.length) - (layout.length - layout.after)) / self._inputs.data.rate + setting.delay
        quick, slow = (softmax(-0.5 * (seconds / (setting.smoothing * wider)) ** 2) for wider in (1, 6))
        channels = np.isin(np.arange(len(self._inputs.pipeline.channels)), setting.sensor)
        return channels.astype(np.float32), (quick - slow).astype(np.float32)

    def _signal(self, setting: Setting) -> np.ndarray:
        key = setting.sensor, setting.smoothing, setting.delay
        if key not in self._cache:
            channels, taps = self._filter(setting)
            self._cache[key] = _filtered(self._inputs, self._fitted, channels, taps[:, None], self._starts)[:, 0]
        return self._cache[key]

    def arrays(self, setting: Setting) -> Arrays:
        """Give the model's weights. The probability of a moment is the usual threshold at the setting's height."""
        classes = np.arange(self._inputs.data.target.outputs)
        gains = np.where(classes == self._kind, _STEEPNESS, 0.0) / (self._signal(setting).std() + 1e-30)
        offsets = np.where(classes == self._inputs.data.null, 0, _NEVER)
        offsets[self._kind] = logit(UNTUNED_THRESHOLD) - _STEEPNESS * setting.height
        arrays = (*self._filter(setting), gains, offsets)
        return {f"params/{name}": array.astype(np.float32) for name, array in zip(PARAMETERS, arrays)}

    def merit(self, setting: Setting) -> float:
        """Give how well a setting counts."""
        found = _as_probabilities(self.arrays(setting), self._signal(setting))
        return self._inputs.scoring.merit(self._part.truth, moments(self._inputs, setting, found))


def _as_probabilities(arrays: Arrays, filtered: np.ndarray) -> np.ndarray:
    return softmax(np.outer(filtered, arrays["params/gains"]) + arrays["params/offsets"][None], axis=1)


def moments(inputs: Inputs, setting: Setting, probabilities: np.ndarray) -> np.ndarray:
    """Give the labels of a part's outputs, by the setting's own height and gap."""
    gap = max(round(setting.gap * inputs.data.rate / inputs.layout.hop), 1)
    decoder = Decoder(gap, gap, null=inputs.data.null, threshold=UNTUNED_THRESHOLD)
    return moments_in(decoder, probabilities)


def tuned(inputs: Inputs, fold: int) -> tuple[Setting, Weights]:
    """Find the best setting, by trying the values of a few keys at a time, and give it with its weights."""
    tuning = _Tuning(inputs, fold)
    triads = [tuple(sensor) for sensor in sensors(inputs.pipeline.channels)][:_MOST_SENSORS]
    best = max(itertools.starmap(Setting, itertools.product(triads, _SMOOTHINGS)), key=tuning.merit)
    best = max((best._replace(height=height, gap=gap) for height in _HEIGHTS for gap in _GAPS), key=tuning.merit)
    best = max((best._replace(smoothing=smoothing) for smoothing in _SMOOTHINGS), key=tuning.merit)
    if inputs.data.counted_from == "marks":
        best = max((best._replace(delay=delay) for delay in _DELAYS), key=tuning.merit)
    return best, Weights(tuning.arrays(best), inputs.train_part(fold).fitted)


def fit(inputs: Inputs, lane: Lane, most: int | None, start: Weights | None) -> Weights:
    """Tune the detector. A few further takes are too little to tune it again, so it keeps any `start`."""
    return start or tuned(inputs, lane.fold)[1]


def probabilities(inputs: Inputs, weights: Weights, starts: np.ndarray) -> np.ndarray:
    """Give [window, class] for the windows with these starts."""
    channels, taps = (weights.arrays[f"params/{name}"] for name in PARAMETERS[:2])
    return _as_probabilities(weights.arrays, _filtered(inputs, weights.fitted, channels, taps[:, None], starts)[:, 0])
