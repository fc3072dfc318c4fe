"""Finding recordings that are copies of one another, whole or in part, and so must stay on one side of a split."""

import hashlib

import numpy as np

_RUN = 24  # equal samples in a row, which the noise of a real sensor never repeats
_LEAST_DISTINCT = 20  # of those, since a coarse sensor at rest does repeat itself
_ONE_IN = 32  # of the runs is compared. They are picked by their content, so a copy has the same ones.
_LEAST_SHARED = 0.6  # of a recording's runs


def _row_hashes(signal: np.ndarray) -> np.ndarray:
    """Give a multiplicative hash of each sample's bits. Its high bits are the well mixed ones."""
    hashes = np.zeros(len(signal), np.uint64)
    for column in signal.T:
        hashes = (hashes + column.view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
    return hashes


def _marks(signal: np.ndarray) -> np.ndarray:
    """Give hashes of some of a recording's runs. One that recurs within it is a pattern, and no sign of a copy."""
    hashes = _row_hashes(signal)
    starts = np.flatnonzero((hashes[: max(len(hashes) - _RUN + 1, 0)] >> np.uint64(40)) % _ONE_IN == 0)
    runs = np.sort(hashes[starts[:, None] + np.arange(_RUN)], axis=1)
    varied = np.count_nonzero(np.diff(runs), axis=1) >= _LEAST_DISTINCT
    marks, counts = np.unique(runs[varied].sum(1), return_counts=True)
    return marks[counts == 1]


def copied_pairs(signal: np.ndarray, spans: np.ndarray) -> list[tuple[int, int]]:
    """Give the pairs of recordings of which one is, for the most part, a copy from the other."""
    from scipy.sparse import coo_array  # SciPy is slow to import, and `predict` needs none of it

    pairs = set()
    first_with: dict[bytes, int] = {}
    for number, (start, stop) in enumerate(spans):
        first = first_with.setdefault(hashlib.sha1(signal[start:stop].tobytes()).digest(), number)
        if first != number and stop - start >= _RUN and np.ptp(signal[start:stop], axis=0).any():
            pairs.add((first, number))

    marks = [_marks(signal[start:stop]) for start, stop in spans]
    sizes = np.array([len(hashes) for hashes in marks])
    owners = np.repeat(np.arange(len(spans)), sizes)
    distinct, which = np.unique(np.concatenate(marks), return_inverse=True)
    holds = coo_array((np.ones(len(which)), (owners, which)), shape=(len(spans), len(distinct))).tocsr()
    shared = (holds @ holds.T).tocoo()
    mostly = shared.data >= np.maximum(_LEAST_SHARED * np.minimum(sizes[shared.row], sizes[shared.col]), 2)
    mostly &= shared.row < shared.col
    pairs.update(zip(shared.row[mostly].tolist(), shared.col[mostly].tolist()))
    return sorted(pairs)


def linked(groups: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Renumber the group of each recording, such as its subject, so that groups which share a copy are one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = groups.max() + 1
    ends = groups[np.array(pairs, int).reshape(-1, 2)]
    links = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return connected_components(links, directed=False)[1][groups]
