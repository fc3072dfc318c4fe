"""The labelled examples that a run keeps of its data, so that fine-tuning forgets none of its classes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harjax.data.channels import Channel
from harjax.data.dataset import Dataset
from harjax.runs import upgrade
from harjax.runs.files import read_arrays
from harjax.units.base import Layout
from harjax.units.excerpts import Example, around

_MOST_VALUES = 1_500_000
_MOST_OF_A_CLASS = 60
_NEAR_MISSES = 3  # a detector keeps so many times as many of these as of a class
_CLEAR_SECONDS = 2  # between a near miss and any event, so that it is not just an event's edge

Arrays = dict[str, np.ndarray]


class Examples(NamedTuple):
    """Pieces of recordings, or takes as the model sees them."""

    pieces: list[Example]
    class_amounts: np.ndarray  # the samples or takes of each class in all of the data that the model has learnt from
    from_sweep: int  # how many of the pieces are the sweep's. Those after them came with fine-tuning.

    def as_arrays(self) -> Arrays:
        """Give them as `excerpts.npz` holds them."""
        signals, labels = zip(*self.pieces)
        return {
            "examples": np.concatenate(signals),
            "example_labels": np.concatenate(labels),
            "example_bounds": np.cumsum([0, *map(len, signals)]),
            "class_amounts": self.class_amounts,
            "examples_from_sweep": np.array(self.from_sweep),
        }


def read_examples(excerpts: Path, channels: int) -> Examples | None:
    """Give the examples in an `excerpts.npz`, if it exists and has some with so many channels."""
    arrays = upgrade.example_arrays(read_arrays(excerpts), excerpts.parent) if excerpts.exists() else {}
    if "examples" not in arrays or arrays["examples"].shape[1] != channels:
        return None
    cuts = arrays["example_bounds"][1:-1]
    pieces = list(map(Example, np.split(arrays["examples"], cuts), np.split(arrays["example_labels"], cuts)))
    return Examples(pieces, arrays["class_amounts"], int(arrays["examples_from_sweep"]))


def _near_misses(data: Dataset, predictions: Arrays, length: int, count: int) -> np.ndarray:
    """Give the moments of Null that looked most like an event in the nested test, at least `length` samples apart."""
    in_null = np.flatnonzero(predictions["true"] == data.null)
    likeliest_first = in_null[np.argsort(predictions["true_probability"][in_null], kind="stable")]
    moments = data.bounds[predictions["recording"][likeliest_first]] + predictions["offset"][likeliest_first]
    firsts = np.unique(moments // max(round(data.rate), 1), return_index=True)[1]  # one for each second is enough

    clear = round(_CLEAR_SECONDS * data.rate)
    chosen: list[int] = []
    for moment in moments[np.sort(firsts)].tolist():
        is_clear = data.is_background(data.labels[max(moment - clear, 0) : moment + clear]).all()
        if is_clear and all(abs(moment - other) >= length for other in chosen):
            chosen.append(moment)
        if len(chosen) == count:
            break
    return np.array(chosen, int)


def examples_of(
    data: Dataset, channels: Sequence[Channel], layout: Layout, predictions: Arrays | None = None
) -> Examples:
    """Give some pieces of each class. With the `predictions` of a detector, they include its nearest misses."""
    length = layout.example_samples(data.rate)
    count = int(np.clip(_MOST_VALUES / (length * len(channels) * len(data.classes)), 4, _MOST_OF_A_CLASS))

    pieces = []
    for label in range(len(data.classes)):
        pieces += layout.kept_examples(data, label, count)
    if predictions and layout.unit.has_moments and data.null is not None:
        pieces += around(data, _near_misses(data, predictions, length, _NEAR_MISSES * count), length)

    columns = [data.channels.index(channel) for channel in channels]
    pieces = [piece._replace(signal=piece.signal[:, columns]) for piece in pieces]
    amounts = layout.unit.class_amounts(data.labels, data.bounds, len(data.classes), data.weights)
    return Examples(pieces, amounts, len(pieces))
