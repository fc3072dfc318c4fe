"""Choosing a part of a long signal that can stand for all of it: a stratified sample of pieces, with their weights.

Every event of a rare class is kept, with some seconds around it. The other pieces are spread evenly, and each weighs as
much as those that it stands for. So weighted scores and rates estimate those of the whole signal.
"""

from typing import NamedTuple

import numpy as np

from harjax.data.dataset import UNLABELLED

_RARE_SHARE = 0.25  # a class is rare if it fills less than this part of an equal share of the time
_CONTEXT_SECONDS = 10  # on each side of a rare event, which is more than a model and its decoder look at
_LEAST_RARE_SECONDS = 7200  # rare events may always fill this much, which is some 340 brief ones


class Sample(NamedTuple):
    """The pieces that are kept, in order."""

    spans: np.ndarray  # [piece, (start, stop)]
    weights: np.ndarray  # [piece]: how many samples of the whole signal each of its samples stands for


def fair_shares(wanted: np.ndarray, total: float) -> np.ndarray:
    """Share a total out equally, giving nobody more than they want. What the modest ones leave goes to the others."""
    shares = np.zeros(len(wanted))
    for served, position in enumerate(np.argsort(wanted, kind="stable")):
        shares[position] = min(wanted[position], (total - shares.sum()) / (len(wanted) - served))
    return shares


def _edges_around(events: np.ndarray, spans: np.ndarray, context: int) -> np.ndarray:
    """Give the edges of the zones that reach `context` samples beyond some events. Zones that meet are merged."""
    span = np.searchsorted(spans[:, 0], events[:, 0], side="right") - 1
    starts = np.maximum(events[:, 0] - context, spans[span, 0])
    stops = np.minimum(events[:, 1] + context, spans[span, 1])
    apart = starts[1:] > stops[:-1]
    return np.concatenate([starts[:1], starts[1:][apart], stops[:-1][apart], stops[-1:]])


def _cut_evenly(edges: np.ndarray, longest: int) -> np.ndarray:
    """Add edges until no two neighbours are more than `longest` samples apart."""
    added = [edges]
    for position in np.flatnonzero(np.diff(edges) > longest):
        start, stop = edges[position : position + 2]
        added.append(np.linspace(start, stop, -(-(stop - start) // longest) + 1).astype(np.int64))
    return np.unique(np.concatenate(added))


def _describe_pieces(edges: np.ndarray, runs: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each piece's labelled samples, and the lowest of the ranks that its classes have."""
    cuts = np.union1d(edges, runs[:, :2])
    starts = cuts[:-1]
    run = np.searchsorted(runs[:, 0], starts, side="right") - 1
    labelled = (run >= 0) & (starts < runs[run, 1])
    piece = np.searchsorted(edges, starts[labelled], side="right") - 1

    sizes = np.bincount(piece, np.diff(cuts)[labelled], len(edges) - 1)
    lowest = np.full(len(sizes), len(ranks))
    np.minimum.at(lowest, piece, ranks[runs[run[labelled], 2]])
    return sizes, lowest


def _evenly_spread(sizes: np.ndarray, allowed: float) -> np.ndarray:
    """Give the positions of at least one piece, spread evenly over their time, that together hold about `allowed`."""
    if allowed >= sizes.sum():
        return np.arange(len(sizes))
    usual_size = np.average(sizes, weights=sizes)
    count = max(round(allowed / usual_size), 1)
    marks = (np.arange(count) + 0.5) * sizes.sum() / count
    return np.unique(np.searchsorted(np.cumsum(sizes), marks))


def stratified_sample(runs: np.ndarray, spans: np.ndarray, most: float, rate: float, piece: int) -> Sample:
    """Choose about `most` of the labelled samples in some spans.

    Args:
        runs: [run, (start, stop, label)], the unbroken runs of one label inside the spans, in order.
        spans: [span, (start, stop)], in order.
        most: the samples to keep. Rare events get up to half of them, and can add two hours if that is more.
        rate: the samples a second.
        piece: the most samples that are kept or left out together.
    """
    runs = runs[runs[:, 2] != UNLABELLED]
    if not len(runs):
        return Sample(spans[:0], np.zeros(0))
    amounts = np.bincount(runs[:, 2], runs[:, 1] - runs[:, 0])
    is_rare = amounts < _RARE_SHARE * amounts.sum() / np.count_nonzero(amounts)
    rarest_first = np.argsort(amounts, kind="stable")

    zone_edges = _edges_around(runs[is_rare[runs[:, 2]]], spans, round(_CONTEXT_SECONDS * rate))
    edges = _cut_evenly(np.union1d(spans, zone_edges), piece)
    sizes, strata = _describe_pieces(edges, runs, np.argsort(rarest_first))  # a stratum is a piece's rarest class

    totals = np.bincount(strata, sizes, len(amounts) + 1)[:-1]
    rare = is_rare[rarest_first]
    allowed = np.zeros(len(totals))
    allowed[rare] = fair_shares(totals[rare], max(most / 2, _LEAST_RARE_SECONDS * rate))
    left = max(most - allowed.sum(), most / 2)
    allowed[~rare] = totals[~rare] * (left / max(totals[~rare].sum(), 1))

    weights = np.zeros(len(sizes))
    for stratum in np.flatnonzero(totals):
        members = np.flatnonzero(strata == stratum)
        chosen = members[_evenly_spread(sizes[members], allowed[stratum])]
        weights[chosen] = totals[stratum] / sizes[chosen].sum()
    kept = np.flatnonzero(weights)
    return Sample(np.column_stack([edges[kept], edges[kept + 1]]), weights[kept])
