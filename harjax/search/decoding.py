"""Choosing the decoder on validation outputs, with none as a candidate, and then its threshold and its calibration."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harjax.labelling.alarms import SHIFTS, alarm_counts, shifted
from harjax.labelling.calibration import fit_calibration
from harjax.labelling.decoder import Decoded, Decoder, decode
from harjax.labelling.events import event_scores
from harjax.labelling.scoring import Scoring
from harjax.search.ensemble import Rules, Track
from harjax.units.base import Layout

_SEGMENT_WEIGHT = 0.25  # flicker hardly changes a score by sample, but it ruins the segments
_LEAST_GAIN = 0.001  # for which a stronger decoder is preferred
_PIECE = 600  # steps. Pieces are decoded side by side, which is much quicker than one long recording.
_MOST_AHEAD = 4.0  # seconds
_REJECTIONS = np.arange(3, -2.1, -0.5).tolist()  # shifts of the log-odds of everyday motion, from the boldest on
_NO_REJECTION = -20.0
_COST_OF_REJECTION = 0.004  # in accuracy on the taught activities


class Decoding(NamedTuple):
    """A decoder in seconds, so that one can be tried on models with different steps."""

    smoothing: float = 0.0  # the seconds that are averaged
    stickiness: float = 0.0  # the cost of a change of label, in log-probability summed over a second
    boost: float = 0.0  # each class's probability is divided by its share to this power
    shift: float = 0.0  # of the log-odds of the classes that raise an alarm
    rejection: float = 0.0  # the same for the class of everyday motion

    def decoder(self, layout: Layout, shares: np.ndarray, rules: Rules) -> Decoder:
        """Give it for a model with this layout. `shares` is how much of the time each class fills."""
        if self == Decoding():
            return Decoder()
        a_second = rules.scoring.rate / layout.hop
        allowed = min(layout.decoder_steps(rules.max_delay), round(_MOST_AHEAD * a_second))
        gains = tuple(((shares / shares.max()) ** -self.boost).round(4).tolist()) if self.boost else ()
        reach = round(self.smoothing * a_second / 2)
        decoder = Decoder(min(reach, allowed), reach, 0.0, gains)
        if self.stickiness:
            decoder = Decoder(allowed, 0, round(self.stickiness * a_second, 4), gains)
        if self.rejection and rules.everyday is not None:
            decoder = shifted(decoder, [rules.everyday], self.rejection, len(shares))
        return shifted(decoder, rules.alarms.classes, self.shift, len(shares)) if rules.alarms else decoder


_CANDIDATES = [
    Decoding(),
    *(Decoding(smoothing=seconds) for seconds in (0.2, 0.5, 1, 2)),
    *(Decoding(stickiness=cost) for cost in (0.15, 0.4, 1, 2, 4)),
]
UNTESTED = Decoding(smoothing=0.5)  # a mild decoder, for where none can be chosen
_BOOSTS = (0.0, -0.25, 0.25, -0.5)


def largest_decoders(layout: Layout, rate: float, max_delay: int, decodes: bool) -> list[Decoder]:
    """Give the decoders that need the most memory and the most code, of those that may be chosen."""
    rules = Rules(Scoring(1, rate=rate), 1, max_delay, decodes)
    decodings = [max(_CANDIDATES), _CANDIDATES[-1]] if decodes else [Decoding()]
    return [replace(decoding.decoder(layout, np.ones(1), rules), bonus=1.0) for decoding in decodings]


class DecoderScorer:
    """Scores decoders on the outputs for one group of people."""

    def __init__(self, track: Track, rules: Rules) -> None:
        self.track = track
        self._rules = rules
        truth = track.part.truth
        self.samples = np.bincount(truth.true, truth.amount, rules.scoring.classes) + 1
        if rules.everyday is not None:
            self.samples[rules.everyday] = self.samples.max()
        self.hours = float(truth.amount.sum()) / rules.scoring.rate / 3600
        self._scores: dict[Decoder, tuple[float, np.ndarray]] = {}

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Where no label changes inside a recording, the recordings are joined, or the strongest would always win."""
        part = self.track.part
        changes = ((np.diff(part.truth.true) != 0) & (np.diff(part.truth.span) == 0)).any()
        sizes = part.sizes[part.sizes > 0] if changes else [len(part.at)]
        return np.array([len(piece) for size in sizes for piece in np.array_split(range(size), -(-size // _PIECE))])

    def decoded(self, decoding: Decoding) -> Decoded:
        """Give the labels of the outputs."""
        decoder = decoding.decoder(self.track.layout, self.samples, self._rules)
        return decode(decoder, self.track.probabilities, self._sizes)

    def scores(self, decoding: Decoding) -> tuple[float, np.ndarray]:
        """Give the metric with some credit for getting the segments right, and the counts of the events."""
        decoder = decoding.decoder(self.track.layout, self.samples, self._rules)
        if decoder not in self._scores:
            scoring = self._rules.scoring
            truth = self.track.part.truth
            labels = self.decoded(decoding).labels
            score = np.nan_to_num(scoring.unchecked(truth, labels)[scoring.metric], nan=-np.inf)
            events = scoring.events(truth, labels)
            self._scores[decoder] = score + _SEGMENT_WEIGHT * event_scores(events)["segment_f1"], events
        return self._scores[decoder]


def _merit(decoding: Decoding, scorers: Sequence[DecoderScorer]) -> float:
    return float(np.mean([scorer.scores(decoding)[0] for scorer in scorers]))


def _best(candidates: Sequence[Decoding], scorers: Sequence[DecoderScorer]) -> Decoding:
    merits = np.array([_merit(candidate, scorers) for candidate in candidates])
    return candidates[int(np.argmax(merits >= merits.max() - _LEAST_GAIN))]


def within_rate(decoding: Decoding, scorers: Sequence[DecoderScorer], rules: Rules) -> tuple[float, Decoding]:
    """Give the most events that a decoder finds within the allowed false alarms, and the threshold at which it does.

    The threshold is lowered until there are too many. Of those that find the most with the fewest false alarms, the
    middle one is kept, which leaves room on both sides. With no event to find, the model's own threshold stays, unless
    it raises too many.
    """
    assert rules.alarms is not None
    allowed = rules.alarms.an_hour * sum(scorer.hours for scorer in scorers)
    events = 0.0
    merits: dict[float, tuple[float, float]] = {}
    for shift in SHIFTS:
        counts = [
            alarm_counts(scorer.scores(decoding._replace(shift=shift))[1], rules.alarms.classes) for scorer in scorers
        ]
        events, found, false_alarms = np.sum(counts, axis=0).tolist()
        if false_alarms > allowed:
            break
        merits[shift] = found, -false_alarms
    if not merits:
        return 0.0, decoding._replace(shift=SHIFTS[0])
    if not events:
        return 0.0, decoding._replace(shift=min(merits, key=abs))
    best = max(merits.values())
    equally_good = [shift for shift, merit in merits.items() if merit == best]
    return best[0], decoding._replace(shift=equally_good[(len(equally_good) - 1) // 2])


def _with_rejection(decoding: Decoding, scorers: Sequence[DecoderScorer]) -> Decoding:
    """Favour the class of everyday motion as far as the taught activities hardly suffer."""

    def accuracy(rejection: float) -> float:
        right = []
        for scorer in scorers:
            truth = scorer.track.part.truth
            labels = scorer.decoded(decoding._replace(rejection=rejection)).labels
            right.append(np.average(labels[truth.source] == truth.true, weights=truth.amount))
        return float(np.mean(right))

    least = accuracy(_NO_REJECTION) - _COST_OF_REJECTION
    return decoding._replace(rejection=next((each for each in _REJECTIONS if accuracy(each) >= least), _REJECTIONS[-1]))


def choose_decoding(scorers: Sequence[DecoderScorer], rules: Rules) -> Decoding:
    """Give the best decoder, by one scorer for each group of people."""
    decoding = _for_the_labelled(scorers, rules)
    return decoding if rules.everyday is None or rules.alarms else _with_rejection(decoding, scorers)


def _for_the_labelled(scorers: Sequence[DecoderScorer], rules: Rules) -> Decoding:
    """Choose the smoothing and the balance of classes that score best on the labelled data."""
    only_null = all((scorer.track.part.truth.true == rules.scoring.null).all() for scorer in scorers)
    if rules.alarms:
        candidates = [UNTESTED] if only_null else _CANDIDATES[::2]
        options = [within_rate(candidate, scorers, rules) for candidate in candidates]
        return max(options, key=lambda option: (option[0], _merit(option[1], scorers)))[1]
    if not rules.decodes:
        return Decoding()
    if only_null:  # the decoder that hides the most events would win
        return UNTESTED
    decoding = _best(_CANDIDATES, scorers)
    return _best([decoding._replace(boost=boost) for boost in _BOOSTS], scorers)


def calibrated_decoder(decoding: Decoding, scorers: Sequence[DecoderScorer], layout: Layout, rules: Rules) -> Decoder:
    """Give that decoder for a model with this layout, with its calibration."""
    decoder = decoding.decoder(layout, np.sum([scorer.samples for scorer in scorers], axis=0), rules)
    sharpness, bonus = fit_calibration([(scorer.decoded(decoding), scorer.track.part.truth) for scorer in scorers])
    return replace(decoder, sharpness=sharpness, bonus=bonus)
