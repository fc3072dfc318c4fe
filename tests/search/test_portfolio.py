"""The order with which `best` begins, under the user's overrides, and the ensemble that it leads to."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, project, swept, synthetic

from harjax import HarjaxError, load_config, load_model
from harjax.analysis.sentences import gain_in_words
from harjax.config.schema import at, families, portfolio_of, recipe_of
from harjax.search.ensemble import towards_opening
from harjax.search.portfolio import changes_seldom, ignored, opening
from harjax.search.space import Space
from harjax.sweep import adapting
from harjax.sweep.experiment import prepare

UNITS = ["sample", "window", "take"]
SMALL = ["data.name=csv", "split.folds=3", "wandb.mode=disabled", "window.seconds=0.4", "unit=window"]


def spaces_of(config):
    return {name: Space(family) for name, family in families(config).items()}


def order(*overrides):
    config = load_config("best", *overrides)
    return opening(config, spaces_of(config))


def names(*overrides):
    return [proposal.family for proposal in order(*overrides)]


def test_a_budget_postpones_the_networks_with_short_steps_where_labels_change_seldom():
    def families_for(*overrides):
        config = load_config("best", *overrides)
        return [proposal.family for proposal in opening(config, spaces_of(config), is_steady=True)]

    assert names().index("multiscale") == 1
    assert families_for().index("multiscale") == 3
    assert sorted(families_for()) == sorted(names())
    assert families_for("sweep.trials=3") == names()


@pytest.mark.parametrize(("samples", "seldom"), [(150, False), (250, True)])
def test_labels_change_seldom_if_every_class_lasts_four_seconds(samples, seldom):
    experiment = prepare("best", (*SMALL,), synthetic(length=samples), None)
    assert changes_seldom(experiment.data, experiment.folds) == seldom


def test_the_labels_of_a_test_part_have_no_say_in_the_order():
    experiment = prepare("best", (*SMALL,), synthetic(length=250), None)
    first, *others = experiment.folds
    labels = experiment.data.labels.copy()
    for start, stop in first.tests["test"]:
        labels[start:stop] = np.arange(stop - start) % 2
    flickering = replace(experiment.data, labels=labels)

    assert changes_seldom(flickering, [first])
    assert not changes_seldom(flickering, others)


@pytest.mark.parametrize("unit", UNITS)
def test_every_value_of_the_shipped_order_lies_in_its_familys_space(unit):
    entries = portfolio_of(load_config("best", f"unit={unit}"))
    for entry, proposal in zip(entries, order(f"unit={unit}"), strict=True):
        assert entry.items() <= (proposal.point | {"family": proposal.family}).items()


@pytest.mark.parametrize("unit", UNITS)
def test_the_shipped_order_is_of_candidates_that_the_pool_has_tried(unit, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from pool.candidates import CANDIDATES

    def recipe(source, keys):
        return json.loads(recipe_of(at(load_config(source, f"unit={unit}"), keys)).model_dump_json())

    tried = [recipe(ROOT / "benchmarks/pool/families.yaml", candidate) for candidate in CANDIDATES[unit]]
    for entry in portfolio_of(load_config("best", f"unit={unit}")):
        assert recipe("best", entry) in tried


def test_a_fixed_key_replaces_the_entries_values_and_leaves_no_repeats():
    fixed = order("unit=window", "augment.rotation=5")
    assert not any("augment.rotation" in proposal.point for proposal in fixed)
    assert [proposal.family for proposal in fixed].count("discriminant") == 1


def test_a_removed_family_takes_its_entries_with_it():
    assert names("sweep.families.multiscale=null") == [name for name in names() if name != "multiscale"]


@pytest.mark.parametrize(
    ("override", "second"),
    [
        ("sweep.families.dense.train.epochs=4", "dense"),
        ("sweep.families.features.train.epochs=4", "features"),
        ("sweep.families.cnn={model: dcnn}", "cnn"),
        ("sweep.space.model.kernel=[3, 5]", "resnet"),
    ],
)
def test_what_the_user_asks_for_comes_second(override, second):
    assert names(override) == [names()[0], second, *names()[1:]]


@pytest.mark.parametrize(
    "override", ["sweep.space={}", "sweep.families={features: {}}", "model.name=dcnn", "sweep.sampler=random"]
)
def test_a_search_of_the_users_own_has_no_portfolio(override):
    assert order(override) == []


@pytest.mark.parametrize("entry", ["{model.dense: 8}", "{family: features, seed: 1}", "features"])
def test_a_bad_entry_is_refused(entry):
    with pytest.raises(HarjaxError, match=r"sweep\.portfolio"):
        load_config("best", f"sweep.portfolio={{sample: [{entry}]}}")


@pytest.mark.parametrize(
    ("entry", "warning"),
    [
        ("{family: discrimnant}", "no family 'discrimnant', so it is left out. Did you mean 'discriminant'?"),
        ("{family: resnet, augment.rotation: 7}", "augment.rotation=7 is not in the space of resnet"),
    ],
)
def test_an_entry_that_would_not_run_as_written_is_named(entry, warning):
    config = load_config("best", "unit=window", f"sweep.portfolio={{window: [{entry}]}}")
    (found,) = ignored(config, spaces_of(config))
    assert warning in found


def test_the_shipped_order_follows_an_override_in_silence():
    config = load_config("best", "augment.rotation=5", "sweep.families.multiscale=null")
    assert ignored(config, spaces_of(config)) == []


def test_a_family_whose_features_would_not_fit_in_memory_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(adapting, "_LARGEST_TABLE", 2**20)
    experiment = prepare("best", ({"output": tmp_path},), synthetic(list("abcde")), None)
    assert "slow" in experiment.spaces
    assert "hydra" not in experiment.spaces


def test_a_family_whose_windows_are_too_short_at_a_low_rate_is_left_out(tmp_path):
    experiment = prepare("best", ({"output": tmp_path}, "data.rate=4"), synthetic(list("abcde"), length=900), None)
    assert "slow" in experiment.spaces
    assert "phases" not in experiment.spaces


def test_window_models_step_by_a_whole_number_of_the_networks_steps(tmp_path):
    experiment = prepare("best", ({"output": tmp_path}, "data.rate=104"), synthetic(list("abcde")), None)
    assert {space.config.window.step for space in experiment.spaces.values()} == {2 * round(104 / 5)}


def moved(examples, scores=(0.9, 0.9, 0.9), most=8, fits=bool):
    return towards_opening(np.array([1.0, 0, 0]), dict(enumerate(scores)), examples, most, fits)


def test_few_examples_leave_the_portfolios_mean_and_many_overrule_it():
    np.testing.assert_allclose(moved(20), 1 / 3, atol=0.01)
    np.testing.assert_allclose(moved(10**6), [1, 0, 0])


def test_a_member_far_behind_is_left_out_only_where_the_examples_can_show_it():
    assert moved(5000, (0.9, 0.9, 0.8))[2] == 0
    assert moved(50, (0.9, 0.9, 0.8))[2] > 0.2


def test_the_portfolios_mean_obeys_the_limits():
    assert np.count_nonzero(moved(100, most=2)) == 2
    assert list(moved(100, fits=lambda members: 1 not in members) > 0) == [True, False, True]


def test_trials_are_the_first_of_the_order_and_the_gain_is_over_the_portfolio(tmp_path):
    frame = synthetic(list("abcdef"), length=300, noise=2.0)
    two = "sweep.portfolio={window: [{family: hydra}, {family: discriminant}]}"
    keys = [*SMALL, two, *(f"sweep.families.{name}=null" for name in ("features", "slow", "phases"))]
    keys += [f"sweep.families.{name}_mlp=null" for name in ("slow", "phases", "hydra")]
    keys += [{"output": tmp_path, "train.epochs": 1, "train.epoch_steps": 8, "model.blocks": 1, "model.filters": 4}]

    alone = swept("best", *keys, "sweep.trials=2", data=frame)
    assert list(alone.trials.family) == ["hydra", "discriminant"]
    assert "no search" in gain_in_words(alone._stored)
    assert load_model(tmp_path).export("c").exists()

    searched = swept("best", *keys, "sweep.trials=3", data=frame)
    assert list(searched.trials.family[:2]) == ["hydra", "discriminant"]
    assert "over the portfolio" in gain_in_words(searched._stored)


@pytest.mark.parametrize(
    ("leaves", "has_levelled_off"), [([1, 2, 3, 300, 400, 500], True), ([500, 400, 300, 3, 2, 1], False)]
)
def test_a_sweep_says_when_its_later_trials_added_nothing(leaves, has_levelled_off, tmp_path):
    run = swept(project(tmp_path, refit=False, sweep={"sampler": "grid", "space": {"model.min_samples_leaf": leaves}}))
    assert ("unlikely to help" in gain_in_words(run._stored)) == has_levelled_off


def test_no_gain_is_claimed_over_a_setting_that_the_user_did_not_write(tmp_path):
    run = swept(project(tmp_path, refit=False, sweep={"sampler": "grid", "space": {"model.max_depth": [1, 4]}}))
    assert "what the search gained is not known" in gain_in_words(run._stored)
