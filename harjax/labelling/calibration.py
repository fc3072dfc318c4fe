"""Fitting a decoder's calibration, and measuring how well confidence matches accuracy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.labelling.decoder import Decoded, calibrated
from harjax.labelling.parts import Truth

_MOST_ROWS = 3000
_BINS = 15
_PRIOR = 2.0  # examples' worth of belief in the model's own probabilities, for a validation part with no mistakes


def fit_calibration(parts: Sequence[tuple[Decoded, Truth]]) -> tuple[float, float]:
    """Give the sharpness and the bonus under which the true classes of these parts are likeliest."""
    from scipy.optimize import minimize

    pieces = []
    for decoded, truth in parts:
        rows = slice(None, None, -(-len(truth.at) * len(parts) // _MOST_ROWS))
        outputs = truth.source[rows]
        pieces.append((decoded.labels[outputs], decoded.probabilities[outputs], truth.true[rows], truth.amount[rows]))
    labels, probabilities, true, sizes = map(np.concatenate, zip(*pieces))

    def loss(values: np.ndarray) -> float:
        found = calibrated(Decoded(labels, probabilities), np.exp(values[0]), values[1]).probabilities
        surprise = -np.log(found[np.arange(len(true)), true] + 1e-7)
        return float(np.average(surprise, weights=sizes) + _PRIOR * (values @ values) / len(true))

    options = {"initial_simplex": [[0, 0], [0.4, 0], [0, 0.6]], "xatol": 0.02, "fatol": 1e-4}
    best = minimize(loss, np.zeros(2), method="Nelder-Mead", options=options).x
    return round(float(np.exp(best[0])), 3), round(float(best[1]), 3)


def reliability(confidence: np.ndarray, right: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Give, for equal bins of confidence, the labels in each, the sum of their confidence, and those that are right."""
    bins = np.minimum((confidence * _BINS).astype(int), _BINS - 1)
    return np.stack([np.bincount(bins, sizes * values, _BINS) for values in (1, confidence, right)], axis=1)


def describe_calibration(bins: np.ndarray) -> dict[str, Any]:
    """Give the expected calibration error of a `reliability` table, with the mean confidence and the accuracy."""
    count, confidence, right = bins.sum(axis=0).tolist()
    error = float(np.abs(bins[:, 1] - bins[:, 2]).sum())
    return {"error": error / count, "confidence": confidence / count, "accuracy": right / count}
