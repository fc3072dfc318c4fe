"""Each fold's sampler and pruner."""

import pytest

from harjax import load_config
from harjax.runs.records import Outcome
from harjax.search.history import Proposal, Tried
from harjax.search.sampling import SHARED_POINTS, Pruner, next_point
from harjax.search.space import Space


@pytest.mark.parametrize("name", ["median", "hyperband"])
def test_a_resumed_pruner_stops_the_same_trials(name):
    config = load_config({"sweep.pruner": name, "train.epochs": 27})

    def lasted(resumed):
        history = []
        pruner = Pruner(config, [])
        for number in range(14):
            pruner = Pruner(config, history) if resumed else pruner
            progress = [epoch / 100 - (number * 7 % 11) for epoch in range(27)]
            stop = pruner.stops_at(number, progress)
            outcome = Outcome(0, "pruned" if stop else "complete", progress[-1], progress[:stop])
            history.append(Tried(number, Proposal("drnn", {}), outcome))
            pruner.end(history[-1])
        return [len(tried.outcome.progress) for tried in history]

    assert lasted(True) == lasted(False)
    assert 27 in lasted(False)
    assert min(lasted(False)) < 10


def test_tpe_begins_with_shared_points_and_then_follows_each_folds_own_scores():
    space = Space(load_config({"model.dropout": 0.5, "sweep.space": {"model.dropout": {"low": 0.0, "high": 0.9}}}))

    def tried(fold, ideal):
        history = []
        for number in range(25):
            point = next_point(space, history, fold)
            outcome = Outcome(fold, "complete", -abs(point["model.dropout"] - ideal))
            history.append(Tried(number, Proposal("drnn", point), outcome))
        return [tried.proposal.point["model.dropout"] for tried in history]

    low, high = tried(0, 0.1), tried(1, 0.8)
    assert low[0] == 0.5
    assert low[:SHARED_POINTS] == high[:SHARED_POINTS]
    assert sorted(low[-11:])[5] < 0.3
    assert sorted(high[-11:])[5] > 0.6
