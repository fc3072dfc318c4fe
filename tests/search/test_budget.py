"""The budget's plan, on a simulated clock."""

from types import SimpleNamespace

import pytest
from helpers import project, swept

from harjax import HarjaxError, load_config
from harjax.config.schema import families
from harjax.runs.records import Outcome
from harjax.search.budget import Budget
from harjax.search.costs import CLOSING_SECONDS, Forecast
from harjax.search.ensemble import weighted
from harjax.search.history import Tried, best_first, of_family
from harjax.search.plan import Plan
from harjax.search.portfolio import opening
from harjax.search.space import Space
from harjax.sweep import refit

AUGMENTATIONS = {"augment.mirror": ["none", "x", "y", "z"], "augment.rotation": [20, 60, 180]}
RATES = {"train.learning_rate": {"low": 5e-3, "high": 0.02}}
WITHOUT_A_PORTFOLIO = {
    "sweep.space": AUGMENTATIONS | {"input.invariants": [False, True]} | RATES,
    "sweep.families": {
        "features": {"train.epochs": 6, "space": AUGMENTATIONS | {"model.dropout": {"low": 0.1, "high": 0.5}}},
        "discriminant": {"space": AUGMENTATIONS},
    },
}


class Simulation:
    """Two cores and five folds. Mirroring helps, in x on fold 0 and in y on the others, as does training longer."""

    folds = 5

    def __init__(self, seconds, an_epoch, a_test=0.0, rounds=10_000, keys=(WITHOUT_A_PORTFOLIO,)):
        config = load_config("best", f"sweep.budget={seconds}", "unit=window", *keys)
        spaces = {name: Space(family) for name, family in families(config).items()}
        self.an_epoch = {name: an_epoch if not space.cheap else 0.04 for name, space in spaces.items()}
        self.an_epoch |= {name: 0.1 for name, space in spaces.items() if not space.config.model.has_epochs}
        self.clock = 8.0
        budget = Budget(config, spaces, lambda: self.clock, self)
        self.plan = Plan(config, spaces, opening(config, spaces), budget, crosses=True)
        self.histories = [[] for _ in range(5)]
        while len(self.histories[0]) < rounds and (proposals := self.plan.next_round(self.histories)):
            for fold, proposal in proposals.items():
                epochs = proposal.epochs or spaces[proposal.family].full_epochs(proposal.point)
                right = proposal.point.get("augment.mirror") == ("y" if fold else "x")
                value = 0.8 + 0.05 * right + 0.005 * epochs
                seconds = epochs * self.of(proposal).an_epoch
                further = seconds if proposal.crossing == "pairs" else 0.0
                outcome = Outcome(fold, "complete", value, [], seconds, test_seconds=a_test, crossing_seconds=further)
                self.histories[fold].append(Tried(len(self.histories[fold]), proposal, outcome))
                self.clock += (seconds + further + 0.25) / 2
        reserves = map(self.plan.budget.reserve, self.histories)
        self.clock += sum(reserves) / 2 + CLOSING_SECONDS

    def threads(self):
        return 2

    def of(self, proposal):
        return Forecast(proposal.family, self.an_epoch[proposal.family], 0.0)

    def growth(self, proposal):
        return 1.0

    def finish_side_work(self):
        pass


@pytest.mark.parametrize("seconds", [40, 120, pytest.param(400, marks=pytest.mark.long)])
@pytest.mark.parametrize("an_epoch", [0.2, 1, 4])
def test_the_budget_is_used_and_not_passed(seconds, an_epoch):
    assert 0.75 * seconds < Simulation(seconds, an_epoch).clock < 1.02 * seconds


@pytest.mark.parametrize("unit", ["window", "sample", "take"])
@pytest.mark.parametrize("seconds", [30, 70, 200])
def test_a_portfolio_keeps_to_the_budget_and_is_shared_by_all_folds(unit, seconds):
    simulation = Simulation(seconds, 0.8, keys=[f"unit={unit}"])
    assert simulation.clock < 1.02 * seconds

    order = [entry.setting for entry in simulation.plan.portfolio]
    shared = [tried.proposal for tried in simulation.histories[0] if tried.proposal.crossing != "none"]
    opening = [proposal for proposal in shared if proposal.setting in order]
    places = [order.index(proposal.setting) for proposal in opening]
    assert places == sorted(set(places))
    assert places[:2] == [0, 1]
    for history in simulation.histories:
        assert [tried.proposal for tried in history[: len(opening)]] == opening


def test_a_short_budget_passes_over_a_network_unless_it_has_finer_steps():
    def families_run(unit):
        history = Simulation(40, 3, keys=[f"unit={unit}"]).histories[0]
        return {tried.proposal.family: tried.proposal.epochs for tried in history}

    assert "resnet" not in families_run("window")
    assert "phases" in families_run("window")
    assert families_run("sample")["multiscale"] < 4


