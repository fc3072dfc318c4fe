"""From rows with a clock to even samples: cut at long gaps, fill short ones, and resample."""

import itertools
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Notes
from harjax.data.resampling import resample, same_rate, too_slow


class Piece(NamedTuple):
    signal: np.ndarray
    rows: np.ndarray  # the nearest input row of each sample
    time: np.ndarray


def spread_repeats(time: np.ndarray) -> np.ndarray:
    """A clock coarser than the sampling repeats each reading. Space those rows evenly within their tick."""
    steps = np.diff(time)
    if not 0 < np.count_nonzero(steps > 0) < 0.7 * len(steps):
        return time
    starts = np.flatnonzero(np.r_[True, steps != 0])
    sizes, tick = np.diff(np.r_[starts, len(time)]), np.median(steps[steps > 0])
    opens = np.r_[True, np.abs(np.diff(time[starts]) - tick) > tick / 2]
    full = np.where(
        opens | np.roll(opens, -1), np.maximum(sizes, np.median(sizes)), sizes
    )  # the ends are partial ticks
    within = np.arange(len(time)) - np.repeat(starts - (full - sizes) * opens, sizes)
    return time + tick * within / np.repeat(full, sizes)


def estimate_rate(times: list[np.ndarray]) -> float | None:
    """The mean of the ordinary steps, since single steps may be rounded or jitter. Dropped samples do not count."""
    steps = np.concatenate([np.diff(time[:20_000]) for time in times])
    if not len(steps := steps[steps > 0]):
        return None
    typical = np.median(steps)
    steady = np.mean(np.abs(steps - typical) < typical / 2) > 0.7
    rate = float(1 / steps[steps < (1.6 * typical if steady else 4 * np.quantile(steps, 0.9))].mean())
    return float(round(rate)) if abs(round(rate) / rate - 1) < 0.005 else float(f"{rate:.4g}")


def _fill(time: np.ndarray, signal: np.ndarray, max_gap: float, notes: Notes) -> np.ndarray:
    """Interpolate short runs of empty cells in place, and mark the rows that are then whole."""
    empty = np.isnan(signal)
    for column in np.flatnonzero(empty.any(axis=0)):
        holes, known = np.flatnonzero(empty[:, column]), np.flatnonzero(~empty[:, column])
        if len(known):
            after = np.searchsorted(known, holes)
            left, right = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
            reach = np.abs(time[right] - time[holes]) + np.abs(time[holes] - time[left])
            signal[holes, column] = np.where(reach <= max_gap, np.interp(holes, known, signal[known, column]), np.nan)
    whole = ~np.isnan(signal).any(axis=1)
    notes.counts["filled_samples"] += int((empty.any(axis=1) & whole).sum())
    return whole


def _even(time: np.ndarray, signal: np.ndarray, rows: np.ndarray, rate: float, notes: Notes) -> Piece:
    duration, steps = time[-1] - time[0], np.diff(time)
    if len(time) < 2 or (abs(duration * rate - len(steps)) < max(0.01 * len(steps), 0.5) and steps.max() * rate < 1.6):
        return Piece(signal, rows, time)
    grid = time[0] + np.arange(int(duration * rate + 0.5) + 1) / rate
    notes.counts["filled_samples"] += max(len(grid) - len(time), 0)
    nearest = np.rint(np.interp(grid, time, np.arange(len(time)))).astype(int)
    return Piece(
        np.stack([np.interp(grid, time, column) for column in signal.T], axis=1).astype(np.float32), rows[nearest], grid
    )


def regularise(time: np.ndarray, signal: np.ndarray, target: float, max_gap: float, notes: Notes) -> list[Piece]:
    """One subject's rows, in file order, as pieces at the target rate."""
    max_gap = max(max_gap, 2.5 / (estimate_rate([time]) or target))
    usable = _fill(time, signal, max_gap, notes) if np.isnan(signal.min()) else np.ones(len(time), bool)
    usable[1:] &= np.diff(time) != 0  # a row that repeats the clock
    rows = np.flatnonzero(usable)
    notes.counts["skipped_rows"] += len(time) - len(rows)
    if len(rows) < len(time):
        time, signal = time[rows], signal[rows]
    steps = np.diff(time)
    cuts = [0, *np.flatnonzero((steps < 0) | (steps > max_gap)) + 1, len(rows)] if len(rows) else []
    notes.counts["gaps"] += max(len(cuts) - 2, 0)
    if len(rows) > 1 and (warning := too_slow(estimate_rate([time]) or target, target)):
        notes.warn(warning)
    pieces = []
    for start, stop in itertools.pairwise(cuts):
        own = estimate_rate([time[start:stop]]) or target
        piece = _even(
            time[start:stop], signal[start:stop], rows[start:stop], target if same_rate(own, target) else own, notes
        )
        if not same_rate(own, target):
            resampled, nearest = resample(piece.signal, own, target)
            notes.counts["resampled"] += 1
            piece = Piece(resampled, piece.rows[nearest], piece.time[0] + np.arange(len(resampled)) / target)
        pieces.append(piece)
    return pieces


def merge_sensors(
    sensors: list[tuple[np.ndarray, np.ndarray]], rate: float, max_gap: float, notes: Notes, pad: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Sensors with clocks of their own onto one, over the time they share. A sensor's long gaps become NaN.

    With `pad`, a sensor that is far shorter than another does not limit that time, and is NaN where it is missing.
    """
    spans = [(time.min(), time.max()) for time, _ in sensors]
    longest = max(last - first for first, last in spans)
    lasting = [i for i, (a, b) in enumerate(spans) if not pad or b - a >= min(0.9 * longest, longest - 2)]
    spans = [spans[i] for i in lasting]
    start, stop = max(first for first, _ in spans), min(last for _, last in spans)
    pieces = [
        regularise(
            time,
            signal,
            max(rate, 1e-3) if (own := estimate_rate([time]) or rate) > 1.2 * rate else own,
            max_gap,
            notes,
        )
        for time, signal in sensors
    ]
    stretches = [(max(p.time[0], start), min(p.time[-1], stop)) for p in pieces[lasting[0]]]
    grid = np.concatenate(
        [np.zeros(0), *(a + np.arange(int((b - a) * rate + 1e-6) + 1) / rate for a, b in stretches if b > a)]
    )
    merged = [np.full((len(grid), signal.shape[1]), np.nan, np.float32) for _, signal in sensors]
    for target, parts in zip(merged, pieces):
        for piece in parts:
            inside = (grid >= piece.time[0] - 1e-6) & (grid <= piece.time[-1] + 1e-6)
            target[inside] = np.stack(
                [np.interp(grid[inside], piece.time, column) for column in piece.signal.T], axis=1
            )
    return grid, np.hstack(merged)
