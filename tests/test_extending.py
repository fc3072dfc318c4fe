"""The examples of docs/extending.md, and what is said about a piece that is wrong."""

import re

import jax
import numpy as np
import optax
import pytest
from flax import linen as nn
from helpers import CHANNELS, ROOT, harjax, project, swept, synthetic
from sklearn.metrics import balanced_accuracy_score

from harjax import HarjaxError, build, load_config, load_model
from harjax.config.registry import OPTIMIZERS
from harjax.errors import require
from harjax.labelling.scoring import Scoring
from harjax.metrics import confusion
from harjax.training.optimizers import make_optimizer

pytestmark = pytest.mark.xdist_group("extending")

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
SMALL = {"window.length": 32, "split.folds": 3, "train": {"epochs": 1, "epoch_steps": 60, "learning_rate": 0.02}}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    names, folder = {"__name__": "__main__"}, tmp_path_factory.mktemp("page")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for block in BLOCKS:
            exec(compile(block, "<page>", "exec"), names)
    return names | {"folder": folder / "runs/own"}


def test_own_pieces_run_on_two_workers_and_are_not_needed_afterwards(page):
    run = page["run"]
    assert list(run.trials.family) == ["Net", "mine"]
    assert run.trials.value.min() > 0.55
    assert run.summary["metric"] == "mean_recall"
    assert run.summary["test"]["mean_recall"]["mean"] > 0.6
    assert run.per_subject.mean_recall.between(0.3, 1).all()
    assert 0 < run.compare().p[1] <= 1
    assert "mean_recall" in harjax("report", page["folder"], "--table", "csv").stdout
    assert page["accuracy"].shape == (3,)
    assert page["accuracy"].min() > 0.5


def test_an_nnx_member_predicts_and_exports(page, watch, tmp_path):
    model = load_model(page["folder"], module=[page["Net"], page["WithFeatures"]])
    assert len(model.runtime.members) == 2
    exported = require("onnxruntime", "onnx").InferenceSession(model.export("onnx", tmp_path))
    found = exported.run(None, {"samples": watch.signal[None, :128]})[0].max()
    assert found == pytest.approx(model.predict(watch.signal[:128]).confidence[0], abs=1e-4)


def test_a_module_with_state_learns_from_a_file_and_streams(tmp_path):
    (tmp_path / "net.py").write_text("\n".join(BLOCKS[:3]))
    train = {"epochs": 2, "epoch_steps": 60, "learning_rate": 0.02, "loss": "net.py:loss"}
    (tmp_path / "net.py").open("a").write("loss = optax.softmax_cross_entropy_with_integer_labels\n")
    run = swept(project(tmp_path, model={"name": "net.py:Recurrent"}, train=train, sweep={}))
    assert run.summary["unit"] == "sample"
    assert run.summary["test"]["accuracy"]["mean"] > 0.6
    model, new = (
        load_model(run.path, module=f"{tmp_path}/net.py:Recurrent"),
        synthetic(("9",))[CHANNELS].to_numpy()[:150],
    )
    stream = model.stream()
    live = [label.confidence for sample in new for label in stream.push(sample)]
    np.testing.assert_allclose(live, model.predict(new).confidence, atol=1e-4)
    (tmp_path / "net.py").open("a").write("loss = lambda logits, labels: -logits[:, 0]\n")
    with pytest.raises(HarjaxError, match=r"code of your function \(train.loss\)"):
        swept(tmp_path / "config.yaml")


def test_the_pure_model_has_gradients_and_the_fast_layers_learn(page):
    data, model, training = build(SMALL, data=synthetic(), module=page["Fast"])
    scaling = jax.tree.map(lambda stacked: stacked[0], data.folds.scaling)
    assert (data.folds.test.sum(0) == 1).all()
    assert not (data.folds.train & data.folds.test).any()
    state, step = jax.jit(training.init)(jax.random.key(0), scaling), jax.jit(training.step)
    for _ in range(20):
        state, loss = step(state, data.windows, data.labels)
    assert loss < 0.2
    x, way = data.windows[:1], np.random.default_rng(0).normal(size=(1, 32, 6)).astype(np.float32) * 1e-3
    first = jax.jit(lambda x: model.apply(state.variables, x)[0, 0])
    assert np.vdot(jax.grad(first)(x), 2 * way) == pytest.approx(
        float(first(x + way) - first(x - way)), rel=0.1, abs=1e-4
    )
    with pytest.raises(HarjaxError, match=r"expected \[batch, 32, 6\]"):
        model.apply(state.variables, x[0])


