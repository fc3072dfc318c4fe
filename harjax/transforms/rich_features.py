"""A few hundred statistics of a window, for the `features` model. The same code runs on NumPy and JAX arrays.

Each is continuous in the samples, so that runtimes which round differently still agree.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel
from harjax.transforms.invariants import invariant_channels, invariant_table, invariants
from harjax.transforms.native_features import by_kernel, is_native

_QUANTILES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0)
_LAGS = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # as shares of the window
_BANDS = 10
_QUARTERS = 4
_OF_A_SERIES = 21  # features, besides those of the lags and the bands
_MOST_IN_A_PLACE = 12  # pairs grow with the square


def ranks(length: int) -> list[int]:
    """Give the places of the quantiles among a window's sorted samples."""
    return [round(share * (length - 1)) for share in _QUANTILES]


def lags(length: int) -> list[int]:
    """Give the lags at which a window's autocorrelation is taken."""
    return sorted({max(1, round(share * length)) for share in _LAGS})


def band_ends(length: int) -> list[int]:
    """Give the last frequency of each band, in cycles a window. The bands are evenly spaced on a log scale."""
    edges = np.unique(np.geomspace(1, length // 2 + 1, _BANDS + 2).astype(int))
    return [*(edges[1:-1] - 1).tolist(), length // 2]


def correlated(series: Sequence[Channel]) -> list[list[int]]:
    """Give the groups of series within which each pair is compared. A group is in one place on the body."""
    places: dict[str, list[int]] = {}
    for position, channel in enumerate(series):
        if channel.kind not in ("length", "horizontal"):
            places.setdefault(channel.place, []).append(position)
    return [members[:_MOST_IN_A_PLACE] for members in places.values() if len(members) > 1]


def numbered_pairs(channels: Sequence[Channel], length: int) -> tuple[np.ndarray, int]:
    """Give each compared pair of series with the numbers of its two features, and the count of all features."""
    series = [*channels, *invariant_channels(channels)]
    count = len(series) * (_OF_A_SERIES + len(lags(length)) + len(band_ends(length)))
    rows = []
    for place in correlated(series):
        pairs = list(itertools.combinations(place, 2))
        rows += [[*pair, count + number, count + len(pairs) + number] for number, pair in enumerate(pairs)]
        count += 2 * len(pairs)
    return np.array(rows, int).reshape(-1, 4), count


def _folded_transform(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the taper and the waves of a Fourier transform about the window's middle, as `features.cc` reads them."""
    taper = np.hanning(length + 2)[1:-1] / length
    if length % 2:
        taper[length // 2] /= 2  # a sample in the very middle is added to itself
    times = np.arange((length + 1) // 2 if length % 4 else length // 4) - (length - 1) / 2
    bins = 1 + np.arange(-(-(length // 2) // 4) * 4).reshape(-1, 1, 4)
    angles = 2 * np.pi * times[:, None] * bins / length
    return taper, np.stack([np.cos(angles), np.sin(angles)], axis=2)


@functools.cache
def _spectrum_matrices(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a tapered Fourier transform, the sum into log-spaced bands, and the log of each frequency."""
    bins = np.arange(1, length // 2 + 1)
    basis = np.exp(-2j * np.pi * np.arange(length)[:, None] * bins / length) * np.hanning(length + 2)[1:-1, None]
    ends = np.array([0, *band_ends(length)])
    bands = (bins[:, None] > ends[:-1]) & (bins[:, None] <= ends[1:])
    fourier = np.hstack([basis.real, basis.imag]) / length
    return fourier.astype(np.float32), bands.astype(np.float32), np.log(bins)[:, None].astype(np.float32)


def _quantiles(x: Any) -> list[Any]:
    places = ranks(x.shape[1])
    if isinstance(x, np.ndarray):
        return list(np.sort(x, axis=1)[:, places].T)
    # Not every runtime sorts. The sample of rank r is the largest that has at most r below it.
    xp = x.__array_namespace__()
    below = xp.sum(xp.astype(x[:, None, :] < x[:, :, None], xp.float32), axis=2)
    return [xp.max(xp.where(below <= rank, x, np.float32(-3e38)), axis=1) for rank in places]


def _spectral(z: Any, spread: Any) -> list[Any]:
    """Give each series' spectral entropy, its peak frequency and its power in each band."""
    xp = z.__array_namespace__()
    fourier, bands, log_frequency = _spectrum_matrices(z.shape[1])
    parts = z @ fourier
    parts = parts * parts
    power = parts[:, : len(bands)] + parts[:, len(bands) :] + 1e-6
    shares = power / xp.sum(power, axis=1, keepdims=True)
    peaked = (shares * shares) * (shares * shares)
    banded = xp.log(power @ bands) + 2 * xp.log(spread)
    entropy = -xp.sum(shares * xp.log(shares), axis=1)
    peak = (peaked @ log_frequency)[:, 0] / xp.sum(peaked, axis=1)
    return [entropy, peak, *(banded[:, i] for i in range(bands.shape[1]))]


def _plain(windows: Any, channels: Sequence[Channel]) -> Any:
    """Work out the features in NumPy or JAX, without the native kernel."""
    xp = windows.__array_namespace__()
    count, length, _ = windows.shape
    raw = [windows[:, :, i] for i in range(len(channels))]
    added = invariants(raw, channels)
    series = xp.stack([*raw, *added.values()], axis=1)
    x = xp.reshape(series, (-1, length))

    def mean(values: Any) -> Any:
        return xp.mean(values, axis=1)

    # The floor keeps a flat series, in any unit, from magnifying its rounding.
    floor = 1e-3 * xp.max(xp.abs(x), axis=1, keepdims=True) + 1e-12
    centred = x - mean(x)[:, None]
    steps = x[:, 1:] - x[:, :-1]
    spread, roughness = (xp.sqrt(mean(each * each))[:, None] + floor for each in (centred, steps))
    z = centred / spread
    dz = steps / roughness
    side = xp.tanh(10 * z)
    squares = z * z
    edges = [length * i // _QUARTERS for i in range(_QUARTERS + 1)]
    columns = [
        mean(x),
        *_quantiles(x),
        *(mean(centred[:, a:b]) for a, b in itertools.pairwise(edges)),
        xp.log(spread[:, 0]),
        xp.log(roughness[:, 0]),
        mean(squares * z),
        mean(dz * dz * dz),
        xp.log(1 + mean(squares * squares)),
        mean(side[:, 1:] * side[:, :-1]),  # falls with each crossing of the mean
        mean(xp.tanh(10 * dz)),  # the share of rises
        *(mean(z[:, lag:] * z[:, :-lag]) for lag in lags(length)),
        *_spectral(z, spread),
    ]
    found = [xp.reshape(xp.stack(columns, axis=1), (count, -1))]
    z, dz = (xp.reshape(each, (count, series.shape[1], -1)) for each in (z, dz))
    for place in correlated([*channels, *added]):
        of_place, change = (xp.stack([each[:, i] for i in place], axis=1) for each in (z, dz))
        middle = (of_place[:, :, 1:] + of_place[:, :, :-1]) / 2
        pairs = np.eye(len(place) ** 2, dtype=np.float32)[:, np.triu(np.ones((len(place),) * 2, bool), 1).ravel()]
        for a, b in ((of_place, of_place), (middle, change)):
            found.append(xp.reshape(a @ xp.permute_dims(b, (0, 2, 1)), (count, -1)) @ pairs / length)
    return xp.concat(found, axis=1)


def rich_features(windows: Any, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, feature]."""
    plain = functools.partial(_plain, channels=channels)
    if not is_native(windows):
        return plain(windows)
    length = windows.shape[1]
    pairs, count = numbered_pairs(channels, length)
    tables = invariant_table(channels), ranks(length), lags(length), band_ends(length)
    return by_kernel("rich", plain, windows, count, *tables, *_folded_transform(length), pairs)
