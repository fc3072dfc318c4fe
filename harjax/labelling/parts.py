"""A validation or test part: where a model's outputs lie, and the truth that each is scored against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.sampling import stratified_sample

_PIECE = 2**13  # samples
_APART = 2**32  # samples, which is more than any dataset has


class Truth(NamedTuple):
    """What is scored, as rows. By sample, a row is a run of samples that share an output and a true label."""

    at: np.ndarray  # its first sample; for a window or a take, the last
    size: np.ndarray  # the samples in it; 1 for a window or a take
    true: np.ndarray
    source: np.ndarray  # the output that labels it
    span: np.ndarray  # the unbroken stretch that it lies in
    weight: np.ndarray  # how many like it the row stands for, where only a sample of the data is scored

    @property
    def samples(self) -> np.ndarray:
        """Each row's `at` in the dataset, also where several parts were put together."""
        return self.at.astype(np.int64) % _APART

    @property
    def amount(self) -> np.ndarray:
        """How much each row counts for in a score."""
        return self.size * self.weight


class Part(NamedTuple):
    """The positions of a model's outputs, and their truth."""

    at: np.ndarray  # for each output, the first sample of its step, window or take
    span: np.ndarray  # for each output, the unbroken stretch that it lies in
    truth: Truth

    @property
    def sizes(self) -> np.ndarray:
        """The outputs in each unbroken stretch."""
        return np.bincount(self.span)

    def only(self, kept: np.ndarray) -> "Part":
        """Give the part that has just these outputs. A stretch ends wherever some are left out."""
        breaks = (np.diff(kept, prepend=-2) > 1) | (np.diff(self.span[kept], prepend=-1) != 0)
        span = np.cumsum(breaks) - 1
        position = np.full(len(self.at), -1)
        position[kept] = np.arange(len(kept))
        rows = position[self.truth.source] >= 0
        truth = Truth(*(column[rows] for column in self.truth))
        source = position[truth.source]
        return Part(self.at[kept], span, truth._replace(source=source, span=span[source]))


def concatenated(parts: Sequence[Part]) -> Part:
    """Give several parts as one. Each is moved along by the same number of samples, so that none overlaps another."""
    moved = []
    outputs = 0
    spans = 0
    for number, part in enumerate(parts):
        shift = np.int64(number * _APART)
        truth = part.truth
        truth = truth._replace(at=truth.at + shift, source=truth.source + outputs, span=truth.span + spans)
        moved.append(Part(part.at + shift, part.span + spans, truth))
        outputs += len(part.at)
        spans += len(part.sizes)
    at, span, truths = zip(*moved)
    return Part(np.concatenate(at), np.concatenate(span), Truth(*map(np.concatenate, zip(*truths))))


def numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end, give each item's group and its place in that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def weights_at(weights: np.ndarray | None, samples: np.ndarray) -> np.ndarray:
    """Give the weights of some samples, in data that may have none."""
    return np.ones(len(samples), np.float32) if weights is None else weights[samples]


def truth_by_sample(
    labels: np.ndarray, weights: np.ndarray | None, spans: np.ndarray, begins: np.ndarray, span: np.ndarray
) -> Truth:
    """Give the truth where each output labels the samples from its entry of `begins` up to the next output's."""
    changed = labels[1:] != labels[:-1]
    if weights is not None:
        changed |= weights[1:] != weights[:-1]
    changes = np.flatnonzero(changed) + 1
    at = np.sort(np.r_[begins, changes[changes > begins[0]]], kind="stable")  # a double makes an empty row
    source = np.searchsorted(begins, at, side="right") - 1
    stop = np.minimum(np.append(at[1:], len(labels)), spans[span[source], 1])
    scored = (stop > at) & (labels[at] != UNLABELLED)
    at = at[scored]
    source = source[scored]
    return Truth(at, stop[scored] - at, labels[at], source, span[source], weights_at(weights, at))


def runs_of(labels: np.ndarray, spans: np.ndarray, weights: np.ndarray | None = None) -> Truth:
    """Give one row for each run of a label in spans that are in order."""
    return truth_by_sample(labels, weights, spans, spans[:, 0], np.arange(len(spans)))


def sampled_part(data: Dataset, spans: np.ndarray, part: Part, most: int) -> tuple[Part, np.ndarray]:
    """Give a weighted part of about `most` samples that stands for a larger one, and which of the outputs it has.

    It holds every rare event. The pieces depend on the labels alone, so every layout keeps the same stretches of time.
    """
    everything = part, np.arange(len(part.at))
    if np.diff(spans).sum() <= most:
        return everything
    sample = stratified_sample(data.stretches(spans), spans, most, data.rate, _PIECE)
    piece = np.searchsorted(sample.spans[:, 0], part.at, side="right") - 1
    is_kept = (piece >= 0) & (part.at < sample.spans[piece, 1])
    if not is_kept[part.truth.source].any():
        return everything

    kept = np.flatnonzero(is_kept)
    smaller = part.only(kept)
    weight = smaller.truth.weight * sample.weights[piece[kept]][smaller.truth.source]
    return smaller._replace(truth=smaller.truth._replace(weight=weight)), kept
