"""Data whose target is a number. Its range is cut into bins, which the models learn as classes."""

from dataclasses import replace

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset, Recording
from harjax.data.target import Scale
from harjax.errors import HarjaxError

_BINS = 48
_BEYOND = 0.15  # of the range, by which the bins go on at each end
_OUTLIERS = 0.001  # of the samples at each end, that the range need not hold
_LEAST_RATIO = 2.5  # of the largest value to the smallest, from which errors are taken to grow with the value
_MANY_FRACTIONS = 6  # classes that are numbers, and not all whole
_MANY_WHOLE = 40
_FAR_TOO_MANY = 200


def labelled_where_known(recording: Recording) -> Recording:
    """Give a recording one class wherever it has a value, in place of any labels."""
    values = np.full(len(recording.signal), np.nan, np.float32) if recording.values is None else recording.values
    labels = np.where(np.isnan(values), UNLABELLED, 0).astype(np.int32)
    return replace(recording, labels=labels, classes=["known"], values=values)


def _scale_of(name: str, values: np.ndarray) -> Scale:
    """Place the bins of a number over its range, on a log scale where that suits it."""
    known = values[~np.isnan(values)]
    if not len(known):
        raise HarjaxError(f"data.columns.target: the column '{name}' is empty.")
    if known.min() == known.max():
        raise HarjaxError(f"data.columns.target: '{name}' is always {known[0]:g}, so there is nothing to predict.")
    ends = np.quantile(known.astype(float), [_OUTLIERS, 1 - _OUTLIERS])
    if ends[0] == ends[1]:
        ends = np.array([known.min(), known.max()], float)

    is_relative = bool(known.min() > 0 and ends[1] >= _LEAST_RATIO * ends[0])
    low, high = np.log(ends) if is_relative else ends
    centres = np.linspace(low - _BEYOND * (high - low), high + _BEYOND * (high - low), _BINS)
    return Scale(name, tuple((np.exp(centres) if is_relative else centres).tolist()), is_relative)


def _mean_of_each(data: Dataset, values: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(values)
    counts = np.add.reduceat(is_known, data.bounds[:-1], dtype=int)
    sums = np.add.reduceat(np.where(is_known, values, 0), data.bounds[:-1], dtype=float)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return np.repeat(means, np.diff(data.bounds)).astype(np.float32)


def with_bins(data: Dataset, name: str, are_takes: bool, scale: Scale | None = None) -> Dataset:
    """Label each sample by the bin of its value. A take has the mean of its values. `scale` is a stored model's."""
    assert data.values is not None
    values = _mean_of_each(data, data.values) if are_takes else data.values
    scale = scale or _scale_of(name, values)
    labels = np.where(np.isnan(values), UNLABELLED, scale.bins(values)).astype(np.int32)
    classes = tuple(f"bin {number}" for number in range(len(scale.centres)))
    return replace(data, labels=labels, classes=classes, values=values, scale=scale, null=None, unscored=None)


def check_is_no_number(data: Dataset) -> None:
    """Warn if the classes look like the values of a measurement, and raise if they are too many to be anything else."""
    try:
        numbers = [float(name.replace(",", ".")) for name in data.classes]
    except ValueError:
        return
    if len(numbers) < (_MANY_WHOLE if all(number.is_integer() for number in numbers) else _MANY_FRACTIONS):
        return
    message = (
        f"The labels are {len(numbers):,} different numbers, and each is taken for a class. "
        "To predict the number itself, set data.columns.target to its column."
    )
    if len(numbers) > _FAR_TOO_MANY:
        raise HarjaxError(message)
    data.notes.warn(message)
