import numpy as np
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from harjax.labelling.events import describe_events, event_counts
from harjax.labelling.layout import Layout
from harjax.labelling.parts import part_of

RATE = 10


def scored(true, labels):
    truth = part_of(np.array(true), np.array([[0, len(true)]]), Layout("sample", 0, 1), None).truth
    counts = event_counts(truth, np.array(labels)[truth.source], 2, 0, RATE)
    return describe_events(counts, ["Null", "fall"], 0, RATE, len(true))


def marked(*events):
    labels = np.zeros(36_000, int)
    for start, stop in events:
        labels[start:stop] = 1
    return labels


@pytest.mark.parametrize("seed", range(10))
def test_events_found_and_false_alarms_equal_timescorings(seed):
    rng = np.random.default_rng(seed)
    starts = np.arange(100, 35_000, 200)
    true = marked(*((at, at + rng.integers(3, 30)) for at in starts if rng.random() < 0.6))
    guesses = (at + rng.integers(-30, 40) for at in starts if rng.random() < 0.7)
    labels = marked(*((at, at + rng.integers(2, 25)) for at in guesses))

    rules = EventScoring.Parameters(0.5, 0.5, minOverlap=0, maxEventDuration=3600, minDurationBetweenEvents=0)
    theirs = EventScoring(Annotation(true > 0, RATE), Annotation(labels > 0, RATE), rules)
    ours = scored(true, labels)
    assert (ours["events"], ours["found"], ours["false_alarms"]) == (theirs.refTrue, theirs.tp, theirs.fp)
    assert (ours["false_alarms_an_hour"], ours["event_f1"]) == pytest.approx((theirs.fpRate / 24, theirs.f1))


def test_splitting_and_merging_cost_segmental_f1_and_lateness_is_the_error_of_onset():
    two = marked((100, 150), (160, 210))
    one = marked((100, 210))
    assert scored(two, two)["segment_f1"] == 1
    assert scored(one, two)["segment_f1"] == scored(two, one)["segment_f1"] == pytest.approx(2 / 3)
    assert scored(one, marked((103, 210)))["classes"]["fall"]["onset_error_seconds"] == pytest.approx(0.3)
