"""Folds that follow the people in the data."""

import numpy as np
import pandas as pd
import pytest
from helpers import synthetic

from harjax import HarjaxError
from harjax.data.windows import positions
from harjax.sweep.experiment import folds_of, prepare


def takes(count):
    return pd.concat(
        [synthetic(["me"], length=900, seed=i).assign(take=lambda f, i=i: f.label + str(i)) for i in range(count)]
    )


@pytest.mark.parametrize(
    ("frame", "kind", "count"),
    [
        (synthetic("ab", length=900), "subjects", 2),
        (synthetic("abc", length=900), "subjects", 3),
        (takes(1), "blocks", 3),
        (takes(2), "recordings", 2),
        (takes(4), "recordings", 4),
    ],
)
def test_every_part_has_every_class_and_no_sample_is_in_two(frame, kind, count, caplog, tmp_path):
    experiment = prepare("best", ({"output": tmp_path},), frame, None)
    data, folds = experiment.data, folds_of(experiment.config, experiment.data)
    assert (experiment.config.split.kind, len(folds)) == (kind, count)
    assert ("do not hold for new people" in caplog.text) == (kind != "subjects")
    for fold in folds:
        parts = [positions(spans) for spans in (fold.train, fold.validation, fold.tests["test"])]
        assert all(set(data.labels[part]) == {0, 1, 2} for part in parts)
        assert sorted(np.concatenate(parts)) == list(range(len(frame)))
    assert sorted(np.concatenate([positions(fold.tests["test"]) for fold in folds])) == list(range(len(frame)))


def test_a_number_of_folds_that_was_set_is_checked(tmp_path):
    with pytest.raises(HarjaxError, match=r"split\.folds is 5, but the data has only 3 subjects"):
        prepare("best", ({"output": tmp_path}, "split.folds=5"), synthetic("abc"), None)
