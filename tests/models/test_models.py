"""One contract for every model, on real data, at small sizes."""

import json
import re

import jax
import numpy as np
import pytest
from helpers import trained
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from harjax import HarjaxError, load_config, load_model
from harjax.config.registry import MODELS
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig
from harjax.data.channels import channel
from harjax.data.loading import load_data
from harjax.data.windows import gather
from harjax.deploy.converters import CONVERTERS
from harjax.deploy.export import graph_of
from harjax.errors import require
from harjax.labelling.parts import numbered
from harjax.models.network import make_network
from harjax.runs.model_files import write_model
from harjax.sweep.experiment import folds_of
from harjax.training import estimators
from harjax.training.inputs import Inputs
from harjax.training.lanes import LaneGroup
from harjax.training.states import Lane, lane_seed
from harjax.transforms.handcrafted import handcrafted
from harjax.transforms.pipeline import make_pipeline

SIZES = {
    "drnn": {
        "model": {"layers": 2, "units": 16, "stride": 3, "init": "orthogonal"},
        "train": {"batching": "streams", "batch_size": 8},
    },
    "dcnn": {"model": {"filters": [16, 8], "dense": 16}},
    "rcnn": {"model": {"filters": 8, "dense": 16}, "input": {"feature_scaling": "standard", "pca": 12}},
    "deepconvlstm": {"model": {"convolutions": 2, "filters": 4, "layers": 1, "units": 16}, "input.scaling": "standard"},
    "deepconv": {"model": {"convolutions": 2, "filters": 4, "pool": 2, "units": 16}, "input.scaling": "standard"},
    "frdcnn": {"model": {"modules": 2}},
    "lstm": {"model": {"units": 16, "dense": 16}},
    "bilstm": {"model": {"units": 8}},
    "sccnn": {"model": {"filters": 4, "dense": 16}, "input": {"representation": "fft", "invariants": True}},
    "dccnn": {"model": {"filters": 4, "dense": 16}, "input.representation": "wavelet"},
    "convlstm": {"model": {"filters": 8, "steps": 2, "dense": 16}},
    "resnet": {
        "model": {"blocks": 1, "filters": 16, "resolution": 11},
        "augment.rotation": 10,
        "input.invariants": True,
    },
    "features": {"model": {"dense": 16}, "augment": {"mirror": "x", "jitter": 0.05}, "train.epoch_steps": 30},
    "dense": {
        "model": {"filters": 16, "dilations": [1, 2], "crop": 8},
        "train": {"epoch_steps": 40, "batch_size": 16},
        "augment.time_warp": 0.1,
    },
    "multiscale": {
        "model": {"filters": 8, "dilations": [1], "crop": 8},
        "train": {"epoch_steps": 40, "batch_size": 16},
    },
}
LINEAR = ("parts", "rocket", "discriminant")
CLASSIC = ("tree", "svm", "forest")
COMMON = {"window": {"length": 32, "step": 64}, "split.folds": 3, "train": {"epochs": 3, "batch_size": 32}}
COMMON |= {"train.optimizer": "adam", "train.learning_rate": 0.01}


@pytest.fixture(scope="module")
def data():
    return load_data(DataConfig(subjects=[1, 2, 3, 4, 5, 6]))


def keys(name):
    if name == "discriminant":
        return {"model.name": name}, COMMON
    if name in LINEAR:
        return {"model.name": name, "unit": "take"}, COMMON, {"window": {"length": 64, "stretch": 8}}
    return {"model.name": name}, COMMON, SIZES.get(name, {}) | ({"model.dropout": 0.1} if name in SIZES else {})


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in [*SIZES, *LINEAR, *CLASSIC]],
)
def case(request, data, tmp_path_factory):
    training, folder = trained(data, *keys(request.param), folds=2), tmp_path_factory.mktemp("run")
    write_model(folder / "model", training.stored())
    return request.param, training, load_model(folder)


def test_the_contract_covers_every_model():
    of_amounts = ("peaks", "trees")  # tests/amounts has theirs
    assert {*SIZES, *LINEAR, *CLASSIC, *of_amounts, "custom"} == set(MODELS)


def test_it_learns_well_above_chance(case):
    assert np.mean([scores["accuracy"] for scores in case[1].scores("validation")]) > 2.5 / 7


