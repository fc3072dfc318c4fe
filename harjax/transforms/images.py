"""The representations and virtual images of Alemayoh et al., on NumPy or JAX arrays."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.data.channels import Channel, triads
from harjax.errors import HarjaxError, listing
from harjax.transforms.invariants import invariant_groups

LEVELS = 3


@functools.cache
def _wavelet_matrix(length: int, wavelet: str) -> np.ndarray:
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise HarjaxError(f"input.wavelet: unknown wavelet '{wavelet}'. Use a PyWavelets name such as haar or db4.")
    if pywt.dwt_max_level(length, wavelet) < LEVELS:
        raise HarjaxError(f"The window is too short for {LEVELS} levels of the {wavelet} wavelet. Raise window.length.")
    return np.hstack(pywt.wavedec(np.eye(length), wavelet, "periodization", LEVELS)).astype(np.float32)


def represent(windows: Any, representation: str, wavelet: str) -> Any:
    """Transform [window, time, channel] along time. Matrices stand in for the FFT, which not every runtime has."""
    if representation == "time":
        return windows
    xp = windows.__array_namespace__()
    count, length, channels = windows.shape
    rows = xp.reshape(xp.permute_dims(windows, (0, 2, 1)), (-1, length))
    if representation == "wavelet":
        rows = rows @ _wavelet_matrix(length, wavelet)
    else:
        basis = np.fft.fft(np.eye(length), norm="ortho")
        real = rows @ basis.real.astype(np.float32)
        imaginary = rows @ basis.imag.astype(np.float32)
        rows = xp.sqrt(real * real + imaginary * imaginary)
    return xp.permute_dims(xp.reshape(rows, (count, channels, -1)), (0, 2, 1))


def structure(windows: Any, kind: str, channels: Sequence[Channel]) -> Any:
    """Map [window, time, channel] to [window, time, row, depth]. A sensor's rows run x y z x y z x.

    The invariants of a sensor are laid out as one more sensor.
    """
    if kind == "unaltered":
        return windows[..., None]
    xp = windows.__array_namespace__()
    sensors = [*triads(channels), *invariant_groups(channels)]
    if loose := [c.name for i, c in enumerate(channels) if not any(i in sensor for sensor in sensors)]:
        raise HarjaxError(
            f"input.structure: {kind} needs whole x, y, z sensors, and {listing(loose)} belong to none. "
            "Leave them out with input.channels, or set input.structure=unaltered."
        )
    blocks = [xp.stack([windows[:, :, sensor[row % len(sensor)]] for row in range(7)], axis=2) for sensor in sensors]
    return xp.stack(blocks, axis=3) if kind == "double" else xp.concat(blocks, axis=2)[..., None]
