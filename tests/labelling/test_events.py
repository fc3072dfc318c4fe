import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from harjax.labelling.events import describe_events, event_counts
from harjax.units.sample import SampleLayout

RATE = 10


def scored(true, labels):
    truth = SampleLayout(0, 1).part(np.array(true), np.array([[0, len(true)]]), None).truth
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


def test_one_predicted_event_finds_one_true_event():
    steps = marked(*((at, at + 2) for at in range(100, 200, 10)))
    found = scored(steps, marked((100, 200)))
    assert (found["events"], found["found"], found["false_alarms"]) == (10, 1, 0)


@pytest.mark.parametrize("seed", range(20))
def test_the_events_found_are_a_largest_matching(seed):
    rng = np.random.default_rng(seed)
    true, labels = (np.repeat(np.arange(60) % 2, rng.multinomial(540, np.ones(60) / 60) + 1) for _ in range(2))
    events, guesses = (np.flatnonzero(np.diff(np.r_[0, each, 0])).reshape(-1, 2) for each in (true, labels))
    near = (guesses[:, None, 0] < events[None, :, 1] + 5) & (guesses[:, None, 1] > events[None, :, 0] - 5)
    assert scored(true, labels)["found"] == (maximum_bipartite_matching(csr_array(near)) >= 0).sum()


def test_an_onset_is_measured_only_where_labelled_time_comes_before_it():
    true = marked((100, 150), (1000, 1050))
    true[900:1000] = -1
    assert scored(true, marked((104, 150), (950, 1050)))["onset_error_seconds"] == pytest.approx(0.4)
    true[:100] = -1
    assert scored(true, marked((104, 150), (950, 1050)))["onset_error_seconds"] is None
