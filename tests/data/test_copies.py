"""A person who is filed under two names is never called unseen."""

import pandas as pd
import pytest
from helpers import synthetic

from harjax import HarjaxError, load_config
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.data.overview import remarks
from harjax.data.splits import describe
from harjax.sweep.experiment import folds_of


def with_twin(rows, subjects=("01", "02", "03", "04")):
    frame = synthetic(subjects)
    return load_data(DataConfig(), pd.concat([frame, frame[frame.subject == "01"].iloc[rows].assign(subject="07")]))


@pytest.mark.parametrize("rows", [slice(None), slice(37, 500)], ids=["whole", "trimmed"])
@pytest.mark.parametrize(
    "split", [{"kind": "loso"}, {"folds": 3}, {"kind": "recordings", "folds": 4}, {"kind": "fixed", "test": ["01"]}]
)
def test_copies_stay_on_one_side(rows, split):
    data = with_twin(rows)
    assert any("subject 07" in remark for remark in remarks(data))
    for fold in describe(data, folds_of(load_config({"split": split}), data)):
        assert sum(bool({"01", "07"} & set(part)) for part in fold.values()) == 1


def test_data_of_one_copied_person_is_refused():
    with pytest.raises(HarjaxError, match="07 share copied recordings"):
        folds_of(load_config({"split.kind": "loso"}), with_twin(slice(None), ["01"]))


def test_real_recordings_and_coarse_ones_are_no_copies(watch):
    assert not watch.copies
    coarse = synthetic(noise=0.05).round({f"{kind}_{axis}": 0 for kind in ("acc", "gyro") for axis in "xyz"})
    assert not load_data(DataConfig(), coarse).copies
