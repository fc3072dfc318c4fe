"""A validation or test part in a layout: where its outputs lie, and the truth that each is scored against."""

from typing import NamedTuple

import numpy as np

from harjax.config.sections import WindowConfig
from harjax.data import windows as windowing
from harjax.data.dataset import UNLABELLED
from harjax.labelling.layout import Layout

_PIECE = 2**13  # samples
_KEPT_SAMPLES = 2**19


class Truth(NamedTuple):
    """What is scored, as rows. By sample, a row is a run of samples that share an output and a true label."""

    at: np.ndarray  # its first sample; for a window or a take, the last
    size: np.ndarray  # the samples in it; 1 for a window or a take
    true: np.ndarray
    source: np.ndarray  # the output that labels it
    span: np.ndarray  # the unbroken stretch that it lies in


class Part(NamedTuple):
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


def numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end, give each item's group and its place in that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _by_sample(labels: np.ndarray, spans: np.ndarray, begins: np.ndarray, span: np.ndarray) -> Truth:
    """Each output labels the samples from its entry of `begins` up to the next output's."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    at = np.sort(np.r_[begins, changes[changes > begins[0]]], kind="stable")  # a double makes an empty row
    source = np.searchsorted(begins, at, side="right") - 1
    stop = np.minimum(np.append(at[1:], len(labels)), spans[span[source], 1])
    scored = (stop > at) & (labels[at] != UNLABELLED)
    at = at[scored]
    return Truth(at, stop[scored] - at, labels[at], source[scored], span[source[scored]])


def runs_of(labels: np.ndarray, spans: np.ndarray) -> Truth:
    """Give one row for each run of a label in spans that are in order."""
    return _by_sample(labels, spans, spans[:, 0], np.arange(len(spans)))


def part_of(labels: np.ndarray, spans: np.ndarray, layout: Layout, rule: str | None) -> Part:
    """Lay a model's outputs over spans that are in order.

    `rule` is the `window.label` that gives a window its truth. If it is None, windows are scored on every sample, each
    of which takes the label of the latest window that has ended, or of the first window before that. A span that is
    too short for a window then has one output all the same.
    """
    if layout.unit == "take":
        true = windowing.commonest_labels(labels, spans)
        rows = np.flatnonzero(true != UNLABELLED)
        truth = Truth(spans[rows, 1] - 1, np.ones_like(rows), true[rows], rows, rows)
        return Part(spans[:, 0], np.arange(len(spans)), truth)

    counts = layout.counts(spans[:, 1] - spans[:, 0])
    span, place = numbered(counts if rule else np.maximum(counts, 1))
    at = spans[span, 0] + place * layout.hop
    if layout.unit == "sample":
        return Part(at, span, _by_sample(labels, spans, at, span))
    if rule is None:
        return Part(at, span, _by_sample(labels, spans, np.where(place > 0, at + layout.length - 1, at), span))

    window = WindowConfig.model_validate({"length": layout.length, "step": layout.hop, "label": rule})
    starts, true = windowing.cut(labels, spans, window)
    source = np.searchsorted(at, starts)
    return Part(at, span, Truth(starts + layout.length - 1, np.ones_like(source), true, source, span[source]))


def spread_outputs(part: Part, spans: np.ndarray, most: int) -> np.ndarray:
    """Give the outputs that lie in evenly spread pieces of the spans, which together hold at most about `most` samples.

    The pieces depend on the spans alone, so that every layout keeps the same stretches of time.
    """
    sizes = spans[:, 1] - spans[:, 0]
    every = -(-int(sizes.sum()) // most)
    position = (np.cumsum(sizes) - sizes)[part.span] + part.at - spans[part.span, 0]
    kept = position // _PIECE % every == 0
    return np.flatnonzero(kept if kept[part.truth.source].any() else np.ones_like(kept))


def kept_outputs(part: Part, spans: np.ndarray, layout: Layout) -> np.ndarray:
    """Give the outputs of a validation part that the record keeps."""
    return np.arange(len(part.at)) if layout.unit == "take" else spread_outputs(part, spans, _KEPT_SAMPLES)
