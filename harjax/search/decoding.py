"""Choosing the decoder on validation outputs, with none as a candidate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.labelling.decoder import Decoder, decode
from harjax.labelling.events import event_scores
from harjax.labelling.layout import Layout
from harjax.search.ensemble import Rules, Track

_SEGMENT_WEIGHT = 0.25  # flicker hardly changes a score by sample, but it ruins the segments
_LEAST_GAIN = 0.001  # for which a stronger decoder is preferred
_PIECE = 600  # steps. Pieces are decoded side by side, which is much quicker than one long recording.
_MOST_AHEAD = 4.0  # seconds


class Strength(NamedTuple):
    """A decoder in seconds, so that one can be tried on models with different steps."""

    smoothing: float = 0.0  # the seconds that are averaged
    stickiness: float = 0.0  # the cost of a change of label, in log-probability summed over a second
    boost: float = 0.0  # each class's probability is divided by its share to this power

    def decoder(self, layout: Layout, shares: np.ndarray, rules: Rules) -> Decoder:
        """Give it for a model with this layout. `shares` is how much of the time each class fills."""
        a_second = rules.scoring.rate / layout.hop
        allowed = min(layout.decoder_steps(rules.max_delay), round(_MOST_AHEAD * a_second))
        gains = tuple(((shares / shares.max()) ** -self.boost).round(4).tolist()) if self.boost else ()
        if self.stickiness:
            return Decoder(allowed, 0, round(self.stickiness * a_second, 4), gains)
        reach = round(self.smoothing * a_second / 2)
        return Decoder(min(reach, allowed), reach, 0.0, gains)


_CANDIDATES = [
    Strength(),
    *(Strength(smoothing=seconds) for seconds in (0.2, 0.5, 1, 2)),
    *(Strength(stickiness=cost) for cost in (0.15, 0.4, 1, 2, 4)),
]
_BOOSTS = (0.0, -0.25, 0.25, -0.5)


class Judge:
    """Scores decoders on one fold's validation outputs."""

    def __init__(self, track: Track, rules: Rules) -> None:
        self._track = track
        self._rules = rules
        truth = track.part.truth
        self.samples = np.bincount(truth.true, truth.size, rules.scoring.classes) + 1
        self._merits: dict[Decoder, float] = {}

        # Where no label changes inside a recording, the recordings are joined, or the strongest would always win.
        changes = ((np.diff(truth.true) != 0) & (np.diff(truth.span) == 0)).any()
        sizes = track.part.sizes if changes else [len(track.part.at)]
        self._sizes = np.array([len(own) for size in sizes for own in np.array_split(range(size), -(-size // _PIECE))])

    def merit(self, strength: Strength) -> float:
        """Give the metric of the decoded labels, with some credit for getting the segments right."""
        decoder = strength.decoder(self._track.layout, self.samples, self._rules)
        if decoder not in self._merits:
            scoring = self._rules.scoring
            truth = self._track.part.truth
            labels = decode(decoder, self._track.probabilities, self._sizes).labels
            score = np.nan_to_num(scoring.unchecked(truth, labels)[scoring.metric], nan=-np.inf)
            self._merits[decoder] = score + _SEGMENT_WEIGHT * event_scores(scoring.events(truth, labels))["segment_f1"]
        return self._merits[decoder]


def _best(candidates: Sequence[Strength], judges: Sequence[Judge]) -> Strength:
    merits = np.array([np.mean([judge.merit(candidate) for judge in judges]) for candidate in candidates])
    return candidates[int(np.argmax(merits >= merits.max() - _LEAST_GAIN))]


def choose_decoder(judges: Sequence[Judge], layout: Layout, rules: Rules) -> Decoder:
    """Give the decoder for a model with this layout. A fold passes its own judge, and `model/` those of all folds."""
    strength = _best(_CANDIDATES, judges)
    strength = _best([strength._replace(boost=boost) for boost in _BOOSTS], judges)
    return strength.decoder(layout, np.sum([judge.samples for judge in judges], axis=0), rules)
