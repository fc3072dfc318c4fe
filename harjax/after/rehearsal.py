"""What fine-tuning trains on: the new takes beside the run's kept examples, in the balance of the first training."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.sampling import fair_shares
from harjax.data.splits import Fold
from harjax.deploy.export_check import signals_to_check
from harjax.deploy.runtime import Runtime
from harjax.runs.examples import Examples, examples_of, read_examples
from harjax.units.base import Layout
from harjax.units.excerpts import Example
from harjax.units.framing import joined
from harjax.units.labeller import Labeller

log = logging.getLogger("harjax")

_MOST_REPEATS = 30  # of the new takes. A model of features augments each only a few times, so repeats add variety.


class Rehearsal(NamedTuple):
    """One fold over the kept examples and the new takes. Its test set `kept` has all of the former."""

    data: Dataset
    fold: Fold
    held_out: np.ndarray  # for each kept example, whether training leaves it out, so that it can show false alarms


def _amounts(pieces: list[Example], classes: int, layout: Layout) -> np.ndarray:
    """Count the samples of each class, or its takes."""
    labels = [piece.labels for piece in pieces]
    return layout.unit.class_amounts(np.concatenate(labels), np.cumsum([0, *map(len, labels)]), classes)


def kept_examples(runtime: Runtime, excerpts: Path) -> Examples:
    """Give a run's examples. Without any, they are the signals that exports are checked on, with the model's labels."""
    examples = read_examples(excerpts, len(runtime.stored.channels))
    if examples:
        return examples

    log.warning("This model has no examples of its training data beside it, so it may forget more than it would.")
    pieces = []
    for signal in signals_to_check(runtime, excerpts)[0]:
        labeller = Labeller(runtime)
        probabilities = joined([labeller.push(signal), labeller.flush()]).decoded.probabilities
        pieces.append(Example(signal, np.full(len(signal), probabilities.mean(axis=0).argmax(), np.int32)))
    return Examples(pieces, _amounts(pieces, runtime.classes, runtime.layout), len(pieces))


def _with_new_classes(amounts: np.ndarray, new: Dataset) -> np.ndarray:
    """Give the amount of each class in training. One that the model has not met gets that of a usual class."""
    amounts = np.pad(amounts, (0, len(new.classes) - len(amounts)))
    activities = amounts[(amounts > 0) & (np.arange(len(amounts)) != new.null)]
    return np.where(amounts > 0, amounts, np.median(activities) if len(activities) else amounts.max())


def _held_out(kept: Examples, new: Dataset, layout: Layout, alarming: Sequence[int]) -> np.ndarray:
    """Choose every second one of a detector's examples that should raise no alarm. They are the same each time."""
    quiet = []
    for number, piece in enumerate(kept.pieces[: kept.from_sweep]):
        is_event = np.isin(piece.labels, alarming) if alarming else ~new.is_background(piece.labels)
        if not is_event.any():
            quiet.append(number)
    held_out = np.zeros(len(kept.pieces), bool)
    held_out[quiet[1::2]] = layout.unit.has_moments and new.target.is_classes
    return held_out


def rehearsal_of(kept: Examples, new: Dataset, layout: Layout, alarming: Sequence[int]) -> Rehearsal:
    """Mix the two. Each class weighs what it did in the first training, and half of that is new where any is.

    `alarming` are the classes of the model's alarms. If it names none, they are all but Null.
    """
    fresh = [Example(new.signal[start:stop], new.labels[start:stop]) for start, stop in new.spans()]
    fresh = [piece for piece in fresh if (piece.labels != UNLABELLED).any()]
    held_out = _held_out(kept, new, layout, alarming)
    classes = len(new.classes)
    old_amounts = _amounts([piece for piece, held in zip(kept.pieces, held_out) if not held], classes, layout)
    new_amounts = _amounts(fresh, classes, layout)
    repeats = int(np.clip(round(old_amounts.sum() / new_amounts.sum()), 1, _MOST_REPEATS))
    fresh *= repeats

    sides = np.maximum(np.sign(old_amounts) + np.sign(new_amounts), 1)  # that have the class, and share its weight
    share = _with_new_classes(kept.class_amounts, new) / sides
    old_weights = np.append(share / np.maximum(old_amounts, 1), 0)  # the last is that of unlabelled samples
    new_weights = np.append(share / np.maximum(repeats * new_amounts, 1), 0)
    if not new.target.is_classes:  # bins and marks keep the shares that the examples have, and half of all is new
        old_weights[:-1] = 1 / old_amounts.sum()
        new_weights[:-1] = 1 / (repeats * new_amounts.sum())
    weights = [old_weights[piece.labels] for piece in kept.pieces] + [new_weights[piece.labels] for piece in fresh]

    signals, labels = zip(*kept.pieces, *fresh)
    blank = ("",) * len(signals)
    arrays: dict[str, Any] = {
        "signal": np.concatenate(signals),
        "labels": np.concatenate(labels).astype(np.int32),
        "bounds": np.cumsum([0, *map(len, signals)]),
        "weights": np.concatenate(weights, dtype=np.float32),
    }
    data = replace(new, names=blank, subjects=blank, parts=blank, sources=(), values=None, **arrays)
    spans = data.spans()
    train = np.delete(spans, np.flatnonzero(held_out), axis=0)
    return Rehearsal(data, Fold(train, spans[:0], {"kept": spans[: len(kept.pieces)]}), held_out)


def examples_after(kept: Examples, new: Dataset, layout: Layout) -> Examples:
    """Give what the adapted model keeps: all of the sweep's examples, and as many again from tunings, latest first."""
    taught = examples_of(new, new.channels, layout).pieces + kept.pieces[kept.from_sweep :]
    pieces = kept.pieces[: kept.from_sweep] + _evenly_by_class(taught, kept.from_sweep)
    return Examples(pieces, _with_new_classes(kept.class_amounts, new), kept.from_sweep)


def _evenly_by_class(pieces: list[Example], most: int) -> list[Example]:
    """Keep the first pieces of each class, and at most about `most` in all, so that no class pushes another out."""
    by_classes: dict[bytes, list[Example]] = {}
    for piece in pieces:
        by_classes.setdefault(np.unique(piece.labels).astype(np.int32).tobytes(), []).append(piece)
    shares = fair_shares(np.array([len(alike) for alike in by_classes.values()]), most)
    return [piece for alike, share in zip(by_classes.values(), shares) for piece in alike[: math.ceil(share)]]
