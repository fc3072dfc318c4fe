"""Choosing, on validation outputs, how a count's moments are picked, and a number's smoothing and interval."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.labelling.amounts import CountScoring, NumberScoring
from harjax.labelling.decoder import Decoder, decode, moments_in
from harjax.labelling.parts import Part, concatenated
from harjax.search.ensemble import Rules, Track
from harjax.units.base import Layout

COVERAGE = 0.9  # of a number's interval
_SMOOTHINGS = (0, 1, 2, 4, 8)  # seconds before a sample, over which a number is averaged
_GAPS = (0.07, 0.13, 0.2, 0.27, 0.4, 0.6, 1.0)  # the least seconds between two moments
_BLURS = (0, 0.07)  # seconds
_THRESHOLDS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7)
_FLOORS = (0.02, 0.06, 0.12)  # of the activity that is summed


class _Validation:
    """The outputs on several groups of people, end to end."""

    def __init__(self, tracks: Sequence[Track], rules: Rules) -> None:
        self.part: Part = concatenated([track.part for track in tracks])
        self.probabilities = np.concatenate([track.probabilities for track in tracks])
        self._scoring = rules.scoring

    def answers(self, decoder: Decoder) -> np.ndarray:
        if decoder.null is not None:
            return moments_in(decoder, self.probabilities)
        sizes = self.part.sizes[self.part.sizes > 0]
        return self._scoring.of_decoded(decode(decoder, self.probabilities, sizes))

    def best(self, decoders: Iterable[Decoder]) -> Decoder:
        return max(dict.fromkeys(decoders), key=lambda each: self._scoring.merit(self.part.truth, self.answers(each)))


def _steps(seconds: float, layout: Layout, rules: Rules) -> int:
    return round(seconds * rules.scoring.rate / layout.hop)


def _averaging(layout: Layout, rules: Rules) -> list[Decoder]:
    reaches = [_steps(seconds, layout, rules) for seconds in (_SMOOTHINGS if rules.decodes else [0])]
    return [Decoder(min(reach, layout.decoder_steps(rules.max_delay)), reach) for reach in reaches]


def for_number(tracks: Sequence[Track], rules: Rules) -> Decoder:
    """Give the best smoothing, with a conformal interval: a quantile of the errors on held-out people."""
    scoring = rules.scoring
    assert isinstance(scoring, NumberScoring)
    validation = _Validation(tracks, rules)
    decoder = validation.best(_averaging(tracks[0].layout, rules))
    pairs = scoring.pairs(validation.part.truth, validation.answers(decoder))
    level = min(math.ceil((len(pairs.true) + 1) * COVERAGE) / len(pairs.true), 1)
    distances = scoring.scale.distance(pairs.found, pairs.true)
    return replace(decoder, spread=float(np.quantile(distances, level, weights=pairs.weights, method="inverted_cdf")))


def peak_picking(layout: Layout, rules: Rules, gap: float = _GAPS[-1], blur: float = _BLURS[-1]) -> Decoder:
    """Give a decoder of peaks that answers in time. By default it is the one that needs the most memory."""
    allowed = layout.decoder_steps(rules.max_delay)
    blurred = min(_steps(blur, layout, rules), allowed)
    reach = max(_steps(gap, layout, rules), 1) + blurred
    return Decoder(min(reach, allowed), reach, null=rules.scoring.null, threshold=0.3, blur=blurred)


def _summing(validation: _Validation, scoring: CountScoring) -> Iterator[Decoder]:
    """Give decoders that sum the activity above a floor, each scaled so that the count in all comes out right."""
    truth = validation.part.truth
    pairs = scoring.pairs(truth, np.full(len(validation.part.at), scoring.null))
    outputs, rows = np.unique(truth.source, return_index=True)
    activity = 1 - validation.probabilities[outputs, scoring.null]
    for floor in _FLOORS:
        summed = np.maximum(activity - floor, 0) @ truth.weight[rows]
        if summed > 0 and pairs.true.any():
            for factor in (1, 1.03):
                yield Decoder(
                    null=scoring.null, threshold=floor, per_step=float(factor * pairs.true @ pairs.weights / summed)
                )


def for_count(tracks: Sequence[Track], rules: Rules) -> Decoder:
    """Give the decoder that counts best. It picks peaks, or sums the activity where the peaks are not sharp."""
    assert isinstance(rules.scoring, CountScoring)
    validation = _Validation(tracks, rules)
    shapes = [peak_picking(tracks[0].layout, rules, gap, blur) for gap in _GAPS for blur in _BLURS]
    best = validation.best(replace(shape, threshold=threshold) for shape in shapes for threshold in (0.25, 0.5))
    best = validation.best(replace(best, threshold=threshold) for threshold in _THRESHOLDS)
    best = validation.best(replace(shape, threshold=best.threshold) for shape in shapes)
    return validation.best([best, *_summing(validation, rules.scoring)])


def largest_decoders(layout: Layout, rules: Rules) -> list[Decoder]:
    """Give the decoders that need the most memory, of those that may be chosen for a count or a number."""
    return [peak_picking(layout, rules)] if isinstance(rules.scoring, CountScoring) else _averaging(layout, rules)[-1:]


def decoder_for(tracks: Sequence[Track], rules: Rules) -> Decoder:
    """Choose the decoder of a count or of a number."""
    return (for_count if isinstance(rules.scoring, CountScoring) else for_number)(tracks, rules)
