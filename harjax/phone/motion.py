"""Samples as the server holds them: rows of a time and four sensors, in SI units with Android's signs.

A value that the device did not give is NaN.
"""

import numpy as np

from harjax.deploy.phones import KINDS
from harjax.phone import limits

COLUMNS = {kind: slice(1 + 3 * i, 4 + 3 * i) for i, kind in enumerate(KINDS)}
WIDTH = 1 + 3 * len(KINDS)
MAX_GAP = 0.5  # seconds, after which a new recording begins
_DECIMALS = 4  # of a time. Samples closer than that are one.


def assemble(time: np.ndarray, sensors: dict[str, np.ndarray]) -> np.ndarray:
    """Give the sensors as rows in order of time. Any one of the three accelerations follows from the other two."""
    rows = np.full((len(time), WIDTH), np.nan)
    rows[:, 0] = time.round(_DECIMALS)
    for kind, values in sensors.items():
        rows[:, COLUMNS[kind]] = values
    total, linear, gravity = (rows[:, COLUMNS[kind]] for kind in ("acc", "linear_acc", "gravity"))
    for given, derived in ((total, linear + gravity), (linear, total - gravity), (gravity, total - linear)):
        np.copyto(given, derived, where=np.isnan(given))
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) > 100 and len(rows) > 1.05 * limits.SAMPLE_RATE * np.ptp(rows[:, 0]):
        raise limits.Refusal(400, f"Samples may come at up to {limits.SAMPLE_RATE} Hz.")
    return rows[~np.isnan(rows[:, 1:]).all(axis=1)]


def from_browser(samples: np.ndarray, apple: bool) -> np.ndarray:
    """Convert a browser's [sample, 10] to rows.

    A sample is the time, then a DeviceMotionEvent's acceleration with gravity, without it, and rate of turn.
    """
    sign = -1 if apple else 1
    sensors = {"acc": sign * samples[:, 1:4], "linear_acc": sign * samples[:, 4:7], "gyro": np.radians(samples[:, 7:])}
    return assemble(samples[:, 0], sensors)


def merged(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Merge new rows with the old ones. A row that comes again may fill in values, and changes none."""
    if not len(old) or not len(new) or new[0, 0] > old[-1, 0]:
        return np.concatenate([old, new])
    at = np.minimum(np.searchsorted(old[:, 0], new[:, 0]), len(old) - 1)
    again = old[at, 0] == new[:, 0]
    rows = old.copy()
    rows[at[again]] = np.where(np.isnan(old[at[again]]), new[again], old[at[again]])
    rows = np.concatenate([rows, new[~again]])
    return rows[np.argsort(rows[:, 0], kind="stable")]


def seconds(time: np.ndarray) -> float:
    """Give the seconds of signal, without its gaps."""
    steps = np.diff(time)
    return float(steps[steps <= MAX_GAP].sum())
