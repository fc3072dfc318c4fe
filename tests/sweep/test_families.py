"""Several families in one sweep, and the ensemble that it ends in."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import CHANNELS, harjax, project, swept, synthetic
from scipy.special import softmax

from harjax import HarjaxError, load_config, load_model, load_run
from harjax.config.schema import at, families, resolved
from harjax.errors import require

pytestmark = pytest.mark.xdist_group("families")

KEYS = {
    "split": {"kind": "fixed", "test": ["01"], "retrain": True},
    "model": {"name": "lstm", "units": 8},
    "train": {"epochs": 2, "epoch_steps": 40, "batch_size": 16, "learning_rate": 0.02},
    "sweep": {
        "sampler": "grid",
        "pruner": "none",
        "ensemble": 3,
        "space": {"train.learning_rate": [0.02, 0.03]},
        "families": {"features": {"train": {"learning_rate": 0.003}, "space": {"model.dropout": [0.1, 0.4]}}},
    },
}
NOISY = synthetic(noise=2.0)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return swept(project(tmp_path_factory.mktemp("project"), NOISY, **KEYS))


def test_each_family_has_its_own_space_and_the_report_ranks_them(run):
    trials, ranking = run.trials, run.summary["families"]
    assert list(trials.family) == ["lstm", "features"] * 2
    assert trials["model.dropout"].isna().tolist() == [True, False] * 2
    assert {row["family"]: row["value"] for row in ranking} == trials.groupby("family").value.max().to_dict()
    page = (run.path / "report.html").read_text()
    assert ranking[0]["value"] >= ranking[1]["value"]
    assert "Families" in page
    assert "best single model" in page


def test_the_model_is_the_weighted_mean_of_its_members_everywhere(run, tmp_path):
    members, model, new = run.summary["ensemble"]["members"], load_model(run.path), synthetic(("9",), noise=2.0)
    assert 1 < len(members) <= 3
    assert members[0]["trial"] == run.summary["best"]["number"]
    assert run.summary["ensemble"]["parameters"] == run.trials.parameters[[m["trial"] for m in members]].sum()
    signal = new[CHANNELS].to_numpy(np.float32)
    windows = np.stack([signal[at : at + 20] for at in range(0, 581, 10)])
    expected = sum(
        described["weight"] * np.asarray(member.forward(member.variables, windows, {}, "plain")[0])
        for described, member in zip(members, model.runtime.members, strict=True)
    )
    decoder = model.runtime.decoder
    logits = decoder.sharpness * np.log(expected) + decoder.bonus * (expected == expected.max(1, keepdims=True))
    ordered = np.sort(np.where(expected == expected.max(1, keepdims=True), -np.inf, logits), axis=1)[:, 1:]
    of_label = np.maximum(logits[np.arange(59), expected.argmax(1)], ordered[:, -1] + 1e-3)
    calibrated = softmax(np.column_stack([of_label, ordered]), axis=1)[:, 0]
    stream, exported = model.stream(), require("onnxruntime", "onnx").InferenceSession(model.export("onnx", tmp_path))
    for found in (
        model.predict(new).confidence,
        [label.confidence for sample in signal for label in stream.push(sample)],
        [exported.run(None, {"samples": window[None]})[0].max() for window in windows],
    ):
        np.testing.assert_allclose(found, calibrated, atol=1e-4)
    assert json.loads((tmp_path / "model.onnx.json").read_text())["model"].count("+") == len(members) - 1


def test_wrecking_the_test_subject_changes_no_member_or_weight(run, tmp_path):
    wrecked = NOISY.copy()
    wrecked.loc[wrecked.subject == "01", CHANNELS] *= -50
    other = swept(project(tmp_path, wrecked, **KEYS), "refit=false")
    assert other.summary["ensemble"]["folds"] == run.summary["ensemble"]["folds"]
    assert other.trials.value.equals(run.trials.value)
    assert other.summary["test"] != run.summary["test"]


@pytest.mark.long
def test_one_key_gives_the_single_model_and_the_saved_config_resumes(run, tmp_path):
    folder = shutil.copytree(run.path, tmp_path / "run")
    assert "nothing to train" in harjax("sweep", folder / "config.yaml", f"output={folder}").stderr
    single = swept(folder / "config.yaml", {"output": folder, "sweep.ensemble": 1})
    pd.testing.assert_frame_equal(single.trials, run.trials)
    assert single.summary["ensemble"] is None
    assert single.summary["test"] == run.summary["single"]["test"]
    assert len(load_model(folder).runtime.members) == 1
    with pytest.raises(HarjaxError, match=r"families\.features\.train\.epochs.*resume it as it was: harjax sweep"):
        swept(folder / "config.yaml", {"output": folder}, "sweep.families.features.train.epochs=9")


@pytest.mark.long
def test_best_under_a_budget_on_two_subjects_ends_and_stays_ended(tmp_path):
    synthetic(("01", "02"), length=700).to_csv(tmp_path / "two.csv", index=False)
    job = [
        "sweep",
        "best",
        "data.name=csv",
        f"data.path={tmp_path}/two.csv",
        f"output={tmp_path}/run",
        "wandb.mode=disabled",
    ]
    assert "not even one trial fits" in harjax(*job, "sweep.budget=2", code=2).stderr
    assert not (tmp_path / "run").exists()
    job += ["sweep.budget=200", "sweep.trials=3", "train.epoch_steps=16", "model.blocks=1", "input.invariants=true"]
    assert "2 subjects, so there are 2 folds" in harjax(*job).stderr
    run = load_run(tmp_path / "run")
    assert run.trials.family[0] in ("slow_outline", "slow")  # the cheaper one goes first on a slow machine
    assert run.summary["unit"] == "sample"
    assert run.summary["subject_independent"]
    assert run.summary["test"]["accuracy"]["mean"] > 0.6  # chance is a third
    assert "nothing to train" in harjax(*job).stderr


def test_overrides_on_best_mean_what_they_did(tmp_path):
    def own(*overrides):
        config = load_config("best", *overrides)
        (tmp_path / "saved.yaml").write_text(yaml.safe_dump(resolved(config)))
        assert resolved(load_config(tmp_path / "saved.yaml")) == resolved(config)
        return config, families(config)

    config, both = own("model.blocks=2", "augment.rotation=5", "window.length=64")
    assert both["resnet"].model.blocks == 2
    assert {family.window.seconds for family in both.values()} == {None}
    assert all(each.augment.rotation == 5 and "augment.rotation" not in each.sweep.space for each in both.values())
    assert at(config, {"family": "slow_mlp", "model.dropout": 0.3}).model.model_dump()["dropout"] == 0.3
    assert list(own("model.name=dcnn")[1]) == ["dcnn"]
    assert list(own("sweep.space={model.blocks: [1, 2]}")[1]) == ["resnet"]
    assert "features" not in own("sweep.families.features=null", "unit=window")[1]
    assert list(own("sweep.families.cnn={model: dcnn, space: {model.dense: [8, 9]}}")[1])[-1] == "cnn"
    assert own("sweep.trials=100")[0].sweep.budget is None
    assert own("sweep.budget=9", "sweep.trials=3")[0].sweep.budget == 9
    for override, words in (("split.folds=3", "whole sweep"), ("model.dens=3", "Did you mean 'model.dense'")):
        with pytest.raises(HarjaxError, match=f"sweep.families.features: .*{words}"):
            load_config("best", f"sweep.families.features.{override}")
