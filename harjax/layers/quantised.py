"""Weights in 8 bits, with a scale for each output."""

import numpy as np


def in_eight_bits(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give whole numbers from -127 to 127, and for the last axis the scales that they are to be multiplied by."""
    scales = np.maximum(np.abs(weights).reshape(-1, weights.shape[-1]).max(axis=0), 1e-30) / np.float32(127)
    return np.rint(weights / scales).astype(np.int8), scales.astype(np.float32)


def quantised(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Round a network's matrices to what 8 bits can hold. Rounding them again changes nothing."""
    return {
        name: np.multiply(*in_eight_bits(array)) if array.ndim > 1 and name.startswith("params/") else array
        for name, array in arrays.items()
    }