def test_an_own_loss_gets_the_masks_and_class_weights():
    frame, keys = (
        synthetic(),
        {"model": {"layers": 1, "units": 4}, "train.class_weights": "balanced", "train.batch_size": 2},
    )
    frame, losses = frame[(frame.label != "sit") | (frame.time < 1)], []
    for loss_keys in ({}, {"train.loss": optax.softmax_cross_entropy_with_integer_labels}):
        data, _, training = build(SMALL, keys, loss_keys, data=frame)
        state = jax.jit(training.init)(jax.random.key(0), jax.tree.map(lambda stacked: stacked[0], data.folds.scaling))
        losses.append(jax.jit(training.step)(state, data.windows[:2], np.arange(64).reshape(2, 32) % 4 - 1)[1])
    assert losses[0] == pytest.approx(losses[1])


def test_best_gives_an_own_model_its_recipe():
    users, shipped = load_config("best", "model.name=net.py:Net"), load_config("best")
    assert (users.train, users.augment) == (shipped.train, shipped.augment)
    assert users.train.optimizer == "adamw"


def test_every_optimiser_of_optax_can_be_traced_and_lion_is_lion():
    params = {"w": np.ones((3, 2), np.float32), "b": np.ones(2, np.float32)}

    def update(tx):
        searching = {"value": 1.0, "grad": params, "value_fn": lambda p: p["w"].sum()}
        return optax.chain(tx).update(params, (tx.init(params),), params, **searching)[0]

    assert {"lion", "muon", "adafactor"} <= OPTIMIZERS
    for name in sorted(OPTIMIZERS):
        assert jax.eval_shape(lambda r, name=name: update(make_optimizer(name, r, r, r)), np.float32(0.1))[
            "w"
        ].shape == (3, 2)
    expected = update(optax.lion(0.1, weight_decay=0.5, mask={"w": True, "b": False}))
    jax.tree.map(np.testing.assert_allclose, update(make_optimizer("lion", 0.1, 0.5, 0)), expected)


@pytest.mark.filterwarnings("ignore:y_pred contains")
def test_balanced_accuracy_is_scikit_learns():
    true, predicted = np.random.default_rng(0).integers(0, [[4], [5]], (2, 99))
    found = Scoring(6, "balanced_accuracy").of_matrix(confusion(true, predicted, 6))["balanced_accuracy"]
    assert found == pytest.approx(balanced_accuracy_score(true, predicted))


class NoTrain(nn.Module):
    classes: int

    def __call__(self, x):
        return x


class Unpooled(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x, train):
        return nn.Dense(self.classes)(x)


@pytest.mark.parametrize(
    ("key", "piece", "message"),
    [
        ("train.loss", lambda logits: logits, r"takes \(logits\); expected \(logits, labels\)"),
        ("train.loss", lambda logits, labels: logits.mean(), r"returned shape \(\); expected shape \(4,\)"),
        ("train.loss", "focal", "file.py:name"),
        ("train.optimizer", lambda rate: rate, "expected an Optax"),
        ("train.optimizer", "loin", "Did you mean 'lion'"),
        ("sweep.metric", lambda counts: counts.diagonal(), r"shape \(3,\); expected shape \(\), one number"),
        ("augment.function", lambda key, x: x[1:], r"shape \(19, 6\); expected shape \(20, 6\)"),
        ("augment.function", lambda key, x: x.nothing, "failed on an example: AttributeError"),
        ("model.name", NoTrain, r"has __call__\(self, x\); expected __call__\(self, x, train\)"),
        ("model.name", Unpooled, r"shape \(1, 20, 3\); expected \[batch, classes\]"),
    ],
)
def test_a_wrong_piece_is_explained_before_anything_is_written(key, piece, message, tmp_path):
    with pytest.raises(HarjaxError, match=message):
        swept(project(tmp_path, model={"name": "lstm"}, sweep={}), {key: piece})
    assert not (tmp_path / "run").exists()
