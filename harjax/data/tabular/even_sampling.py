"""From rows with a clock to even samples: cut at long gaps, fill short ones, and resample."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Notes
from harjax.data.resampling import resample, same_rate, too_slow

BLOCK = 2**17  # rows of a stretch that are made even together, so that a file can be read in pieces
_DROPPED_SAMPLE = 1.6  # times the usual step, from which a step has lost a sample and does not just jitter


class Piece(NamedTuple):
    """An unbroken stretch of evenly spaced samples."""

    signal: np.ndarray
    rows: np.ndarray  # the nearest input row of each sample
    time: np.ndarray


class Block(NamedTuple):
    """A piece, with what was done to make it."""

    piece: Piece
    used: np.ndarray  # the input rows that it was made from
    continues: bool  # the stretch of the block before
    filled: int
    own_rate: float


def estimate_rate(times: list[np.ndarray]) -> float | None:
    """Give the rate from the mean of the ordinary steps, since single steps may be rounded or jitter.

    Dropped samples do not count.
    """
    steps = np.concatenate([np.diff(time[:20_000]) for time in times])
    steps = steps[steps > 0]
    if not len(steps):
        return None
    typical = np.median(steps) if np.ptp(steps) > 1e-4 * steps[0] else steps[0]
    steady = np.mean(np.abs(steps - typical) < typical / 2) > 0.7
    longest_ordinary = _DROPPED_SAMPLE * typical if steady else 4 * np.quantile(steps, 0.9)
    rate = float(1 / steps[steps < longest_ordinary].mean())
    is_nearly_whole = abs(round(rate) / rate - 1) < 0.005
    return float(round(rate)) if is_nearly_whole else float(f"{rate:.4g}")


def _filled(time: np.ndarray, signal: np.ndarray, max_gap: float) -> np.ndarray:
    """Interpolate short runs of empty cells."""
    signal = signal.copy()
    empty = np.isnan(signal)
    for column in np.flatnonzero(empty.any(axis=0)):
        holes = np.flatnonzero(empty[:, column])
        known = np.flatnonzero(~empty[:, column])
        if len(known):
            after = np.searchsorted(known, holes)
            left = known[np.maximum(after - 1, 0)]
            right = known[np.minimum(after, len(known) - 1)]
            reach = np.abs(time[right] - time[holes]) + np.abs(time[holes] - time[left])
            signal[holes, column] = np.where(reach <= max_gap, np.interp(holes, known, signal[known, column]), np.nan)
    return signal


def _even(piece: Piece, rate: float) -> Piece:
    """Interpolate a piece onto an even clock, unless it already has one."""
    time = piece.time
    duration = time[-1] - time[0]
    steps = np.diff(time)
    keeps_the_rate = abs(duration * rate - len(steps)) < max(0.01 * len(steps), 0.5)
    if len(time) < 2 or (keeps_the_rate and steps.max() * rate < _DROPPED_SAMPLE):
        return piece
    grid = time[0] + np.arange(int(duration * rate + 0.5) + 1) / rate
    nearest = np.rint(np.interp(grid, time, np.arange(len(time)))).astype(int)
    signal = np.stack([np.interp(grid, time, column) for column in piece.signal.T], axis=1).astype(np.float32)
    return Piece(signal, piece.rows[nearest], grid)


def _block(given: Piece, continues: bool, holes: int, source_rate: float, target: float) -> Block:
    piece = _even(given, target if same_rate(source_rate, target) else source_rate)
    filled = holes + max(len(piece.time) - len(given.time), 0)
    if not same_rate(source_rate, target):
        resampled, nearest = resample(piece.signal, source_rate, target)
        piece = Piece(resampled, piece.rows[nearest], piece.time[0] + np.arange(len(resampled)) / target)
    return Block(piece, given.rows, continues, filled, source_rate)


def blocks_of(time: np.ndarray, signal: np.ndarray, target: float, max_gap: float, first: int = 0) -> Iterator[Block]:
    """Give one series' rows from `first` on as even blocks at the target rate."""
    overall = estimate_rate([time]) or target
    max_gap = max(max_gap, 2.5 / overall)
    usable = np.append(True, np.diff(time) != 0)  # a row that repeats the clock is not
    usable[:first] = False
    holes = np.zeros(len(time), bool)
    if np.isnan(signal.min()):
        holes = np.isnan(signal).any(axis=1)
        signal = _filled(time, signal, max_gap)
        usable &= ~np.isnan(signal).any(axis=1)
    rows = np.flatnonzero(usable)
    kept = slice(first, None) if usable[first:].all() else rows  # a slice copies nothing
    time = time[kept]
    signal = signal[kept]
    holes = holes[kept]

    steps = np.diff(time)
    cuts = [0, *np.flatnonzero((steps < 0) | (steps > max_gap)) + 1, len(rows)] if len(rows) else []
    for start, stop in itertools.pairwise(cuts):
        source_rate = overall
        for begin in range(start, stop, BLOCK):
            part = slice(begin, min(begin + BLOCK, stop))
            if part.stop - begin < len(usable):
                source_rate = estimate_rate([time[part]]) or source_rate
            yield _block(
                Piece(signal[part], rows[part], time[part]), begin > start, holes[part].sum(), source_rate, target
            )


