"""Fold 0's test people validate and train the other folds. Their labels must not reach what fold 0 predicts."""

import pandas as pd
import pytest
from helpers import synthetic
from sklearn.metrics import f1_score

from harjax import load_run
from harjax.analysis import report
from harjax.sweep.experiment import prepare
from harjax.sweep.job import run_experiment
from harjax.training import calls
from harjax.training.states import LaneCost
from harjax.training.trainer import Advanced, Trainer
from harjax.workers.threads import ThreadPool

SHORT = ["split.folds=3", "refit=false", "wandb.mode=disabled", "train.epoch_steps=8", "train.batch_size=8"]
DRNN = [*SHORT, "model.units=8", "model.layers=1", "train.truncation=20", "train.epochs=4"]
BEST = [
    *SHORT,
    *("model.blocks=1", "model.filters=4", "model.resolution=16", "input.invariants=false", "window.seconds=0.4"),
    "sweep.families.multiscale.model={filters: 4, dilations: [1, 2], crop: 8}",
    "sweep.families.slow_mlp.model.dense=8",
    *(f"sweep.families.{name}=null" for name in ("hydra", "phases_mlp")),
    "train.epochs=4",
]


class FakeClock(ThreadPool):
    """Each epoch of a lane takes a fixed time, and nothing else takes any."""

    slice_seconds = 0.0

    def __init__(self, experiment):
        super().__init__(Trainer(experiment.data, experiment.crossed.lanes, experiment.info.scoring))
        self.slices = []

    def now(self):
        return sum(self.slices) / 2

    def submit(self, function, *arguments):
        def timed(trainer, *arguments):
            found = function(trainer, *arguments)
            if function is calls.forecast:
                return LaneCost(0.25, 0.0) if arguments[0].recipe.model.summary else LaneCost(1.0, 4.0)
            if isinstance(found, Advanced):
                self.slices.append(0.25 if arguments[0].recipe.model.summary else 1.0)
                return found._replace(seconds=0.25 if arguments[0].recipe.model.summary else 1.0, setup_seconds=0.0)
            return found._replace(seconds=0.0) if isinstance(found, calls.Scored | calls.Crossed) else found

        return super().submit(timed, *arguments)


def sweep(config, keys, frame, folder):
    experiment = prepare(config, (*keys, {"output": folder}), frame, None)
    pool = FakeClock(experiment)
    return load_run(run_experiment(experiment, pool.now, lambda _: pool))


def on_fold(run, fold):
    """What the fold trained, and how far."""
    outcomes = [(record, record.on(fold)) for record in run._stored.records if fold in record.folds]
    return [(record.params, record.planned_epochs, outcome.state, outcome.progress) for record, outcome in outcomes]


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        pytest.param("drnn", [*DRNN, "sweep.trials=8"], marks=pytest.mark.xdist_group("drnn leak"), id="drnn"),
        pytest.param(
            "drnn",
            [*DRNN, "sweep={sampler: tpe, pruner: median, trials: 8}"],
            marks=pytest.mark.xdist_group("drnn leak"),
            id="tpe and pruning",
        ),
        pytest.param("best", [*BEST, "sweep.trials=7"], marks=pytest.mark.xdist_group("best leak"), id="best"),
        pytest.param("best", [*BEST, "sweep.budget=90"], marks=pytest.mark.long, id="a budget"),
        pytest.param("best", [*BEST, "split.folds=5", "sweep.budget=200"], marks=pytest.mark.long, id="ten lanes"),
        pytest.param("best", [*BEST, "sweep={sampler: random, trials: 7}"], marks=pytest.mark.long, id="random"),
    ],
)
def test_swapping_the_labels_of_a_folds_test_people_changes_nothing_of_that_fold(config, keys, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda runs: None)
    frame = synthetic(list("abcdef"), length=120, noise=1.2)
    first = sweep(config, keys, frame, tmp_path / "first")
    theirs = frame.subject.isin(first.summary["folds"][0]["test"])
    swapped = frame.label.mask(theirs, frame.label.map({"sit": "walk", "walk": "run", "run": "sit"}))
    second = sweep(config, keys, frame.assign(label=swapped), tmp_path / "second")

    ours, changed = (run.predictions.query("fold == 0") for run in (first, second))
    pd.testing.assert_frame_equal(ours.drop(columns="true"), changed.drop(columns="true"), check_exact=True)
    assert on_fold(first, 0) == on_fold(second, 0)
    assert (ours.true != changed.true).all()
    if "split.folds=5" in keys:
        assert len(first._stored.records[0].crossed_values) == 15

    # The other folds did go another way, so a search that went by their mean would have been caught.
    courses = [
        [(*course[:3], len(course[3])) for fold in (1, 2) for course in on_fold(run, fold)] for run in (first, second)
    ]
    assert courses[0] != courses[1] or first.summary["nested_trials"] != second.summary["nested_trials"]
    if not any(key.startswith("sweep.budget") for key in keys):
        assert len({len(on_fold(first, fold)) for fold in range(3)}) == 1

    by_fold = [f1_score(rows.true, rows.label, average="macro") for _, rows in first.predictions.groupby("fold")]
    assert first.summary["test"]["macro_f1"]["folds"] == pytest.approx(by_fold)
    assert len(first.predictions) == len(frame)


def test_ten_lanes_under_vmap_give_the_scores_of_ten_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda runs: None)
    frame = synthetic(list("abcde"), length=120, noise=1.2)
    keys = [*BEST, "split.folds=5", "sweep.trials=2", "unit=window"]

    def crossed_values(mode):
        run = sweep("best", [*keys, f"train.fold_mode={mode}"], frame, tmp_path / mode)
        return run._stored.records[1].crossed_values

    alone = crossed_values("map")
    assert len(alone) == 15
    assert crossed_values("vmap") == pytest.approx(alone, abs=0.03)
