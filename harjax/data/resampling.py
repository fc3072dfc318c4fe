"""Changing the sampling rate. Stored and live signals go through the same code."""

import numpy as np

RATE_TOLERANCE = 0.01  # rates this close count as the same
_LEAST_SHARE = 0.45  # of the target rate
_REACH = 12  # output samples on each side, that the filter spans
_CUTOFF = 0.85  # of the output's Nyquist frequency, so that the filter has died away by that
_KAISER_BETA = 6.0  # which takes about 60 dB off what would alias


def same_rate(a: float, b: float) -> bool:
    """Say whether two rates are so close that resampling is not needed."""
    return abs(a / b - 1) <= RATE_TOLERANCE


def too_slow(source: float, target: float) -> str | None:
    """Give a warning if a signal's rate is so far below the one it is brought to that much of the motion is missing."""
    if source >= _LEAST_SHARE * target:
        return None
    return (
        f"Samples at {source:.3g} Hz are too slow for a model at {target:g} Hz: motion faster than {source / 2:.3g} Hz "
        "is missing from them, so their labels cannot be trusted. Record faster, or train with a lower data.rate."
    )


def _low_pass(ratio: float) -> np.ndarray:
    """Give a windowed sinc, as from SciPy's `firwin`, whose import would double the time of a short `predict`."""
    half = int(np.ceil(_REACH * ratio))
    taps = np.sinc(_CUTOFF / ratio * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return taps / taps.sum()


class Resampler:
    """A low-pass filter against aliasing, then linear interpolation. Output lags by half the filter."""

    def __init__(self, source: float, target: float) -> None:
        self.ratio = source / target
        self.taps = _low_pass(self.ratio) if self.ratio > 1 else np.ones(1)
        self.pending: np.ndarray | None = None
        self.consumed = 0
        self.produced = 0

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """Take [time, channel], and give the output samples that are now known."""
        half = len(self.taps) // 2
        before = np.repeat(samples[:1], half, axis=0) if self.pending is None else self.pending
        signal = np.concatenate([before, samples])
        if last:
            signal = np.concatenate([signal, np.repeat(signal[-1:], half, axis=0)])
        known = len(signal) - 2 * half
        if known < 1:
            self.pending = signal if len(signal) else None
            return np.zeros((0, signal.shape[1]), np.float32)
        total = int((self.consumed + known - 1) / self.ratio + 1e-9) + 1
        at = np.arange(self.produced, total) * self.ratio - self.consumed
        columns = [np.interp(at, np.arange(known), np.convolve(column, self.taps, "valid")) for column in signal.T]
        self.pending = signal[known - 1 :]
        self.consumed = self.consumed + known - 1
        self.produced = total
        return np.stack(columns, axis=1).astype(np.float32)


def resample(signal: np.ndarray, source: float, target: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the signal at the target rate, and the input sample nearest to each of its samples."""
    result = Resampler(source, target).push(signal, last=True)
    return result, np.minimum(np.rint(np.arange(len(result)) * source / target).astype(int), len(signal) - 1)


def labels_at(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the labels of the rows that are nearest to each sample. A brief mark between two of those is not lost."""
    found = labels[rows]
    if len(rows) < 2 or np.diff(rows).max() < 2:
        return found
    skipped = np.arange(rows[0], rows[-1])
    before = np.searchsorted(rows, skipped, side="right") - 1
    is_mark = (found[before] == found[before + 1]) & (labels[skipped] != found[before]) & (labels[skipped] >= 0)
    nearer = before + (rows[before + 1] - skipped < skipped - rows[before])
    found[nearer[is_mark]] = labels[skipped[is_mark]]
    return found
