"""Scoring numbers and counts. Both come down to pairs of a true amount and a predicted one."""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harjax.data.target import Classes, Scale
from harjax.labelling.decoder import Decoded, Decoder, moments_in
from harjax.labelling.parts import Part, Truth, numbered
from harjax.labelling.scoring import Scoring

SPAN_SECONDS = 30  # over which a count is compared, so that too many in one place cannot hide too few in another
TOLERANCE_SECONDS = 0.15  # between a moment and the mark that it is taken for
_TIMING_WEIGHT = 0.1  # of the F1 of the moments, beside the count, when choosing
_REMEMBERED = 4  # parts, whose truth is kept ready
_UNTUNED_GAP_SECONDS = 0.2
UNTUNED_THRESHOLD = 0.3


class Pairs(NamedTuple):
    """A number for each sample, window or take, or a count for each span."""

    samples: np.ndarray  # where each lies in the dataset
    true: np.ndarray
    found: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class AmountScoring(Scoring):
    """What the scoring of numbers and of counts have in common."""

    values: np.ndarray | None = field(default=None, compare=False, repr=False)  # the dataset's, while a sweep runs

    def with_values(self, values: np.ndarray | None) -> Scoring:
        return replace(self, values=values)

    def counts(self, subjects: np.ndarray, truth: Truth, labels: np.ndarray) -> np.ndarray:
        return np.zeros((0, 4), int)

    def scores(self, truth: Truth, labels: np.ndarray) -> dict[str, float]:
        return self.unchecked(truth, labels)

    @cached_property
    def _sums(self) -> np.ndarray:
        assert self.values is not None
        return np.append(0, np.cumsum(np.nan_to_num(self.values), dtype=np.float64))

    def pairs(self, truth: Truth, answers: np.ndarray) -> Pairs:
        """Give what the scores compare."""
        raise NotImplementedError


def number_scores(pairs: Pairs) -> dict[str, float]:
    """Give the mean absolute error, its root mean square, R², and the bias. R² is 0 where the truth never varies."""
    errors = pairs.found - pairs.true
    squared = np.average(errors**2, weights=pairs.weights)
    variance = np.average((pairs.true - np.average(pairs.true, weights=pairs.weights)) ** 2, weights=pairs.weights)
    return {
        "mae": float(np.average(np.abs(errors), weights=pairs.weights)),
        "rmse": float(np.sqrt(squared)),
        "r2": float(1 - squared / variance) if np.ptp(pairs.true) else 0.0,
        "bias": float(np.average(errors, weights=pairs.weights)),
    }


@dataclass(frozen=True)
class NumberScoring(AmountScoring):
    """Scores predicted numbers by their errors."""

    scale: Scale = field(default_factory=lambda: Scale("", (), False))
    window: int = 1  # the samples over whose values the truth of a window is the mean

    @property
    def names(self) -> tuple[str, ...]:
        return "mae", "rmse", "r2", "bias"

    def answers(self, probabilities: np.ndarray, part: Part) -> np.ndarray:
        return self.scale.values(probabilities)

    def of_decoded(self, decoded: Decoded) -> np.ndarray:
        return self.scale.values(decoded.probabilities)

    @cached_property
    def _known(self) -> np.ndarray:
        assert self.values is not None
        return np.append(0, np.cumsum(~np.isnan(self.values)))

    def pairs(self, truth: Truth, answers: np.ndarray) -> Pairs:
        assert self.values is not None
        row, place = numbered(truth.size)
        samples = truth.samples[row] + place
        true = self.values[samples].astype(float)
        if self.window > 1:
            starts = samples + 1 - self.window
            true = (self._sums[samples + 1] - self._sums[starts]) / (self._known[samples + 1] - self._known[starts])
        return Pairs(samples, true, answers[truth.source[row]].astype(float), truth.weight[row])

    def unchecked(self, truth: Truth, labels: np.ndarray) -> dict[str, float]:
        return number_scores(self.pairs(truth, labels))

    def merit(self, truth: Truth, answers: np.ndarray) -> float:
        """Give a score of which higher is better.

        An error counts as a share of the truth's own deviation, or of a bin if that is larger.
        """
        pairs = self.pairs(truth, answers)
        score = number_scores(pairs)[self.metric]
        return score if self.sign > 0 else -score / max(float(pairs.true.std()), np.diff(self.scale.centres).max())


def _matched(marks: np.ndarray, moments: np.ndarray, tolerance: float) -> int:
    """Count the marks that are the nearest of some moment, and near enough. Both arrays are in order."""
    if not len(marks) or not len(moments):
        return 0
    nearest = np.searchsorted((marks[1:] + marks[:-1]) / 2, moments)
    return len(np.unique(nearest[np.abs(marks[nearest] - moments) <= tolerance]))


