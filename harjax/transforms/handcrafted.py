"""Features for the scikit-learn models."""

from collections.abc import Sequence

import numpy as np

from harjax.data.channels import Channel, names_of, triads
from harjax.errors import HarjaxError, listing

_CHOSEN = np.array([1, 2, 6, 7, 9, 11, 12, 13, 15, 20, 21, 24, 26]) - 1
_TINY = 1e-12


def _covariance(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(1, keepdims=True)
    return centred.swapaxes(1, 2) @ centred / max(1, x.shape[1])


def _quartiles(x: np.ndarray) -> np.ndarray:
    """Give [5, window, channel], from the lowest value to the highest. Sorting is quicker than `quantile`."""
    ordered = np.sort(x.swapaxes(1, 2))
    places = np.linspace(0, x.shape[1] - 1, 5)
    below = ordered[..., np.floor(places).astype(int)]
    above = ordered[..., np.ceil(places).astype(int)]
    return np.moveaxis(below + (above - below) * (places % 1), -1, 0)


def _ratios(covariance: np.ndarray) -> np.ndarray:
    """Give the xx, yy and xy entries over the variance of z."""
    return covariance[:, [0, 1, 0], [0, 1, 1]] / (covariance[:, 2, 2:] + _TINY)


def _inoue(x: np.ndarray, zone: float) -> np.ndarray:
    """Give the 27 features of one triad, in the paper's order."""
    intensity = np.linalg.norm(x, axis=2)
    covariance = _covariance(x)
    mean = x.mean(1)
    down = mean / (np.linalg.norm(mean, axis=1, keepdims=True) + _TINY)
    power = np.abs(np.fft.rfft(np.dstack([x, intensity]), axis=1)[:, 1:]) ** 2
    shares = power / (power.sum(1, keepdims=True) + _TINY)
    swing = intensity - intensity.mean(1, keepdims=True)
    side = np.sign(swing) * (np.abs(swing) > zone)
    return np.column_stack(
        [
            mean,
            x.var(1),
            np.abs(x).sum(2).mean(1),
            np.linalg.eigvalsh(covariance)[:, :0:-1],
            (np.einsum("wtc,wc->wt", x, down) / (intensity + _TINY)).sum(1),
            _ratios(covariance),
            _ratios(_covariance(np.diff(x, axis=1))),
            power.mean(1) / x.shape[1],
            -(shares * np.log(shares + _TINY)).sum(1),
            np.count_nonzero(np.diff(swing > 0, axis=1), axis=1),
            np.count_nonzero(np.diff(side, axis=1), axis=1),
            np.count_nonzero(side, axis=1),
        ]
    )


def handcrafted(windows: np.ndarray, kind: int | str, channels: Sequence[Channel]) -> np.ndarray:
    """Map [window, time, channel] to [window, feature]: Inoue's 27 or 13 of each triad, or simple statistics."""
    x = windows.astype(np.float64)
    if x.shape[1] < 2:
        raise HarjaxError("The window is too short for features: they need 2 samples. Raise window.length.")
    if kind == "simple":
        covariance = _covariance(x)
        spread = x.std(1)
        pairs = [(t[i], t[j]) for t in triads(channels) for i, j in ((0, 1), (0, 2), (1, 2))]
        related = [covariance[:, i, j] / (spread[:, i] * spread[:, j] + _TINY) for i, j in pairs]
        return np.column_stack([x.mean(1), spread, np.abs(np.diff(x, axis=1)).mean(1), *_quartiles(x), *related])
    if not (sensors := triads(channels)):
        names = listing(names_of(channels))
        raise HarjaxError(
            f"Inoue's features need a sensor with x, y and z, and {names} has none. Use model.features=simple."
        )
    features = [_inoue(x[:, :, list(t)], 0.981 if channels[t[0]].unit.startswith("m/s") else 0.1) for t in sensors]
    return np.hstack([f[:, _CHOSEN] if kind == 13 else f for f in features])
