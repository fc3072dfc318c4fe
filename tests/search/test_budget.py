"""The budget's plan, on a simulated clock."""

from types import SimpleNamespace

import pytest
from helpers import project, swept

from harjax import HarjaxError, load_config
from harjax.config.schema import families
from harjax.runs.records import Outcome
from harjax.search.allowance import Forecast
from harjax.search.budget import Budget
from harjax.search.ensemble import weighted
from harjax.search.history import Tried, best_first, of_family
from harjax.search.plan import CLOSING_SECONDS
from harjax.search.space import Space
from harjax.sweep import refit


class Simulation:
    """Two cores and five folds. Mirroring helps, in x on fold 0 and in y on the others, as does training longer."""

    folds = 5

    def __init__(self, seconds, an_epoch, a_test=0.0):
        config = load_config("best", f"sweep.budget={seconds}", "unit=window")
        spaces = {name: Space(own) for name, own in families(config).items()}
        self.an_epoch = {"resnet": an_epoch, "features": 0.04, "discriminant": 0.1}
        self.clock = 8.0
        self.plan = Budget(config, spaces, lambda: self.clock, self)
        self.histories = [[] for _ in range(5)]
        while proposals := self.plan.next_round(self.histories, range(5)):
            for fold, proposal in proposals.items():
                epochs = proposal.epochs or spaces[proposal.family].config.train.epochs
                right = proposal.point["augment.mirror"] == ("y" if fold else "x")
                value = 0.8 + 0.05 * right + 0.005 * epochs
                outcome = Outcome(fold, "complete", value, [], epochs * self.of(proposal).an_epoch, test_seconds=a_test)
                self.histories[fold].append(Tried(len(self.histories[fold]), proposal, outcome))
                self.clock += (outcome.seconds + 0.25) / 2
        reserves = [own.reserve(history) for own, history in zip(self.plan._allowances, self.histories)]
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


def test_a_large_test_part_is_paid_for_with_fewer_trials():
    small, large = Simulation(120, 0.5), Simulation(120, 0.5, a_test=1.0)
    trials = [sum(map(len, own.histories)) for own in (small, large)]
    assert trials[1] < 0.75 * trials[0] and 90 < large.clock < 123


def test_cheap_trials_teach_each_fold_its_augmentation_and_the_best_screened_are_promoted():
    histories = Simulation(280, 0.5).histories
    assert histories[0][0].proposal.family == "features"
    assert [of_family(own, "resnet")[0].proposal.point["augment.mirror"] for own in histories] == list("xyyyy")

    networks = of_family(histories[0], "resnet")
    screened = [tried for tried in networks if tried.proposal.screening]
    promoted = [tried for tried in networks[1:] if not tried.proposal.screening]
    assert len(screened) > len(promoted) > 1
    assert promoted[0].proposal.point == best_first(screened[:4])[0].proposal.point


def test_a_budget_that_fits_no_trial_says_what_would(tmp_path):
    config = project(tmp_path, model={"name": "lstm"}, train={"epoch_steps": 10**5}, sweep={"budget": 25})
    with pytest.raises(HarjaxError, match=r"not even one trial fits in 25 s.*about \d+ s"):
        swept(config)


def test_a_trial_that_overruns_the_budget_is_given_up_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "overdue", lambda self, histories: len(histories()[0]) > 1)
    run = swept(project(tmp_path, refit=False), {"sweep.budget": 200})
    assert list(run.trials.state) == ["complete", "pruned"] and "no time" in run.trials.reason[1]
    assert run.summary["finished"] and (run.path / "report.html").exists()


@pytest.mark.parametrize(("core_seconds", "kept", "share"), [(60, 3, 2), (18, 3, 0.75), (2, 3, 0.7), (-12, 1, 0.45)])
def test_a_late_sweep_shortens_the_refit_before_it_drops_a_member(core_seconds, kept, share, monkeypatch):
    monkeypatch.setattr(refit, "_lane_seconds", lambda *_: 8.0)
    experiment = SimpleNamespace(config=load_config("best"), info=SimpleNamespace(seeds=1))
    choices = SimpleNamespace(experiment=experiment, folds=[], records={})
    crew = SimpleNamespace(threads=lambda: 2)
    budget = SimpleNamespace(seconds=120, core_seconds=lambda: core_seconds)
    members, found = refit.within_budget(weighted([4, 5, 6], [3, 2, 1]), choices, crew, budget)
    assert list(members.trials) == [4, 5, 6][:kept] and found == pytest.approx(share, abs=0.01)