class _Counted:
    """What a part's truth holds, worked out once for all the labels that are scored against it."""

    def __init__(self, truth: Truth, sums: np.ndarray, span_samples: float | None) -> None:
        """`sums` is the number of moments before each sample. Without `span_samples`, each stretch is one span."""
        self.truth = truth
        self.outputs, self.rows = np.unique(truth.source, return_index=True)  # the first row of each step
        self.middles = (truth.at + np.bincount(truth.source, truth.size).astype(int)[truth.source] // 2)[self.rows]
        self.true = sums[truth.samples + truth.size] - sums[truth.samples]

        firsts = np.flatnonzero(np.diff(truth.span, prepend=-1))
        self.stretch = numbered(np.diff(firsts, append=len(truth.span)))[0]
        self.span = self.stretch
        if span_samples:  # the last span of a stretch is between a half and one and a half of the others
            place = (truth.at - truth.at[firsts][self.stretch]) / span_samples
            counts = np.maximum(np.rint(np.maximum.reduceat(place, firsts)), 1).astype(int)
            span = (np.cumsum(counts) - counts)[self.stretch] + np.minimum(place.astype(int), counts[self.stretch] - 1)
            self.span = np.unique(span, return_inverse=True)[1]
        self.firsts = np.flatnonzero(np.diff(self.span, prepend=-1))  # the first row of each span
        self.totals = np.bincount(self.stretch, self.true)

        self.holding = np.flatnonzero(self.true > 0)  # rows
        samples = truth.samples[self.holding]
        self.marks = np.searchsorted(sums, sums[samples] + 0.5) - 1 + truth.at[self.holding] - samples


@dataclass(frozen=True)
class CountScoring(AmountScoring):
    """Scores counts over short spans and whole recordings, and the timing of their moments."""

    has_marks: bool = True  # or else only each recording's total is known

    @property
    def names(self) -> tuple[str, ...]:
        return ("miscount", "total_error", "moment_f1") if self.has_marks else ("miscount", "total_error")

    def answers(self, probabilities: np.ndarray, part: Part) -> np.ndarray:
        hop = max(float(np.median(np.diff(part.at[:1000], append=part.at[:1000][-1] + 1))), 1)
        gap = max(round(_UNTUNED_GAP_SECONDS * self.rate / hop), 1)
        return moments_in(Decoder(gap, gap, null=self.null, threshold=UNTUNED_THRESHOLD), probabilities)

    @cached_property
    def _latest(self) -> deque[_Counted]:
        return deque(maxlen=_REMEMBERED)

    def _counted(self, truth: Truth) -> _Counted:
        counted = next((each for each in list(self._latest) if each.truth is truth), None)
        if counted is None:
            counted = _Counted(truth, self._sums, SPAN_SECONDS * self.rate if self.has_marks else None)
            self._latest.append(counted)
        return counted

    def pairs(self, truth: Truth, answers: np.ndarray) -> Pairs:
        counted = self._counted(truth)
        found = np.bincount(counted.span[counted.rows], answers[counted.outputs] != self.null)
        true = np.bincount(counted.span, counted.true).round(3)
        return Pairs(
            truth.samples[counted.firsts],
            true,
            np.pad(found, (0, len(true) - len(found))),
            truth.weight[counted.firsts],
        )

    def _moment_f1(self, counted: _Counted, steps: np.ndarray, kinds: np.ndarray) -> float:
        """Give the F1 of the moments at these steps, each of which must be near a mark of its own kind."""
        marked = counted.truth.true[counted.holding]
        tolerance = TOLERANCE_SECONDS * self.rate
        hits = 0
        for kind in np.unique(kinds):
            hits += _matched(counted.marks[marked == kind], counted.middles[steps[kinds == kind]], tolerance)
        return 2 * hits / max(len(marked) + len(steps), 1)

    def unchecked(self, truth: Truth, labels: np.ndarray) -> dict[str, float]:
        counted = self._counted(truth)
        steps = np.flatnonzero(labels[counted.outputs] != self.null)
        kinds = labels[counted.outputs[steps]]

        def by_span_and_kind(rows: np.ndarray, kinds: np.ndarray, amounts: np.ndarray | int) -> np.ndarray:
            cells = self.classes * counted.span[rows]
            if self.has_marks:  # a total is of all kinds together
                cells = cells + kinds
            return np.bincount(cells, amounts * truth.weight[rows], self.classes * len(counted.firsts))

        true = by_span_and_kind(counted.holding, truth.true[counted.holding], counted.true[counted.holding])
        found = by_span_and_kind(counted.rows[steps], kinds, 1)
        totals = np.bincount(counted.stretch[counted.rows[steps]], minlength=len(counted.totals))
        scores = {
            "miscount": float(np.abs(found - true).sum() / max(true.sum(), 1)),
            "total_error": float(np.mean(np.abs(totals - counted.totals) / np.maximum(counted.totals, 1))),
        }
        if self.has_marks:
            scores["moment_f1"] = self._moment_f1(counted, steps, kinds)
        return scores

    def merit(self, truth: Truth, answers: np.ndarray) -> float:
        scores = self.unchecked(truth, answers)
        return self.sign * scores[self.metric] + _TIMING_WEIGHT * scores.get("moment_f1", 0.0)


def scoring_of(target: Classes, rate: float = 1.0, window: int = 1, **options: Any) -> Scoring:
    """Give the scoring of a target. `window` is the length of those that are scored, and the options are its fields."""
    options |= {"unscored": target.unscored, "null": target.null, "rate": rate}
    if target.scale:
        options.setdefault("metric", "mae")
        return NumberScoring(target.outputs, scale=target.scale, window=window, **options)
    if target.counted_from:
        options.setdefault("metric", "miscount")
        return CountScoring(target.outputs, has_marks=target.counted_from == "marks", **options)
    return Scoring(target.outputs, **options)


def agreement(pairs: Pairs) -> dict[str, float]:
    """Give the bias, and Bland and Altman's limits within which 95% of the errors lie if they are normal."""
    errors = pairs.found - pairs.true
    bias = float(np.average(errors, weights=pairs.weights))
    deviation = float(np.sqrt(np.average((errors - bias) ** 2, weights=pairs.weights)))
    return {"bias": bias, "lower_limit": bias - 1.96 * deviation, "upper_limit": bias + 1.96 * deviation}
