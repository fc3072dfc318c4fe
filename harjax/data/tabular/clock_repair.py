"""Mending a clock that tells when rows were written, and not when they were measured."""

import numpy as np

FURTHEST_BACK = 2.0  # seconds by which a row may be late. A longer jump back is a clock that wraps or restarts.
_CROWDED = 0.6  # of the usual step. Sorting two stretches that overlap in time would make many such steps.
_BURST_SHARE = 0.35  # of the mean step; a shorter one lies inside a burst
_LONGEST_PAUSE = 0.5  # between bursts, in seconds, or four times that if they are all but instant
_NEIGHBOURS = 4  # bursts on each side, whose stamps are averaged


def in_order(time: np.ndarray) -> np.ndarray | slice:
    """Give the positions of the rows in order of time, where they are only slightly out of it.

    A lone row whose time is far from both of its neighbours' is left out.
    """
    steps = np.diff(time)
    if not (steps < 0).any():
        return slice(None)
    period = np.median(np.abs(steps))
    far = np.abs(steps) > max(FURTHEST_BACK, 10 * period)
    lone = far[:-1] & far[1:] & (np.abs(time[2:] - time[:-2]) < 5 * period)
    kept = np.delete(np.arange(len(time)), np.flatnonzero(lone) + 1)

    steps = np.diff(time[kept])
    order = kept[np.lexsort((time[kept], np.append(0, np.cumsum(steps < -FURTHEST_BACK))))]
    crowded_before = np.count_nonzero(np.abs(steps) < _CROWDED * period)
    crowded_after = np.count_nonzero(np.abs(np.diff(time[order])) < _CROWDED * period)
    stretches_overlap = crowded_after - crowded_before > np.count_nonzero(steps < 0)
    return kept if stretches_overlap else order


def _within_ticks(time: np.ndarray, steps: np.ndarray, tick: float) -> np.ndarray:
    """Spread the rows that share a reading evenly over that tick of the clock."""
    starts = np.flatnonzero(np.r_[True, steps != 0])
    sizes = np.diff(starts, append=len(time))
    opens = np.r_[True, np.abs(np.diff(time[starts]) - tick) > tick / 2]
    full = np.where(opens | np.roll(opens, -1), np.maximum(sizes, np.median(sizes)), sizes)  # the ends are partial
    within = np.arange(len(time)) - np.repeat(starts - np.where(opens, full - sizes, 0), sizes)
    return time + tick * within / np.repeat(full, sizes)


def _between_bursts(time: np.ndarray, period: float) -> np.ndarray:
    """Space an unbroken stretch evenly, following the smoothed stamps of its bursts."""
    rows = np.arange(len(time))
    starts = np.flatnonzero(np.r_[True, np.diff(time) >= _BURST_SHARE * period])
    sums = np.cumsum(np.vstack([[0, 0], np.column_stack([starts, time[starts] - time[0]])]), axis=0)
    burst = np.arange(len(starts))
    reach = np.minimum(np.minimum(burst, burst[::-1]), _NEIGHBOURS)
    at, stamps = ((sums[burst + reach + 1] - sums[burst - reach]) / (2 * reach + 1)[:, None]).T
    if len(starts) > 1:
        period = (stamps[-1] - stamps[0]) / (at[-1] - at[0])
    return time[0] + np.interp(rows, at, stamps) + np.maximum(rows - at[-1], 0) * period


def evenly_spread(time: np.ndarray) -> np.ndarray:
    """Space rows evenly where the clock is coarser than the sampling, or where they were stamped in bursts.

    It gives the same array if neither is so.
    """
    steps = np.diff(time)
    forward = steps[steps > 0]
    if not len(forward) or (len(forward) == len(steps) and forward.min() > _BURST_SHARE * forward.mean()):
        return time
    tick = float(np.median(forward))
    repeats = len(forward) < 0.7 * len(steps)
    if repeats and (tick > _LONGEST_PAUSE or np.mean(np.abs(forward - tick) < tick / 10) > 0.8):
        return _within_ticks(time, steps, tick)

    usual = np.median(np.abs(steps))
    unbroken = (steps >= 0) & (steps <= _LONGEST_PAUSE * (4 if usual < 0.0025 else 1))
    period = float(steps[unbroken].mean()) if unbroken.any() else 0.0
    if np.count_nonzero(steps[unbroken] > period) < 2 * _NEIGHBOURS or not (repeats or usual < _BURST_SHARE * period):
        return _within_ticks(time, steps, tick) if repeats else time
    return np.concatenate(
        [_between_bursts(stretch, period) for stretch in np.split(time, np.flatnonzero(~unbroken) + 1)]
    )