def test_the_cheapest_entry_goes_first_if_there_is_no_time_for_the_portfolios_first():
    simulation = Simulation(30, 3, rounds=0, keys=[])
    simulation.an_epoch |= {"outline": 9.0, "phases": 0.01}
    assert simulation.plan.next_round(simulation.histories)[0].family == "phases"


@pytest.mark.parametrize("sampler", ["grid", "one_at_a_time", "random", "tpe"])
@pytest.mark.parametrize("seconds", range(30, 130, 7))
def test_any_sampler_under_any_budget_ends_in_time_with_a_full_trial_on_each_fold(sampler, seconds):
    space = "sweep.space={augment.mirror: [none, x, y], model.blocks: [3, 2]}"
    simulation = Simulation(seconds, 0.8, keys=[space, f"sweep.sampler={sampler}"])
    assert simulation.clock < 1.02 * seconds
    for history in simulation.histories:
        assert not history[0].proposal.screening


def test_a_large_test_part_is_paid_for_with_fewer_trials():
    small, large = Simulation(120, 0.5), Simulation(120, 0.5, a_test=1.0)
    trials = [sum(map(len, simulated.histories)) for simulated in (small, large)]
    assert trials[1] < 0.75 * trials[0]
    assert 90 < large.clock < 123


def test_cheap_trials_teach_each_fold_its_augmentation_and_the_best_screened_are_promoted():
    histories = Simulation(280, 0.5).histories
    assert histories[0][0].proposal.family == "features"
    assert [of_family(history, "resnet")[-1].proposal.point["augment.mirror"] for history in histories] == list("xyyyy")

    networks = of_family(histories[0], "resnet")
    screened = [tried for tried in networks if tried.proposal.screening]
    promoted = [tried for tried in networks[1:] if not tried.proposal.screening]
    assert len(screened) > len(promoted) > 1
    assert promoted[0].proposal.point == best_first(screened[:8])[0].proposal.point | {"augment.mirror": "x"}


def test_what_needs_no_score_is_shared_by_all_folds():
    histories = Simulation(280, 0.5).histories
    opening = [[tried.proposal for tried in history if tried.proposal.crossing != "none"] for history in histories]
    assert all(proposals == opening[0] for proposals in opening)
    assert {proposal.family for proposal in opening[0]} == {"features", "discriminant", "resnet"}

    screened = [[tried.proposal for tried in history if tried.proposal.screening][:20] for history in histories]
    assert len(screened[0]) == 20
    assert all(proposals == screened[0] for proposals in screened)


@pytest.mark.parametrize(("seconds", "crossing"), [(200, "folds"), (2000, "pairs")])
def test_a_costly_family_gets_further_lanes_only_where_they_take_little_of_the_budget(seconds, crossing):
    history = Simulation(seconds, 1, rounds=20).histories[0]
    assert history[0].proposal.crossing == "pairs"
    assert of_family(history, "resnet")[0].proposal.crossing == crossing


def test_a_costly_family_that_can_run_only_once_has_the_augmentation_that_its_fold_learnt():
    firsts = [of_family(history, "resnet")[0].proposal for history in Simulation(80, 2).histories]
    assert [proposal.point["augment.mirror"] for proposal in firsts] == list("xyyyy")
    assert {proposal.crossing for proposal in firsts} == {"none"}


def test_a_budget_that_fits_no_trial_says_what_would(tmp_path):
    config = project(tmp_path, model={"name": "lstm"}, train={"epoch_steps": 10**5}, sweep={"budget": 25})
    with pytest.raises(HarjaxError, match=r"not even one trial fits in 25 s.*about \d+ s"):
        swept(config)


def test_a_trial_that_overruns_the_budget_is_given_up_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "overdue", lambda self, histories: len(histories()[0]) > 1)
    run = swept(project(tmp_path, refit=False), {"sweep.budget": 200})
    assert list(run.trials.state) == ["complete", "pruned"]
    assert "no time" in run.trials.reason[1]
    assert run.summary["finished"]
    assert (run.path / "report.html").exists()


@pytest.mark.parametrize(("core_seconds", "kept", "share"), [(60, 3, 2.5), (18, 3, 0.75), (2, 3, 0.7), (-12, 1, 0.45)])
def test_a_late_sweep_shortens_the_refit_before_it_drops_a_member(core_seconds, kept, share, monkeypatch):
    monkeypatch.setattr(refit, "_refit_seconds", lambda *_: 8.0)
    experiment = SimpleNamespace(config=load_config("best"), info=SimpleNamespace(seeds=1))
    choices = SimpleNamespace(experiment=experiment, members_of_folds=[], recipe=lambda _: experiment.config)
    costs = SimpleNamespace(forecasts=SimpleNamespace(threads=lambda: 2))
    budget = SimpleNamespace(seconds=120, spent=lambda: 0.0, core_seconds=lambda: core_seconds, costs=costs)
    members, found = refit.within_budget(weighted([4, 5, 6], [3, 2, 1]), choices, budget)
    assert list(members.trials) == [4, 5, 6][:kept]
    assert found == pytest.approx(share, abs=0.01)