def test_a_reloaded_model_predicts_and_streams_as_training_scored(case, data):
    _, training, model = case
    start, stop = training.folds[0].tests["test"][0]
    part, probabilities = training.outputs("test")
    row, place = numbered(part.truth.size[part.truth.span == 0])
    stored = model.predict(data.signal[start:stop])
    assert list(stored.label) == [data.classes[i] for i in probabilities.argmax(1)[part.truth.source[row]]]
    np.testing.assert_allclose(stored.confidence, probabilities.max(1)[part.truth.source[row]], atol=2e-3)
    np.testing.assert_allclose(stored.time, (part.truth.at[row] + place - start) / 50)
    stream, cuts = model.stream(), np.cumsum(np.random.default_rng(0).choice([1, 1, 2, 7, 150], 40))
    live = [label for piece in np.split(data.signal[start:stop], cuts) for label in stream.push(piece)]
    live += stream.flush()
    assert [label.label for label in live] == list(stored.label)
    np.testing.assert_allclose(
        [(label.time, label.confidence) for label in live], stored[["time", "confidence"]], atol=1e-4
    )


def test_it_equals_its_reference(case, data, monkeypatch):
    """vmap equals one fold at a time; stored trees and support vectors equal scikit-learn."""
    name, training, _ = case
    if name in SIZES:
        monkeypatch.setenv("HARJAX_THREADS", "1")
        calm = {"train": {"epochs": 1, "schedule": "constant", "learning_rate": 1e-3}}  # fast rates amplify rounding
        together, alone = (
            trained(data, *keys(name), calm, f"train.fold_mode={mode}", folds=2) for mode in ("vmap", "map")
        )
        np.testing.assert_allclose(together.curves[..., 0], alone.curves[..., 0], rtol=2e-3)
        np.testing.assert_allclose(together.curves[..., 1:], alone.curves[..., 1:], atol=0.02)
        return
    part = training.inputs.train_part(0)
    weights = training.states[0].weights
    tested = training.inputs.arranged.starts(training.folds[0].tests["test"])
    if name in LINEAR:
        table = training.inputs.table
        x, y = (
            training.inputs.pipeline(part.fitted, table.read(r))[1] for r in (part.examples.starts, table.rows(tested))
        )
        ours = y @ weights.arrays["params/Dense_0/kernel"] + weights.arrays["params/Dense_0/bias"]
        if name == "discriminant":
            theirs = LinearDiscriminantAnalysis("lsqr", 0.1).fit(x.astype(float), part.examples.labels)
            lead = np.median(np.ptp(np.sort(theirs.decision_function(x))[:, -2:], axis=1))
            np.testing.assert_allclose(softmax(ours, 1), softmax(4 / lead * theirs.decision_function(y), 1), atol=1e-3)
            return
        importance = part.chances / part.chances.mean()
        ridge = Ridge(0.1 * x.shape[1]).fit(x, np.eye(7)[part.examples.labels], importance)
        np.testing.assert_allclose(ours / 8, ridge.predict(y), atol=1e-3)
        return
    x, y = (
        (handcrafted(gather(data.signal, s, 32), 27, data.channels) - weights.arrays["offset"])
        / weights.arrays["scale"]
        for s in (part.examples.starts, tested)
    )
    estimator = training.task.recipe.model.build(7).set_params(random_state=lane_seed(0, Lane(0)))
    estimator.fit(x, part.examples.labels)
    found = estimators.probabilities(training.inputs, weights, tested)
    np.testing.assert_array_equal(found.argmax(1), estimator.predict(y))


@pytest.mark.parametrize("format", ["onnx", "litert"])
def test_exports_agree_with_jax_on_real_samples(case, format, tmp_path):
    name, training, model = case
    if name in CLASSIC:
        with pytest.raises(HarjaxError, match="Only neural"):
            model.export(format)
        return
    convert, suffix = CONVERTERS[format]
    run, signal = convert(graph_of(model.runtime), tmp_path / f"model{suffix}", False), training.inputs.signal
    if name == "drnn":
        state, found = jax.tree.leaves(model.runtime.blank_state()), []
        for sample in signal[:100]:
            probabilities, *state = run(sample[None], *state)
            found.append(probabilities[0])
        expected, _ = model.runtime.samples(signal[:100], None)
    else:
        windows = gather(signal, np.arange(40) * 300, model.runtime.layout.length)
        found = [run(window[None])[0][0] for window in windows]
        expected = [model.runtime.windows(window, 1)[0] for window in windows]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.long
