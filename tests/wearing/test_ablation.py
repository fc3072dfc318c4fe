import json

import numpy as np
import pytest
from gestures import QUICK, people
from helpers import CHANNELS, harjax, project, swept

from harjax import HarjaxError, ablate

pytestmark = pytest.mark.xdist_group("ablation")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Only the accelerometer tells the activities apart."""
    frame = people("abcdef", seconds=8)
    frame[CHANNELS[3:]] = np.random.default_rng(0).normal(size=(len(frame), 3))
    keys = {key: QUICK[key] for key in ("unit", "model", "window")}
    return swept(project(tmp_path_factory.mktemp("ablation"), frame, **keys, sweep={"space": {}}))


def test_it_finds_what_was_planted_and_changes_neither_result_nor_model(run):
    kept = {path: path.read_bytes() for name in ("model/*", "result.*", "summary.json") for path in run.path.glob(name)}
    found = json.loads(harjax("ablate", run.path, "--json").stdout)
    rows = {row["variant"]: row for row in found["rows"]}
    assert rows["only acc"]["change"] > -0.03
    assert rows["only gyro"]["high"] < -0.3
    assert rows["only gyro"]["amount"] == 3
    assert rows["acc lost"]["high"] < -0.3
    assert rows["turned"]["change"] > rows["turned, and not turned back"]["change"]
    assert {"25 Hz", "1 person", "tilted by 30°"} < rows.keys()
    assert "Which sensors are needed" in (run.path / "report.html").read_text()
    assert {path: path.read_bytes() for path in kept} == kept


def test_what_does_not_fit_the_budget_is_named(run):
    found = ablate(run.path, budget=1)
    assert found["rows"] == []
    assert "only acc" in found["skipped"]


def test_other_data_is_refused(run):
    with pytest.raises(HarjaxError, match="no longer gives"):
        ablate(run.path, data=people("abcdef"))
