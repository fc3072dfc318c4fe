"""The budget's plan, on a simulated clock."""

import numpy as np
import pytest
from helpers import project

from harjax import HarjaxError, load_config, run_sweep
from harjax.config.schema import families
from harjax.runs.records import Choice, TrialRecord
from harjax.runs.selection import ranked
from harjax.search.budget import Budget
from harjax.search.plan import CLOSING_SECONDS, Plan, Running
from harjax.search.space import Space


def choose(records):
    members = [(record.number, 0.25) for record in ranked(records)[:4]]
    return Choice([members] * 5, members)


def simulate(seconds, cost, seed=0):
    """Mirroring in x helps, as does training longer. Gives the records and the seconds of the whole command."""
    config, rng, records, asked, clock = (
        load_config("best", f"sweep.budget={seconds}"),
        np.random.default_rng(seed),
        [],
        {},
        [8],
    )
    spaces = {name: Space(own) for name, own in families(config).items()}
    plan = Budget(config, spaces, records, 0, choose, 1.6)
    plan.spent = lambda: clock[0]
    while proposal := plan.propose(asked, []):
        space, an_epoch = spaces[proposal.family], cost * (1 if proposal.family == "resnet" else 0.15)
        clock[0] += 1
        plan.setups[proposal.family].append(1)
        asked[len(asked)] = proposal
        if not (
            proposal := plan.refine(Running(proposal, 0, proposal.epochs or space.config.train.epochs, an_epoch), [])
        ):
            records.append(TrialRecord(len(records), "pruned", {"family": asked[len(records)].family}))
            continue
        epochs = proposal.epochs or space.config.train.epochs
        params = space.decoded({key: Space._draw(entry, rng) for key, entry in space.entries.items()} | proposal.point)
        value = 0.8 + 0.05 * (params["augment.mirror"] == "x") + 0.005 * epochs + 0.01 * rng.random()
        clock[0] += epochs * an_epoch
        facts = {
            "lanes": [{"validation": {}}],
            "epochs": epochs,
            "seconds": epochs * an_epoch,
            "screening": proposal.screening,
        }
        records.append(TrialRecord(len(records), "complete", {"family": proposal.family} | params, value, **facts))
    return records, clock[0] + 1.2 * sum(
        records[number].seconds for number, _ in choose(records).model
    ) + CLOSING_SECONDS


@pytest.mark.parametrize("seconds", [40, 120, 280, 1000])
@pytest.mark.parametrize("cost", [0.5, 3, 12])
def test_the_budget_is_used_and_not_passed(seconds, cost):
    assert 0.65 * seconds < simulate(seconds, cost)[1] < 1.05 * seconds


def test_cheap_trials_come_first_then_screening_then_the_leaders_in_full():
    records, _ = simulate(280, 2)
    nets = [record for record in records if record.params["family"] == "resnet"]
    screened, full = ([r for r in nets if r.screening == wanted] for wanted in (True, False))
    assert records[0].params["family"] == "features" and nets[0].params["augment.mirror"] == "x"
    assert len(screened) > len(full) > 1 and full[0].epochs > 2 * screened[0].epochs
    assert full[0].params == max((r for r in screened if r.number < full[0].number), key=lambda r: r.value).params
    assert not [record for record in ranked(records) if record.screening]


def test_a_budget_that_fits_no_trial_says_what_would():
    with pytest.raises(HarjaxError, match=r"not even one trial fits in 30 s.*about \d+ s"):
        simulate(30, 200)


def test_the_first_estimate_of_the_time_left_leaves_out_start_up():
    config = load_config("drnn", "sweep={trials: 10, pruner: none}", "refit=false", "split.retrain=false")
    plan = Plan(config, {"drnn": Space(config)}, [])
    left = plan.seconds_left([Running(plan.propose({}, []), 1, 10, 2.0)], 1)
    assert left == pytest.approx(10 * 20, rel=0.15)


def test_a_trial_that_the_budget_leaves_no_epoch_for_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "refine", lambda self, trial, _: None if self.records else trial.proposal)
    run = run_sweep(project(tmp_path, refit=False), {"sweep.trials": 2}, {"sweep.budget": 200})
    assert list(run.trials.state) == ["complete", "pruned"] and "no time" in run.trials.reason[1]
    assert set(run.curves.trial) == {0} and (run.path / "report.html").exists()