def test_core_ml_packages_describe_their_inputs(case, tmp_path):
    name, training, model = case
    if name in CLASSIC:
        with pytest.raises(HarjaxError, match="Only neural"):
            model.export("coreml")
        return
    coremltools = require("coremltools", "coreml")

    path = model.export("coreml", tmp_path)
    described, spec = (
        json.loads((tmp_path / "model.mlpackage.json").read_text()),
        coremltools.utils.load_spec(str(path)),
    )
    assert {i.name: list(i.type.multiArrayType.shape) for i in spec.description.input} == described["inputs"]
    assert len(described["channels"]) == training.inputs.pipeline.width
    assert bool(described["outside_the_graph"]) == (name == "frdcnn")


def shapes(name, channels, classes, *overrides):
    config = load_config({"model": name}, *overrides)
    pipeline, _ = make_pipeline(
        recipe_of(config), [channel(f"s{i // 3}_acc_{'xyz'[i % 3]}") for i in range(channels)], 50
    )
    fitted = dict.fromkeys(("offset", "gain"), np.ones(len(pipeline.derived), np.float32))
    if pipeline.summary:
        table = pipeline.summarise(np.ones((1, pipeline.length, channels), np.float32))
        fitted = pipeline.fit_summary(table.__getitem__, np.arange(1))
    return jax.eval_shape(make_network(config.model, pipeline, classes).init, jax.random.key(0), fitted)["params"]


@pytest.mark.parametrize(
    ("count", "model"),
    [
        (73_806, ("drnn", 3, 6)),
        (1_382_950, ("dcnn", 3, 6)),
        (547_366, ("dcnn", 3, 6, "window.length=50")),
        (10_092_938, ("rcnn", 3, 6)),
        (2_666_890, ("rcnn", 3, 6, "window.length=50")),
        (3_965_522, ("deepconvlstm", 113, 18)),
        (3_964_754, ("deepconvlstm", 113, 18, "model.peepholes=false")),
        (7_486_546, ("deepconv", 113, 18)),
    ],
)
def test_the_papers_parameter_counts(count, model):
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes(*model))) == count


@pytest.mark.parametrize(("length", "steps"), [(128, 12), (25, 1), (16, 2), (9, 1)])
def test_pooling_leaves_enough_steps_for_the_convolutions(length, steps):
    found = shapes("deepconv", 1, 2, f"window.length={length}", "model.pool=3", "model.convolutions=2")
    assert found["Dense_0"]["kernel"].shape[0] == steps * 64


@pytest.mark.parametrize("length", [20, 300])
def test_frdcnn_can_pool_over_the_whole_window(length):
    found = shapes("frdcnn", 12, 2, f"window.length={length}", "model.pool=null", "input.fusion=none")
    assert found["Dense_0"]["kernel"].shape == (20, 2)


@pytest.mark.parametrize("name", SIZES)
def test_any_shape_works_or_is_explained(name):
    for channels, length in ((1, 100), (3, 3), (9, 1)):
        try:
            assert shapes(
                name, channels, 2, f"window.length={length}", "input.fusion=none", "input.structure=unaltered"
            )
        except HarjaxError as error:
            assert "window is too short" in str(error)
            assert length < 4


@pytest.mark.parametrize("name", SIZES)
def test_a_step_stays_in_float32_under_x64(name, data):
    config = load_config({}, *keys(name), "augment={rotation: 9, scaling: 0.1, jitter: 0.1, time_warp: 0.1}")
    inputs = Inputs(recipe_of(config), data, folds_of(config, data)[:1])
    group = LaneGroup(inputs, [Lane(0)], [inputs.train_part(0).fitted], jax.devices()[0])
    with jax.enable_x64(True):
        state = jax.eval_shape(group.learner.init, np.uint32(0), group.fitted, group.hyper)
        block = group.blocks(0, [True])[0]
        traced = jax.make_jaxpr(group.learner.run)(state, group.fitted, group.hyper, block, group.signal)
    assert not re.search(r":f64\[\d", str(traced))
