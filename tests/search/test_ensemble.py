from dataclasses import replace

import numpy as np
import pytest

from harjax.labelling.decision import Decision, Member
from harjax.labelling.decoder import decode
from harjax.labelling.scoring import Scoring
from harjax.search.choice import Chooser, Entry
from harjax.search.decoding import DecoderScorer, Decoding, choose_decoding
from harjax.search.ensemble import Candidate, Rules, Track, choose_members, greedy_weights
from harjax.units.sample import SampleLayout

SCORING = Scoring(4, rate=10.0, by_sample=True)
RULES = Rules(SCORING, 3, 20, True)


def track(labels, noise, seed=0, hop=1):
    layout = SampleLayout(5, hop, 1)
    part = layout.part(labels, np.array([[0, len(labels)]]), None)
    noises = np.random.default_rng(seed).normal(size=(len(part.at), 4))
    scores = np.exp(2 * np.eye(4)[labels[np.minimum(part.at + hop // 2, len(labels) - 1)]] + noise * noises)
    return Track(layout, part, (scores / scores.sum(1, keepdims=True)).astype(np.float32))


def candidates(seed, *noises):
    labels = np.random.default_rng(seed).integers(4, size=2000)
    tracks = [track(labels, noise, 10 * seed + i + 1) for i, noise in enumerate(noises)]
    return np.stack([member.probabilities for member in tracks]), tracks[0].part


@pytest.mark.parametrize("seed", range(5))
def test_independent_errors_are_averaged_away_and_a_useless_model_is_left_out(seed):
    outputs, part = candidates(seed, 1.5, 50, 1.5, 1.5, 1.5)
    truth = part.truth
    weights = greedy_weights(outputs, part, SCORING, 3)
    assert weights.sum() == pytest.approx(1)
    assert np.count_nonzero(weights) == 3
    assert weights[0] > 0 == weights[1]
    alone = (outputs.argmax(2) == truth.true).mean(1).max()
    assert (np.tensordot(weights, outputs, 1).argmax(1) == truth.true).mean() > alone + 0.1


def test_a_model_far_ahead_stays_alone():
    assert list(greedy_weights(*candidates(0, 0.3, 50, 50), SCORING, 3)) == [1, 0, 0]


def test_the_users_metric_chooses_the_members():
    outputs, part = candidates(0, 1.5, 1.5, 1.5)
    outputs[1] = [0.7, 0.1, 0.1, 0.1]
    recall = replace(SCORING, metric="recall", function=lambda matrix: matrix[0, 0] / matrix[0].sum())
    assert [greedy_weights(outputs, part, scoring, 2).argmin() for scoring in (SCORING, recall)] == [1, 2]


@pytest.mark.parametrize(("seconds", "members"), [(0.3, [0]), (20, [0, 1])])
def test_a_member_with_long_steps_joins_only_where_changes_are_rare(seconds, members):
    labels = np.repeat(np.arange(1000) % 4, round(10 * seconds))[:8000]
    both = [Candidate(0, track(labels, 0.8)), Candidate(1, track(labels, 0.8, 1, hop=5))]
    assert choose_members(both, RULES).trials == members


class Group:
    """People on whom each trial has so much noise."""

    def __init__(self, seed, noises):
        labels = np.repeat(np.random.default_rng(seed).integers(4, size=100), 20)
        self.trials = {trial: track(labels, noise, 100 * seed + trial) for trial, noise in noises.items()}

    def part(self, trial):
        return next(iter(self.trials.values())).part

    def probabilities(self, trial):
        return self.trials[trial].probabilities

    def losses(self, members, track, labels):
        return None


def chooser(families, *groups, rules=RULES):
    entries = [Entry(trial, family, None, SampleLayout(5, 1, 1)) for trial, family in enumerate(families)]
    return Chooser(entries, [Group(seed, noises) for seed, noises in enumerate(groups)], rules)


def test_a_trial_that_suits_one_group_alone_is_left_out_where_there_are_others():
    suits, fails = {0: 1.5, 1: 0.5, 2: 1.5}, {0: 1.5, 1: 50, 2: 1.5}
    pairs = RULES._replace(most_members=2)
    assert chooser("abc", suits, rules=pairs).members().trials == [0, 1]
    assert chooser("abc", suits, fails, fails, fails, rules=pairs).members().trials == [0, 2]


def test_trials_of_single_folds_are_blended_with_their_family_standing_in_on_the_others():
    decision = chooser("aaab", {0: 1.5, 1: 1.5, 3: 50}, {2: 1.5, 3: 50}).members()
    assert decision.trials[0] == 0
    assert 3 not in decision.trials
    assert len(decision.trials) > 1


def test_a_decoder_is_not_chosen_on_the_errors_of_another_family():
    clean_alone = chooser("ab", {0: 0.1, 1: 3}, {1: 3}, {1: 3})
    assert clean_alone.completed(Decision((Member(0, 1.0),))).decoder.only_calibrates
    assert not clean_alone.completed(Decision((Member(1, 1.0),))).decoder.only_calibrates


def test_a_decoder_is_chosen_for_flicker_and_none_for_clean_brief_events():
    noisy = track(np.repeat(np.arange(60) % 4, 80), 1.5)
    decoder = choose_decoding([DecoderScorer(noisy, RULES)], RULES).decoder(noisy.layout, np.ones(4), RULES)
    labels = decode(decoder, noisy.probabilities, noisy.part.sizes).labels
    assert np.count_nonzero(np.diff(labels)) < 70
    assert decoder.lag <= RULES.max_delay

    brief = track(np.where(np.arange(4000) % 100 < 2, 1, 0), 0.1)
    assert choose_decoding([DecoderScorer(brief, RULES)], RULES) == Decoding()
