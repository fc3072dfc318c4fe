"""The plan that trains many settings briefly, and the best few in full."""

import pytest

from harjax import load_config
from harjax.runs.records import Outcome
from harjax.search.history import Tried
from harjax.search.plan import Plan
from harjax.search.space import Space

DROPOUT = "model.dropout"


def plan_of(trials, **keys):
    space = {DROPOUT: {"low": 0.0, "high": 0.9}}
    config = load_config(
        {DROPOUT: 0.5, "train.epochs": 16, "sweep.trials": trials, "sweep.space": space, "sweep.pruner": "screening"}
        | keys
    )
    return Plan(config, {"drnn": Space(config)})


def played(plan, ideal, history=()):
    history = list(history)
    while proposal := plan.propose(0, history):
        history.append(Tried(len(history), proposal, Outcome(0, "complete", -abs(proposal.point[DROPOUT] - ideal))))
    return history


def dropouts(history, screening):
    return [tried.proposal.point[DROPOUT] for tried in history if tried.proposal.screening == screening]


def test_folds_screen_the_same_settings_and_each_trains_its_own_best_in_full():
    low, high = played(plan_of(24), 0.0), played(plan_of(24), 0.9)
    screened = dropouts(low, True)
    assert screened == dropouts(high, True)
    assert len(set(screened)) == 23
    assert dropouts(low, False) == [0.5, *sorted(screened)[:3]]
    assert dropouts(high, False) == [0.5, *sorted(screened, reverse=True)[:3]]
    assert [tried.proposal.epochs for tried in low] == [None, *[1] * 23, None, None, None]


@pytest.mark.parametrize(("trials", "keys"), [(1, {}), (4, {}), (9, {"train.epochs": 1})])
def test_nothing_is_screened_where_that_would_save_nothing(trials, keys):
    history = played(plan_of(trials, **keys), 0.0)
    assert len(dropouts(history, False)) == len(history) == trials


def test_finalists_wait_for_the_last_short_run():
    history = played(plan_of(8), 0.0)[:8]
    assert plan_of(8).propose(0, history) is not None
    assert plan_of(8).propose(0, [*history[:-1], history[-1]._replace(outcome=None)]) is None


def test_more_trials_extend_a_finished_search_and_train_no_setting_twice():
    history = played(plan_of(32), 0.3, played(plan_of(8), 0.3))
    screened, in_full = dropouts(history, True), dropouts(history, False)
    assert len(screened) == 31
    assert len(set(in_full)) == len(in_full)
    assert set(sorted(screened, key=lambda dropout: abs(dropout - 0.3))[:4]) <= set(in_full)


def test_the_forecast_counts_a_short_run_as_a_share_of_a_full_one():
    plan = plan_of(24, refit=False)
    full = 80.0
    spent = full + 23 * full / 16
    assert plan.seconds_left(24, spent / 24, 5) - plan.seconds_left(27, 1.0, 5) == pytest.approx(3 * full)


@pytest.mark.parametrize(("worth_of_x", "mirrors"), [(0.5, ["x", "x", "x"]), (-0.5, ["x", "none", "none"])])
def test_the_best_rival_augmentation_gets_a_full_run_and_stays_if_it_wins(worth_of_x, mirrors):
    plan = plan_of(24, **{"sweep.space": {DROPOUT: {"low": 0.0, "high": 0.9}, "augment.mirror": ["none", "x", "y"]}})
    history = []
    while proposal := plan.propose(0, history):
        worth = {"none": 0.0, "x": -0.1 if proposal.screening else worth_of_x, "y": -1.0}
        value = worth[proposal.point["augment.mirror"]] - proposal.point[DROPOUT] / 100
        history.append(Tried(len(history), proposal, Outcome(0, "complete", value)))

    assert [tried.proposal.point["augment.mirror"] for tried in history[24:]] == mirrors
    assert max(dropouts(history[24:], False)) < sorted(dropouts(history, True))[8]
