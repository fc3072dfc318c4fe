"""Whether the blank rows of a table with no clock separate takes, or are strays."""

import numpy as np

from harjax.data.dataset import Notes

_SHORTEST = 8  # rows. Blank rows that come more often only space the file out.
_LIKE_LENGTH = 0.05  # the share by which takes of one length may differ
_MOSTLY_ALIKE = 0.6  # of the takes
_JUMP = 0.98  # the quantile of the steps between rows that the signal passes where a take begins


def _regular(cuts: np.ndarray, rows: int, trailing: bool) -> np.ndarray:
    """Give the cuts between takes of one length, without any stray inside a take."""
    lengths = np.diff([0, *cuts, rows])
    usual = np.median(lengths)
    if len(lengths) == 2:  # a single blank row is a stray, unless each of two like takes ends in one
        return cuts if trailing and lengths[0] == lengths[1] else cuts[:0]
    alike = np.abs(lengths - usual) <= _LIKE_LENGTH * usual
    if alike.mean() < _MOSTLY_ALIKE:
        return cuts[:0]
    halves_make_a_take = np.abs(lengths[:-1] + lengths[1:] - usual) <= _LIKE_LENGTH * usual
    is_stray = halves_make_a_take & ~alike[:-1] & ~alike[1:]
    return cuts[~is_stray]


def _jumps(cuts: np.ndarray, signal: np.ndarray) -> bool:
    """Say whether the signal jumps at most of the cuts, as it does where one take follows another."""
    steps = np.nansum(np.square(np.diff(signal, axis=0) / (np.nanstd(signal, axis=0) + 1e-9)), axis=1)
    return len(cuts) > 1 and np.mean(steps[cuts - 1] > np.quantile(np.delete(steps, cuts - 1), _JUMP)) > 0.5


def find_takes(cuts: np.ndarray, signal: np.ndarray, setting: str, notes: Notes) -> np.ndarray:
    """Give the rows that begin a take. `cuts` are the rows that follow a blank one."""
    trailing = len(signal) in cuts
    cuts = cuts[(cuts > 0) & (cuts < len(signal))]
    if setting != "auto" or not len(cuts):
        return cuts if setting == "split" else cuts[:0]
    if np.median(np.diff([0, *cuts, len(signal)])) < _SHORTEST:
        return cuts[:0]
    takes = _regular(cuts, len(signal), trailing)
    if not len(takes) and _jumps(cuts, signal):
        takes = cuts
    if len(takes):
        notes.warn("Blank rows were taken to separate takes. If they mean nothing, set data.blank_rows=ignore.")
    elif len(cuts) > 1:
        notes.warn("Blank rows were taken to mean nothing. If they separate takes, set data.blank_rows=split.")
    return takes
