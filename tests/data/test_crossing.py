"""The lanes by which a fold chooses on several groups of people."""

import pytest
from helpers import synthetic

from harjax.config.sections import DataConfig, SplitConfig, WindowConfig
from harjax.data.crossing import crossed
from harjax.data.loading import load_data
from harjax.data.splits import make_folds


@pytest.fixture(scope="module")
def data():
    return load_data(DataConfig(), synthetic(list("abcdefghij"), length=20))


def people(data, spans):
    return {data.subjects[recording] for recording in data.recording_at(spans[:, 0])}


@pytest.mark.parametrize(("folds", "lanes", "views"), [(2, 2, 1), (3, 3, 2), (4, 6, 3), (5, 10, 4), (10, 20, 4)])
def test_no_lane_that_serves_a_fold_has_trained_on_its_test_people_or_on_those_it_is_judged_on(
    data, folds, lanes, views
):
    found = crossed(data, make_folds(data, SplitConfig(folds=folds), WindowConfig(length=5), 0))
    assert len(found.lanes) == lanes
    for fold, its_views in zip(found.lanes, found.views):
        tested = people(data, fold.tests["test"])
        assert len(its_views) == views
        for view in its_views:
            assert not tested & people(data, found.lanes[view.lane].train)
            assert not tested & people(data, found.spans(view))
            assert folds == 2 or not people(data, found.spans(view)) & people(data, found.lanes[view.lane].train)


def test_with_five_folds_each_chooses_on_all_of_its_other_people(data):
    found = crossed(data, make_folds(data, SplitConfig(), WindowConfig(), 0))
    for fold, views in zip(found.lanes, found.views):
        chosen_on = set().union(*(people(data, found.spans(view)) for view in views))
        assert chosen_on == set(data.subjects) - people(data, fold.tests["test"])
