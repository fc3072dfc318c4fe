"""Data whose moments are counted. Each is marked, or each recording says only how many it holds.

`values` says how many moments each sample holds. For the models to learn from, the samples around a moment have its
class, and all others are Null.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from harjax.data.channels import sensors
from harjax.data.dataset import UNLABELLED, Dataset, Recording
from harjax.errors import HarjaxError
from harjax.text import caseless

_HALF_WIDTH_SECONDS = 0.08  # of the samples around a moment that have its class
_LONGEST_MARK = 2  # samples, of labels that look like marks
_FEWEST_MARKS = 20
_MOST_MARKED = 0.9  # of the labelled time. Labels that fill more are activities, and no marks.
_COST_OF_MISSING = 3  # of finding no peak at all, against the mean irregularity of those that are found
_BLUR_STEPS = 0.7  # of a model, over which its activity is smoothed
_APART_STEPS = 4  # that two guessed moments need lie apart at most, since the mean time between them may hold pauses
_SMOOTHINGS = (0.2, 0.3)  # deviations of a Gaussian, as shares of the mean time between two moments


def with_rates(recordings: list[Recording], rate: float, null_label: str) -> list[Recording]:
    """Turn each recording's total into moments a second, which neither gaps nor resampling change.

    One that counts nothing is Null, and one with no label counts what is simply called `count`.
    """
    pieces = defaultdict(list)
    for recording in recordings:
        pieces[recording.name, recording.subject].append(recording)

    per_second = {}
    for (name, subject), of_one in pieces.items():
        given = np.concatenate([np.zeros(0), *(piece.values for piece in of_one if piece.values is not None)])
        totals = np.unique(given[~np.isnan(given)])
        if len(totals) > 1:
            raise HarjaxError(
                f"data.columns.count: {name} (subject {subject}) has the counts {totals[0]:g} and {totals[1]:g}, and "
                "needs one for all of it. Tell the recordings apart with data.columns.recording."
            )
        if len(totals) and totals[0] < 0:
            raise HarjaxError(f"data.columns.count: {name} has a count of {totals[0]:g}, which is below zero.")
        samples = sum(len(piece.signal) for piece in of_one)
        per_second[name, subject] = totals[0] * rate / samples if len(totals) else np.nan

    def converted(recording: Recording) -> Recording:
        value = per_second[recording.name, recording.subject]
        names = [recording.classes[label] for label in np.unique(recording.labels) if label != UNLABELLED]
        counted = next((name for name in names if caseless(name) != caseless(null_label)), "count")
        labels = np.full(len(recording.signal), UNLABELLED if np.isnan(value) else 0, np.int32)
        values = np.full(len(labels), value, np.float32)
        return replace(recording, labels=labels, classes=[counted if value else null_label], values=values)

    return list(map(converted, recordings))


def _with_null(data: Dataset, null_label: str) -> Dataset:
    if data.null is not None:
        return data
    return replace(data, classes=(*data.classes, null_label), null=len(data.classes))


def _around(data: Dataset, moments: np.ndarray, kinds: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Give labels in which the samples near each moment have its class. Two moments never touch."""
    labels = np.where(is_known, data.null or 0, UNLABELLED).astype(np.int32)
    first, stop = data.spans(data.recording_at(moments)).T
    apart = np.diff(moments, prepend=-np.inf, append=np.inf)
    reach = np.minimum(round(_HALF_WIDTH_SECONDS * data.rate), np.minimum(apart[:-1], apart[1:]) // 2 - 1).clip(0)
    for offset in range(-int(reach.max(initial=0)), int(reach.max(initial=0)) + 1):
        samples = moments + offset
        fits = (abs(offset) <= reach) & (samples >= first) & (samples < stop)
        labels[samples[fits]] = kinds[fits]
    return np.where(is_known, labels, UNLABELLED).astype(np.int32)


def from_marks(data: Dataset, null_label: str) -> Dataset:
    """Take each run of a class for one moment, at its middle. Without a Null, all else in a marked recording is."""
    is_known = data.labels != UNLABELLED
    if data.null is None:
        is_known = np.repeat(np.logical_or.reduceat(is_known, data.bounds[:-1]), np.diff(data.bounds))
    data = _with_null(data, null_label)
    runs = data.stretches()
    runs = runs[~data.is_background(runs[:, 2])]
    if len(runs) and np.diff(runs[:, :2]).sum() > _MOST_MARKED * is_known.sum():
        raise HarjaxError(
            f"unit=count needs marks, which are single labelled rows among {null_label}, and these labels fill their "
            "recordings. To learn from a total for each recording, set data.columns.count."
        )
    moments = (runs[:, 0] + runs[:, 1] - 1) // 2
    values = np.zeros(len(data.labels), np.float32)
    values[moments] = 1
    return replace(data, labels=_around(data, moments, runs[:, 2], is_known), values=values, counted_from="marks")


def _likeliest_moments(series: np.ndarray, count: int) -> np.ndarray:
    """Place so many moments at the highest peaks of a series, smoothed so that they come most regularly."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    period = len(series) / count
    options = []
    for smoothing in _SMOOTHINGS:
        peaks, found = find_peaks(gaussian_filter1d(series, smoothing * period), prominence=0, wlen=max(3 * period, 3))
        peaks = np.sort(peaks[np.argsort(-found["prominences"], kind="stable")[:count]])
        irregularity = np.abs(np.diff(np.log(np.diff(peaks)))).mean() if len(peaks) > 2 else 0.0
        options.append((irregularity + _COST_OF_MISSING * (1 - len(peaks) / count), peaks))
    peaks = min(options, key=lambda option: option[0])[1]

    for _ in range(count - len(peaks)):  # any that are missing go into the longest gaps
        edges = np.concatenate([[0], peaks, [len(series) - 1]])
        gap = int(np.diff(edges).argmax())
        peaks = np.insert(peaks, gap, (edges[gap] + edges[gap + 1]) // 2)
    return peaks


def from_totals(data: Dataset, null_label: str) -> Dataset:
    """Guess where each recording's moments lie, from its own signal and total. Only the totals are ever scored."""
    assert data.values is not None
    values = np.nan_to_num(data.values) / np.float32(data.rate)
    data = _with_null(data, null_label)
    by_kind = sorted(sensors(data.channels), key=lambda sensor: data.channels[sensor[0]].kind != "acc")
    moments = [np.zeros(0, int)]
    for start, stop in data.spans():
        count = round(float(values[start:stop].sum(dtype=float)))
        if count > (stop - start) / 2:
            name = data.names[int(data.recording_at(start))]
            raise HarjaxError(
                f"data.columns.count: {name} has {stop - start:,} samples, too few for {count:,} moments."
            )
        if count:
            magnitude = np.linalg.norm(data.signal[start:stop, by_kind[0]], axis=1)
            moments.append(start + _likeliest_moments(magnitude, count))
    guessed = np.concatenate(moments)
    labels = _around(data, guessed, data.labels[guessed], data.labels != UNLABELLED)
    return replace(data, labels=labels, values=values, counted_from="totals")


def guessed_again(data: Dataset, spans: np.ndarray, middles: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """Give labels in which each span has as many moments as its total, at the highest peaks of a model's activity.

    `middles` has the sample of each of the model's steps in these spans. Labels outside them are of no use.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    assert data.values is not None
    moments = [np.zeros(0, int)]
    kinds = [np.zeros(0, int)]
    for (start, stop), (first, last) in zip(spans, np.searchsorted(middles, spans)):
        count = round(float(data.values[start:stop].sum(dtype=float)))
        marked = data.labels[start:stop][~data.is_background(data.labels[start:stop])]
        if count and len(marked):
            smooth = gaussian_filter1d(activity[first:last], _BLUR_STEPS)
            apart = np.clip(0.5 * (last - first) / count, 1, _APART_STEPS)
            peaks = find_peaks(smooth, distance=apart)[0]
            moments.append(middles[first + np.sort(peaks[np.argsort(-smooth[peaks], kind="stable")[:count]])])
            kinds.append(np.full(len(moments[-1]), marked[0]))
    return _around(data, np.concatenate(moments), np.concatenate(kinds), data.labels != UNLABELLED)


def suggestion(data: Dataset) -> str | None:
    """Give a word of advice if the labels look like marks: many single rows among Null."""
    runs = data.stretches()
    lengths = np.diff(runs[~data.is_background(runs[:, 2]), :2])
    if len(lengths) < _FEWEST_MARKS or np.median(lengths) > _LONGEST_MARK:
        return None
    return "The labels look like marks of single moments. To find and count those, add unit=count."
