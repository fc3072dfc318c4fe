"""Whether the blank rows of a table with no clock separate takes, or are strays."""

import numpy as np

from harjax.data.dataset import Notes

_SHORTEST = 8  # rows. Blank rows that come more often only space the file out.
_JUMP = 0.98  # the quantile of the steps between rows that the signal passes where a take begins


def _regular(cuts: np.ndarray, rows: int, trailing: bool) -> np.ndarray:
    """Give the cuts between takes of one length, without any stray inside a take."""
    lengths = np.diff([0, *cuts, rows])
    usual = np.median(lengths)
    if len(lengths) == 2:  # a single blank row is a stray, unless each of two like takes ends in one
        return cuts[: int(trailing and lengths[0] == lengths[1])]
    alike = np.abs(lengths - usual) <= 0.05 * usual
    if alike.mean() < 0.6:
        return cuts[:0]
    return cuts[~(~alike[:-1] & ~alike[1:] & (np.abs(lengths[:-1] + lengths[1:] - usual) <= 0.05 * usual))]


def _jumps(cuts: np.ndarray, signal: np.ndarray) -> bool:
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
    if len(takes := cuts if not len(takes) and _jumps(cuts, signal) else takes):
        notes.warn("Blank rows were taken to separate takes. If they mean nothing, set data.blank_rows=ignore.")
    elif len(cuts) > 1:
        notes.warn("Blank rows were taken to mean nothing. If they separate takes, set data.blank_rows=split.")
    return takes