def note_blocks(blocks: Sequence[Block], rows: int, target: float, notes: Notes, follows: bool = False) -> None:
    """Count what was done to make blocks from so many rows. `follows` says that their series had some before."""
    notes.counts["skipped_rows"] += rows - sum(len(block.used) for block in blocks)
    notes.counts["filled_samples"] += int(sum(block.filled for block in blocks))
    opening = [block for block in blocks if not block.continues]
    notes.counts["gaps"] += len(opening if follows else opening[1:])  # a series' first block follows no gap
    notes.counts["resampled"] += sum(not same_rate(block.own_rate, target) for block in opening)
    longest = max(blocks, key=lambda block: len(block.used), default=None)
    warning = longest and too_slow(longest.own_rate, target)
    if warning:
        notes.warn(warning)


def regularise(time: np.ndarray, signal: np.ndarray, target: float, max_gap: float, notes: Notes) -> list[Piece]:
    """Give one series' rows as unbroken pieces at the target rate."""
    blocks = list(blocks_of(time, signal, target, max_gap))
    note_blocks(blocks, len(time), target, notes)
    stretches: list[list[Piece]] = []
    for block in blocks:
        if not block.continues:
            stretches.append([])
        stretches[-1].append(block.piece)
    return [pieces[0] if len(pieces) == 1 else Piece(*map(np.concatenate, zip(*pieces))) for pieces in stretches]


def merge_sensors(
    sensors: list[tuple[np.ndarray, np.ndarray]], rate: float, max_gap: float, notes: Notes, pad: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Put sensors with clocks of their own onto one, over the time they share. A sensor's long gaps become NaN.

    With `pad`, a sensor that is far shorter than another does not limit that time, and is NaN where it is missing.
    """
    spans = [(time.min(), time.max()) for time, _ in sensors]
    longest = max(last - first for first, last in spans)
    least = min(0.9 * longest, longest - 2) if pad else 0  # the seconds that a sensor must last, to limit the others
    lasting = [number for number, (first, last) in enumerate(spans) if last - first >= least]
    start = max(spans[number][0] for number in lasting)
    stop = min(spans[number][1] for number in lasting)

    pieces = []
    for time, signal in sensors:
        its_rate = estimate_rate([time]) or rate
        would_alias = its_rate > 1.2 * rate
        pieces.append(regularise(time, signal, max(rate, 1e-3) if would_alias else its_rate, max_gap, notes))

    grids = [np.zeros(0)]
    for piece in pieces[lasting[0]]:
        first = max(piece.time[0], start)
        last = min(piece.time[-1], stop)
        if last > first:
            grids.append(first + np.arange(int((last - first) * rate + 1e-6) + 1) / rate)
    grid = np.concatenate(grids)

    merged = [np.full((len(grid), signal.shape[1]), np.nan, np.float32) for _, signal in sensors]
    for target, of_sensor in zip(merged, pieces):
        for piece in of_sensor:
            inside = (grid >= piece.time[0] - 1e-6) & (grid <= piece.time[-1] + 1e-6)
            columns = [np.interp(grid[inside], piece.time, column) for column in piece.signal.T]
            target[inside] = np.stack(columns, axis=1)
    return grid, np.hstack(merged)
