"""Choosing a threshold where validation is hard to come by."""

import numpy as np

from harjax.labelling.alarms import Alarms
from harjax.labelling.decoder import decode
from harjax.labelling.scoring import Scoring
from harjax.search.decoding import DecoderScorer, choose_decoding
from harjax.search.ensemble import Rules, Track
from harjax.units.sample import SampleLayout


def test_a_validation_part_with_no_event_does_not_silence_the_detector():
    layout = SampleLayout(5, 5)
    part = layout.part(np.zeros(50_000, np.int32), np.array([[0, 50_000]]), None)
    quiet = np.tile(np.float32([0.97, 0.03]), (len(part.at), 1))
    with_event = quiet[:200].copy()
    with_event[100:110] = 0.1, 0.9

    for alarms in (Alarms(2, (1,)), None):
        rules = Rules(Scoring(2, null=0, rate=50), 1, 100, True, alarms)
        scorer = DecoderScorer(Track(layout, part, quiet), rules)
        decoder = choose_decoding([scorer], rules).decoder(layout, scorer.samples, rules)
        assert decode(decoder, with_event, np.array([200])).labels[105] == 1
