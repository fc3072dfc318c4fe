"""Counting how often the motion of a stretch repeats. Nothing is learnt, so it works with any model."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from harjax.data.channels import Channel, sensors, triads
from harjax.data.dataset import Recording
from harjax.deploy.labels import Columns

_RATE = 25  # in hertz, above which the signal is averaged down
_PERIODS = (0.3, 8.0)  # the shortest and the longest repetition, in seconds
_FEWEST = 2.5  # periods that a stretch must hold
_SMOOTHING = 0.08  # seconds, over which jolts are spread before the period is looked for
_BY_CHANCE = 1.0  # over the root of the seconds, the correlation that irregular motion can reach
_LEAST_BURST = 0.6  # periods, below which a stretch of rhythm is no repetition
_END = 0.05  # periods, that the faint ends of a burst lose
_REGULAR = 0.25  # the correlation with the signal a period later, from which it repeats
_NEARLY_AS_REGULAR = 0.75  # of the best period's, for a shorter one to be taken instead
_WIDTH = 0.45  # of the filter that follows the rhythm, in periods
_ACTIVE = 0.38  # of the rhythm's usual strength, above which it goes on
_MOVEMENT_SECONDS = 1.0
_ALIKE = 0.45  # where 1 is the same in shape and size
_FEWEST_ALIKE = 4
_STILL = 0.02  # of gravity, below which an accelerometer is at rest


def _prepared(signal: np.ndarray, groups: Sequence[Sequence[int]], factor: int) -> np.ndarray:
    """Average `factor` samples into one, take any drift away, and give each sensor the same weight."""
    from scipy.signal import detrend

    blocks = signal[: len(signal) // factor * factor].reshape(-1, factor, signal.shape[1])
    series = detrend(blocks.mean(axis=1, dtype=float), axis=0)
    for columns in map(list, groups):
        series[:, columns] /= np.sqrt(np.square(series[:, columns]).mean() * len(columns)) + 1e-30
    return series


def _period(series: np.ndarray, rate: float) -> float | None:
    """Give the samples after which all channels repeat, by their autocorrelation, or None if they do not."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    smooth = gaussian_filter1d(series, _SMOOTHING * rate, axis=0)
    power = np.square(np.abs(np.fft.rfft(smooth, 2 * len(series), axis=0))).sum(axis=1)
    correlation = np.fft.irfft(power)[: int(min(_PERIODS[1] * rate, len(series) / _FEWEST)) + 2]
    correlation /= correlation[0] + 1e-30
    lags, found = find_peaks(correlation, prominence=0)
    regularity = np.minimum(correlation[lags], found["prominences"])
    regularity[lags < _PERIODS[0] * rate] = 0
    if not len(lags) or regularity.max() < max(_REGULAR, _BY_CHANCE / np.sqrt(len(series) / rate)):
        return None
    return float(lags[np.argmax(regularity >= _NEARLY_AS_REGULAR * regularity.max())])


def _cycles(series: np.ndarray, period: float) -> float:
    """Follow the phase of the rhythm with a Morlet wavelet, and give the turns that it makes while it is strong."""
    from scipy.signal import fftconvolve

    lags = np.arange(-round(3 * _WIDTH * period), round(3 * _WIDTH * period) + 1) / period
    window = np.exp(-0.5 * (lags / _WIDTH) ** 2)
    wave = np.exp(2j * np.pi * lags)
    filtered = fftconvolve(series, (window * (wave - window @ wave / window.sum()))[:, None], "same", axes=0)
    main = filtered @ np.linalg.eigh(filtered.conj().T @ filtered)[1][:, -1]

    strength = np.abs(main)
    is_active = strength > _ACTIVE * np.quantile(strength, 0.75)
    turns = np.angle(main[1:] * main[:-1].conj()) / (2 * np.pi)
    edges = np.flatnonzero(np.diff(is_active[1:], prepend=False, append=False)).reshape(-1, 2)
    bursts = np.array([turns[start:stop].sum() for start, stop in edges])
    return float(np.rint(bursts[bursts > _LEAST_BURST] + _END).sum())


def _likenesses(series: np.ndarray, rate: float) -> int:
    """Count the movements that are like the strongest one, for a pace that changes, as when someone tires.

    The answer is 0 unless there are several, and they follow one another through most of the stretch.
    """
    from scipy.signal import find_peaks

    reach = max(round(_MOVEMENT_SECONDS * rate / 2), 1)
    movements = sliding_window_view(np.pad(series, ((reach, reach), (0, 0))), 2 * reach + 1, axis=0)
    strongest = movements[np.square(series).sum(axis=1).argmax()]
    products = np.einsum("tcs,cs->t", movements, strongest)
    sizes = np.einsum("tcs,tcs->t", movements, movements) + np.square(strongest).sum()
    found = find_peaks(2 * products / (sizes + 1e-30), _ALIKE, distance=2 * reach)[0]
    if len(found) < _FEWEST_ALIKE:
        return 0
    apart = np.diff(found)
    is_regular = apart.max() < 2 * apart.min() + reach and apart.max() < _PERIODS[1] * rate
    return len(found) if is_regular and apart.sum() > len(series) / 2 else 0


def _is_still(acceleration: np.ndarray) -> bool:
    return bool(np.linalg.norm(acceleration.std(axis=0)) < _STILL * np.linalg.norm(acceleration.mean(axis=0)))


def count_repetitions(signal: np.ndarray, channels: Sequence[Channel], rate: float) -> int | None:
    """Give how often the motion in [time, channel] repeats, or None if it does not."""
    factor = max(int(rate / _RATE + 0.05), 1)
    if len(signal) < max(_FEWEST * _PERIODS[0] * rate, 8 * factor):
        return None
    accelerometers = [signal[:, list(columns)] for columns in triads(channels, "acc")]
    if accelerometers and all(map(_is_still, accelerometers)):
        return None
    series = _prepared(signal, sensors(channels), factor)
    period = _period(series, rate / factor)
    count = round(_cycles(series, period)) if period else _likenesses(series[:, sensors(channels)[0]], rate / factor)
    return count if count >= 2 else None


class KeptSignals:
    """Keeps the recordings that pass through it, so that their segments can be looked at once those are known."""

    def __init__(self, channels: Sequence[Channel], rate: float) -> None:
        self._channels = channels
        self._rate = rate
        self._recordings: list[list[Recording]] = []  # the pieces of each

    def of(self, pieces: Iterable[Recording]) -> Iterator[Recording]:
        """Give the same pieces."""
        for piece in pieces:
            if not piece.continues:
                self._recordings.append([])
            self._recordings[-1].append(piece)
            yield piece

    def repetitions(self, segments: Columns) -> pd.api.extensions.ExtensionArray:
        """Count the repetitions of each segment. It is missing where the motion does not repeat."""
        counts = []
        for number in np.unique(segments["number"]):
            signal = np.concatenate([piece.signal for piece in self._recordings[number]])
            time = np.concatenate([piece.time for piece in self._recordings[number] if piece.time is not None])
            ends = np.searchsorted(time, segments["end"][segments["number"] == number], side="right")
            counts += [
                count_repetitions(stretch, self._channels, self._rate) for stretch in np.split(signal, ends)[:-1]
            ]
        return pd.array(counts, dtype="Int64")
